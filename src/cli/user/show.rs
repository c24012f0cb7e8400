//! A user, as a table or as JSON.

use std::io::{self, Write};

use serde::Serialize;

use crate::{
    second_factor::securenvoy::users::{Record, UserId},
    text,
};

pub fn user(user: &Record, as_json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if as_json {
        return writeln!(out, "{}", json(user)?);
    }
    let shown = |name| {
        Some((
            text::clean(name, 40),
            text::clean(&user.text(name)?, usize::MAX),
        ))
    };
    let rows: Vec<_> = user.names().filter_map(shown).collect();
    let width = rows
        .iter()
        .map(|(name, _)| name.chars().count())
        .max()
        .unwrap_or(0);
    rows.iter()
        .try_for_each(|(name, value)| writeln!(out, "{name:width$}  {value}"))
}

pub fn deleted(id: &UserId, as_json: bool) -> io::Result<()> {
    if as_json {
        writeln!(
            io::stdout(),
            "{}",
            serde_json::json!({ "deleted": id.to_string() })
        )
    } else {
        writeln!(io::stdout(), "Deleted {id}.")
    }
}

/// One line. It may be read on a terminal too, so hidden characters are escaped
/// beyond the few that JSON demands.
pub fn json(value: &impl Serialize) -> io::Result<String> {
    let mut line = String::new();
    for c in serde_json::to_string(value)?.chars() {
        if text::is_hidden(c) {
            line.extend(
                c.encode_utf16(&mut [0; 2])
                    .iter()
                    .map(|unit| format!("\\u{unit:04x}")),
            );
        } else {
            line.push(c);
        }
    }
    Ok(line)
}
