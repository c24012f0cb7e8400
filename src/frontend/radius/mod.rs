//! The RADIUS server.
