//! `postern token import`.

use std::{
    fs::File,
    io::{self, Read, Write, stdin, stdout},
    path::{Path, PathBuf},
};

use serde_json::json;
use zeroize::Zeroizing;

use super::{Client, Command, Failure, Globals, Request, read_passphrase};
use crate::{
    cli::terminal,
    clock::Time,
    second_factor::local::{Entry, Imported, Record, Totp, backup},
};

const MAX_FILE: u64 = 1 << 30;
/// This many of the largest entries fit in a frame.
const BATCH: usize = 10;
const MAX_COMPLAINTS: usize = 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A backup, or one otpauth:// URI a line; - is standard input
    file: PathBuf,
    /// Read the backup's passphrase from this file instead of asking
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// In a cluster, take the backup's recovery codes here: the node that issued them is gone for good
    #[arg(long)]
    adopt_recovery_codes: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, globals: &Globals) -> Result<(), Failure> {
    let file = read(&args.file).map_err(|error| {
        Failure::failed(format!("cannot read {}: {error}", args.file.display()))
    })?;
    let entries = if backup::is_backup(&file) {
        let passphrase = match &args.passphrase_file {
            Some(file) => read_passphrase(file)?,
            None => terminal::ask_secret("Passphrase: ")?,
        };
        backup::open(&file, &passphrase).map_err(Failure::failed)?
    } else {
        parse_uris(&file, Time::wall()).map_err(Failure::failed)?
    };
    let imported = send(entries, args.adopt_recovery_codes, globals)?;

    let Imported {
        entries,
        new_tokens,
        foreign_recovery_codes,
    } = imported;
    if args.json {
        writeln!(stdout(), "{}", json!(imported))?;
    } else {
        writeln!(
            stdout(),
            "Entries imported: {entries}. New tokens: {new_tokens}."
        )?;
    }
    if foreign_recovery_codes > 0 {
        eprintln!(
            "Users whose recovery codes work only on the node that issued them: \
             {foreign_recovery_codes}. If this node replaces that one, add --adopt-recovery-codes."
        );
    }
    Ok(())
}

fn read(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut bytes = Zeroizing::new(Vec::new());
    if source.take(MAX_FILE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE {
        return Err(io::Error::other("it is larger than 1 GiB"));
    }
    Ok(bytes)
}

fn parse_uris(file: &[u8], now: Time) -> Result<Vec<Entry>, String> {
    // A byte order mark, as Windows tools write, chooses the encoding.
    let (text, _, malformed) = encoding_rs::UTF_8.decode(file);
    let text = Zeroizing::new(text.into_owned());
    let lines = (1..).zip(text.lines().map(str::trim));
    let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    if malformed
        || !lines
            .clone()
            .any(|(_, line)| line.starts_with("otpauth://"))
    {
        return Err("this is neither a backup nor a list of otpauth:// URIs".into());
    }
    let (mut entries, mut complaints) = (Vec::new(), Vec::new());
    for (number, line) in lines {
        match Totp::from_uri(line) {
            Ok((user, totp)) => entries.push(Entry {
                user,
                record: Record::with_totp(totp, now),
            }),
            Err(why) => complaints.push(format!("\n  line {number}: {why}")),
        }
        if complaints.len() == MAX_COMPLAINTS {
            break;
        }
    }
    if complaints.is_empty() {
        Ok(entries)
    } else {
        Err(format!("nothing was imported:{}", complaints.concat()))
    }
}

fn send(
    entries: Vec<Entry>,
    adopt_recovery_codes: bool,
    globals: &Globals,
) -> Result<Imported, Failure> {
    let mut daemon = Client::open_patient(globals)?;
    daemon.send(Command::Token(Request::Import {
        count: entries.len(),
        adopt_recovery_codes,
    }))?;
    daemon.next::<bool>()?;
    for batch in entries.chunks(BATCH) {
        daemon.send(Command::Token(Request::Entries(batch.to_vec())))?;
    }
    let imported = daemon
        .next()?
        .ok_or_else(|| Failure::failed("the daemon sent no result"))?;
    daemon.finish()?;
    Ok(imported)
}

#[cfg(test)]
mod tests {
    use super::*;

    const URI: &str = "otpauth://totp/Co:fred?secret=GEZDGNBVGY3TQOJQ";

    #[test]
    fn a_list_from_windows_is_read() {
        let text = format!("\u{feff}# staff\r\n\r\n {URI} \r\n");
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [text.as_bytes(), &utf16] {
            let entries = parse_uris(file, Time::default()).unwrap();
            assert!(matches!(&entries[..], [Entry { user, .. }] if user == "fred"));
        }
    }

    #[test]
    fn bad_lines_are_named_and_not_quoted() {
        let text = format!("{URI}\n{URI}&digits=5\n\nGEZDGNBVGY3TQOJQ");
        let expected = "nothing was imported:\n  line 2: digits must be 6, 7 or 8\n  line 4: not an otpauth:// URI";
        assert_eq!(
            parse_uris(text.as_bytes(), Time::default()).unwrap_err(),
            expected
        );
        for file in [&b""[..], b"# none\n", b"SQLite format 3\0\xff"] {
            assert!(
                parse_uris(file, Time::default())
                    .unwrap_err()
                    .contains("neither")
            );
        }
    }
}
