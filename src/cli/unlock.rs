//! `postern unlock`.

use std::io::{Write, stdout};

use super::{Failure, Globals, client::Client};
use crate::{frontend::socket::Command, text};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The user, in any spelling
    user: String,
}

pub fn run(Args { user }: Args, globals: &Globals) -> Result<(), Failure> {
    let name = text::clean(user.trim(), 253);
    let outcome = match Client::query(globals, Command::Unlock { user })? {
        true => "is unlocked",
        false => "was not locked out; their counts are cleared",
    };
    Ok(writeln!(stdout(), "{name} {outcome}")?)
}
