//! The command line: one file a command.

mod client;
mod doctor;
mod enrol;
mod failure;
mod init;
mod manual;
mod pin;
mod terminal;
mod token;
mod user;

use std::{path::PathBuf, process::ExitCode};

use failure::Failure;

/// Options that every command takes.
#[derive(Debug, clap::Args)]
struct Globals {
    /// The config file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "/etc/postern/postern.toml"
    )]
    config: PathBuf,
    /// The daemon's socket, for those who cannot read the config
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
}

/// Runs the `postern` command.
pub fn main() -> ExitCode {
    ExitCode::SUCCESS
}
