//! One login.

pub mod enrol;
pub mod invitation;
pub mod step_up;
pub mod tiqr;
