//! `postern init`: writes a first config, and says what to do next.

mod files;
mod setup;
mod steps;

use std::{
    io::{self, Write},
    str::FromStr,
};

use url::Url;

use super::{Failure, Globals, terminal};
use setup::{Network, Setup, Ssh};

#[derive(Debug, clap::Args)]
#[command(after_help = "With neither --securenvoy nor --local, it asks questions.")]
pub struct Args {
    /// A SecurEnvoy server; repeat it for each one
    #[arg(long, value_name = "URL")]
    securenvoy: Vec<Url>,
    /// Use built-in tokens, with no SecurEnvoy
    #[arg(long, conflicts_with = "securenvoy")]
    local: bool,
    /// The domain to add to a bare user name
    #[arg(long)]
    domain: Option<String>,
    /// What sshd checks before the second factor [default: key]
    #[arg(long, value_name = "FACTOR")]
    ssh: Option<Ssh>,
    /// The address or network of a VPN device to serve over RADIUS
    #[arg(long, value_name = "ADDRESS")]
    radius_client: Option<Network>,
    /// Replace a config that exists, keeping a copy of it
    #[arg(long)]
    force: bool,
}

pub fn run(mut args: Args, globals: &Globals) -> Result<(), Failure> {
    let path = &globals.config;
    let asks = !args.local && args.securenvoy.is_empty();
    if path.symlink_metadata().is_ok() && !args.force {
        let exists = format!("{} exists", path.display());
        if !(asks && terminal::confirm(&format!("{exists}. Replace it, keeping a copy?"))?) {
            return Err(Failure::failed(format!(
                "{exists}, and was left alone; --force replaces it and keeps a copy"
            )));
        }
    }
    if asks {
        ask_for_the_rest(&mut args)?;
    }
    let setup = Setup {
        servers: args.securenvoy,
        domain: args.domain,
        ssh: args.ssh.unwrap_or(Ssh::Key),
        radius_client: args.radius_client,
        socket: globals
            .socket
            .as_deref()
            .map(std::path::absolute)
            .transpose()?,
    };
    files::write(&setup, path)?;
    Ok(io::stdout().write_all(steps::describe(&setup, path).as_bytes())?)
}

fn ask_for_the_rest(args: &mut Args) -> io::Result<()> {
    let mut question = "URL of your SecurEnvoy server (Enter: none, use built-in tokens): ";
    while let Some(server) = ask(question)? {
        args.securenvoy.push(server);
        question = "URL of another one (Enter: no more): ";
    }
    if args.domain.is_none() && !args.securenvoy.is_empty() {
        args.domain = ask("Domain to add to a bare user name (Enter: none): ")?;
    }
    if args.ssh.is_none() {
        args.ssh = ask("SSH logins start with a key or a password? (Enter: key; none: no SSH): ")?;
    }
    if args.radius_client.is_none() {
        args.radius_client = ask("Address of a VPN device to serve over RADIUS (Enter: none): ")?;
    }
    Ok(())
}

/// Asks until the answer is empty or makes sense.
fn ask<T: FromStr<Err: std::fmt::Display>>(question: &str) -> io::Result<Option<T>> {
    loop {
        match terminal::ask_line(question)?.trim() {
            "" => return Ok(None),
            answer => match answer.parse() {
                Ok(value) => return Ok(Some(value)),
                Err(why) => eprintln!("That will not do: {why}."),
            },
        }
    }
}
