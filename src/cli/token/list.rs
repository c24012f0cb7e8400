//! `postern token list`.

use std::io::{self, BufWriter, Write, stdout};

use serde_json::{Value, json};

use super::{Failure, Globals, Request, pages, timestamp};
use crate::second_factor::local::Summary;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Only this user
    user: Option<String>,
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { user, json }: Args, globals: &Globals) -> Result<(), Failure> {
    let mut users: Vec<Summary> = pages(Request::List { user }, globals)?;
    // The store also remembers those whose PIN was deleted.
    users.retain(|user| user.pin || !user.tokens.is_empty());
    let mut out = BufWriter::new(stdout().lock());
    if json {
        writeln!(out, "{}", Value::from_iter(users.iter().map(as_json)))?;
    } else if users.is_empty() {
        eprintln!("No tokens.");
    } else {
        write_table(&users, &mut out)?;
    }
    Ok(out.flush()?)
}

fn as_json(
    Summary {
        user,
        tokens,
        recovery_codes,
        pin,
    }: &Summary,
) -> Value {
    let tokens = Value::from_iter(tokens.iter().map(|token| {
        json!({
            "id": token.id,
            "kind": token.kind,
            "created": timestamp(token.created),
            "last_used": token.last_used.map(timestamp),
        })
    }));
    json!({ "user": user, "tokens": tokens, "recovery_codes": recovery_codes, "pin": pin })
}

fn write_table(users: &[Summary], out: &mut impl Write) -> io::Result<()> {
    let width = users
        .iter()
        .map(|summary| summary.user.chars().count())
        .fold("USER".len(), usize::max);
    let mut row = |[user, kind, id, created, used]: [&str; 5]| {
        let line = format!("{user:width$}  {kind:8}  {id:8}  {created:20}  {used}");
        writeln!(out, "{}", line.trim_end())
    };
    row(["USER", "KIND", "ID", "CREATED", "LAST USED"])?;
    for Summary {
        user,
        tokens,
        recovery_codes,
        pin,
    } in users
    {
        for token in tokens {
            let used = token.last_used.map_or("never".into(), timestamp);
            row([
                user,
                &token.kind,
                &token.id,
                &timestamp(token.created),
                &used,
            ])?;
        }
        if *recovery_codes > 0 {
            row([user, "recovery", &format!("{recovery_codes} left"), "", ""])?;
        }
        if *pin {
            row([user, "pin", "", "", ""])?;
        }
    }
    Ok(())
}
