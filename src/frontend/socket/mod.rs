//! The Unix socket.

pub mod enrol;
pub mod pin;
mod step_up;
pub mod token;
