//! `--set NAME=VALUE`, and the help that lists the names.

use crate::{
    cli::{Failure, terminal},
    second_factor::securenvoy::users::{Changes, FIELDS, Field, Kind, Role},
    text,
};

/// Checks every option, and only then asks for the secrets among them.
pub fn changes(options: &[String]) -> Result<Changes, Failure> {
    let mut changes = Changes::default();
    let mut set = |field: &'static Field, value: &str| {
        changes
            .set(field, value)
            .map_err(|why| Failure::usage(format!("{}: {why}", field.name)))
    };
    let mut secrets = Vec::new();
    for option in options {
        match parse(option).map_err(Failure::Usage)? {
            (field, Some(value)) => set(field, value)?,
            (field, None) => secrets.push(field),
        }
    }
    for field in secrets {
        let secret = terminal::ask_secret(&format!("{}: ", field.name))?;
        if secret.is_empty() {
            return Err(Failure::usage(format!(
                "{}: the value is empty",
                field.name
            )));
        }
        set(field, secret.expose())?;
    }
    changes.check().map_err(Failure::usage)?;
    Ok(changes)
}

/// The value is `None` for a secret.
fn parse(option: &str) -> Result<(&'static Field, Option<&str>), String> {
    let (name, value) = match option.split_once('=') {
        Some((name, value)) => (name.trim(), Some(value.trim())),
        None => (option.trim(), None),
    };
    let field = Field::named(name).ok_or_else(|| {
        format!(
            "there is no field \"{}\"; {}",
            text::clean(name, 60),
            Field::hint(name)
        )
    })?;
    let name = field.name;
    match (field.role == Role::Secret, value) {
        (true, Some(_)) => Err(format!(
            "{name} is a secret, and others can see a command line; `--set {name}` with no value asks for it"
        )),
        (false, None) => Err(format!("{name} needs a value: --set {name}=VALUE")),
        _ => Ok((field, value)),
    }
}

pub fn help() -> String {
    let mut help = String::new();
    for (role, heading) in [
        (
            Role::Setting,
            "Fields, for --set NAME=VALUE or as columns, in any case",
        ),
        (Role::Secret, "Secret fields, which --set NAME asks for"),
        (Role::Action, "Actions"),
        (Role::ReadOnly, "Read-only fields"),
    ] {
        help += &format!("{heading}:\n");
        for Field {
            name,
            kind,
            help: meaning,
            ..
        } in FIELDS.iter().filter(|field| field.role == role)
        {
            help += &match kind {
                Kind::Text | Kind::Email | Kind::Phone => format!("  {name:16}{meaning}\n"),
                Kind::Choice(_) => format!("  {name:16}{meaning}\n  {:16}({kind})\n", ""),
                _ => format!("  {name:16}{meaning} ({kind})\n"),
            };
        }
        help += "\n";
    }
    help.trim_end().into()
}
