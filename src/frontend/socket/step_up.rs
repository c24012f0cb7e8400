//! A socket command.
