//! `postern check`.

use std::io::{Write, stdout};

use serde_json::json;

use super::{Failure, Globals};
use crate::config::Config;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, globals: &Globals) -> Result<(), Failure> {
    let config = Config::load(&globals.config);
    if args.json {
        let warnings = config.as_ref().map_or(&[][..], |config| &config.warnings);
        let error = config.as_ref().err().map(ToString::to_string);
        writeln!(
            stdout(),
            "{}",
            json!({ "valid": config.is_ok(), "error": error, "warnings": warnings })
        )?;
    }
    let config = config.map_err(Failure::usage)?;
    if !args.json {
        config
            .warnings
            .iter()
            .for_each(|warning| eprintln!("warning: {warning}"));
        let (policies, clients) = (config.gateway.policies.len(), config.gateway.clients.len());
        writeln!(
            stdout(),
            "{} is valid (policies: {policies}, RADIUS clients: {clients})",
            globals.config.display()
        )?;
    }
    Ok(())
}
