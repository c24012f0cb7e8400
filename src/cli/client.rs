//! A command's end of the socket.
