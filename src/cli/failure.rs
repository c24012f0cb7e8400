//! Why a command did not succeed, and its exit status.

use std::{io, process::ExitCode};

#[derive(Debug)]
pub enum Failure {
    /// Refused or failed.
    Failed(String),
    /// Wrong usage or config.
    Usage(String),
    /// Failed, and the command's own output has said why.
    Reported,
}

impl Failure {
    pub fn failed(why: impl ToString) -> Self {
        Self::Failed(why.to_string())
    }

    pub fn usage(why: impl ToString) -> Self {
        Self::Usage(why.to_string())
    }

    pub fn report(self) -> ExitCode {
        if let Self::Failed(why) | Self::Usage(why) = &self {
            eprintln!("postern: {why}");
        }
        ExitCode::from(if matches!(self, Self::Usage(_)) { 2 } else { 1 })
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // Whoever reads the output has seen enough.
            io::ErrorKind::BrokenPipe => Self::Reported,
            _ => Self::failed(error),
        }
    }
}
