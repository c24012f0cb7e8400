//! `postern doctor`: finds what would keep users out or let an intruder in.
//! It rings no phone and changes nothing.

mod pam_flaws;
mod pam_stack;
mod report;
mod step_up;
mod tokens;

#[allow(unused_imports)]
use report::Report;
