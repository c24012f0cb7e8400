//! `postern user`: SecurEnvoy accounts, through its REST API.

mod import;
mod set;
pub mod sheet;
mod show;

use super::{Failure, Globals, block_on, terminal};
use crate::second_factor::securenvoy::users::{Error, UserId, Users};

#[derive(Debug, clap::Args)]
#[command(after_help = set::help())]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The domain's number, as listed under Domains in SecurEnvoy's console
    #[arg(long, global = true, value_name = "N", default_value_t = 1)]
    domain: u32,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Show a user
    Get(Who),
    /// Create a user, in a domain whose users SecurEnvoy manages itself
    #[command(after_help = set::help())]
    Add(Edit),
    /// Change the named fields of a user, and nothing else
    #[command(after_help = set::help())]
    Update(Edit),
    /// Delete a user, in a domain whose users SecurEnvoy manages itself
    Delete {
        #[command(flatten)]
        who: Who,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
    },
    /// Create or update one user for each row of a spreadsheet
    #[command(after_help = set::help())]
    Import(import::Args),
}

#[derive(Debug, clap::Args)]
struct Who {
    /// The UserID, as SecurEnvoy has it
    user: String,
}

#[derive(Debug, clap::Args)]
struct Edit {
    #[command(flatten)]
    who: Who,
    /// A field to set; may be repeated
    #[arg(long, value_name = "NAME[=VALUE]")]
    set: Vec<String>,
}

pub fn run(args: Args, globals: &Globals) -> Result<(), Failure> {
    let Args {
        command,
        domain,
        json,
    } = args;
    let settings = globals
        .load_config()?
        .gateway
        .securenvoy
        .ok_or(Error::NoKey)?;
    let users = Users::new(&settings, domain)?;
    match command {
        Command::Get(who) => {
            block_on(async { Ok(show::user(&users.get(&who.id()?).await?, json)?) })
        }
        Command::Add(edit) => {
            let (id, changes) = (edit.who.id()?, set::changes(&edit.set)?);
            block_on(async { Ok(show::user(&users.create(&id, &changes).await?, json)?) })
        }
        Command::Update(edit) => update(&edit, &users, json),
        Command::Delete { who, yes } => {
            let id = who.id()?;
            if !yes && !terminal::confirm(&format!("Delete {id} from domain {domain}?"))? {
                return Err(Failure::failed(format!(
                    "{id} was not deleted; --yes skips the question"
                )));
            }
            block_on(async { Ok(users.delete(&id).await?) })?;
            Ok(show::deleted(&id, json)?)
        }
        Command::Import(args) => block_on(import::run(args, users, json)),
    }
}

fn update(edit: &Edit, users: &Users, json: bool) -> Result<(), Failure> {
    let (id, changes) = (edit.who.id()?, set::changes(&edit.set)?);
    if changes.is_empty() {
        return Err(Failure::usage(
            "there is nothing to update; name a field with --set",
        ));
    }
    block_on(async {
        let current = users.get(&id).await?;
        Ok(show::user(
            &users.update(&id, &current, &changes).await?,
            json,
        )?)
    })
}

impl Who {
    fn id(&self) -> Result<UserId, Failure> {
        UserId::parse(&self.user).map_err(Failure::usage)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::NoKey => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}
