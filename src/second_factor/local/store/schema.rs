//! The store's formats, and the way from each to the next.

use std::path::Path;

use rusqlite::{Connection, Transaction};

use crate::second_factor::local::Error;

/// "PSTN", in the file's header.
const APPLICATION_ID: u32 = 0x5053_544e;

/// Step `n` turns format `n` into format `n + 1`; an empty file has format 0.
/// A step that has been released never changes.
pub const STEPS: &[&str] = &["
    CREATE TABLE identity (sealed BLOB NOT NULL) STRICT;
    CREATE TABLE users (name TEXT PRIMARY KEY, holds INTEGER NOT NULL, sealed BLOB NOT NULL) STRICT;
    CREATE INDEX users_by_holds ON users (holds);
    CREATE TABLE invitations (name TEXT PRIMARY KEY, digest BLOB UNIQUE, sealed BLOB) STRICT;
    CREATE TABLE strikes (key BLOB PRIMARY KEY, value BLOB NOT NULL) STRICT, WITHOUT ROWID;
"];

/// Reads the format, and refuses a file that `steps` cannot lead on from.
pub fn format(connection: &Connection, path: &Path, steps: &[&str]) -> Result<u32, Error> {
    let header = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| <(u32, u32, u32)>::try_from(row),
    );
    let known = steps.len() as u32;
    match header {
        Ok((0, 0, 0)) => Ok(0),
        Ok((APPLICATION_ID, found, _)) if found > known => Err(Error::Newer {
            path: path.into(),
            found,
            known,
        }),
        Ok((APPLICATION_ID, found @ 1.., _)) => Ok(found),
        Err(error) if error.sqlite_error_code() != Some(rusqlite::ErrorCode::NotADatabase) => {
            Err(Error::file(path)(std::io::Error::other(error)))
        }
        _ => Err(Error::Foreign(path.into())),
    }
}

pub fn migrate(transaction: &Transaction, from: u32, steps: &[&str]) -> Result<(), Error> {
    for (step, reached) in steps.iter().zip(1u32..).skip(from as usize) {
        transaction.execute_batch(step)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", reached)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn upgrade(connection: &mut Connection, steps: &[&str]) -> Result<u32, Error> {
        let path = Path::new("tokens.db");
        let transaction = connection.transaction()?;
        migrate(&transaction, format(&transaction, path, steps)?, steps)?;
        transaction.commit()?;
        format(connection, path, steps)
    }

    #[test]
    fn each_step_runs_once_and_a_failed_upgrade_leaves_the_old_format() {
        let mut connection = Connection::open_in_memory().unwrap();
        assert_eq!(upgrade(&mut connection, &STEPS[..1]).unwrap(), 1);
        connection
            .execute("INSERT INTO users VALUES ('fred', 1, x'00')", [])
            .unwrap();

        let second = "UPDATE users SET holds = holds + 1";
        assert!(upgrade(&mut connection, &[STEPS[0], second, "DROP TABLE absent"]).is_err());
        assert_eq!(upgrade(&mut connection, &STEPS[..1]).unwrap(), 1);
        for _ in 0..2 {
            assert_eq!(upgrade(&mut connection, &[STEPS[0], second]).unwrap(), 2);
        }
        let holds = connection.query_row("SELECT holds FROM users", [], |row| row.get(0));
        assert_eq!(holds, Ok(2));

        let older = upgrade(&mut connection, &STEPS[..1]);
        assert!(matches!(
            older,
            Err(Error::Newer {
                found: 2,
                known: 1,
                ..
            })
        ));
    }

    #[test]
    fn another_programs_database_is_refused() {
        let mut connection = Connection::open_in_memory().unwrap();
        connection.execute("CREATE TABLE theirs (x)", []).unwrap();
        assert!(matches!(
            upgrade(&mut connection, STEPS),
            Err(Error::Foreign(_))
        ));
    }
}
