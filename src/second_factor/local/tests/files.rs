use std::{fs, os::unix::fs::PermissionsExt};

use rusqlite::Connection;

use super::*;

#[tokio::test]
async fn the_files_are_private_and_hold_no_secret() {
    let (folder, tokens, _) = with_fred().await;
    let record = serde_json::to_value(&export(&tokens).await[0].record).unwrap();
    let secret = record["tokens"][0]["device"]["totp"]["secret"]
        .as_str()
        .unwrap();
    for file in fs::read_dir(settings(&folder).state_dir).unwrap() {
        let path = file.unwrap().path();
        assert_eq!(
            path.metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{path:?}"
        );
        assert!(!String::from_utf8_lossy(&fs::read(path).unwrap()).contains(secret));
    }
}

#[tokio::test]
async fn a_missing_or_wrong_key_never_leads_to_a_new_one() {
    let (folder, _, fred) = with_fred().await;
    let mut settings = settings(&folder);
    let key = Key::from_hex(&fs::read_to_string(settings.key_file()).unwrap());

    fs::write(settings.key_file(), "").unwrap();
    assert!(matches!(
        Tokens::open(&settings),
        Err(Error::KeyMalformed(_))
    ));
    fs::remove_file(settings.key_file()).unwrap();
    assert!(matches!(Tokens::open(&settings), Err(Error::KeyMissing(_))));
    settings.key = Some(Key::generate());
    assert!(matches!(Tokens::open(&settings), Err(Error::WrongKey(_))));
    assert!(matches!(inspect(&settings, None), Err(Error::WrongKey(_))));

    settings.key = key;
    assert!(
        Tokens::open(&settings)
            .unwrap()
            .kinds(&fred)
            .await
            .unwrap()
            .totp
    );
    assert!(!settings.key_file().exists());
}

#[tokio::test]
async fn a_record_cannot_be_given_to_another_user() {
    let (folder, tokens, _) = with_fred().await;
    let database = Connection::open(settings(&folder).database()).unwrap();
    database
        .execute("UPDATE users SET name = 'root'", [])
        .unwrap();

    let root = user("root");
    assert!(matches!(
        tokens.check(&root, &CODE.into(), NOW).await,
        Err(Error::Damaged(_))
    ));
    tokens.remove_all(&root).await.unwrap();
    assert_eq!(check(&tokens, &root, CODE).await, Checked::NoToken);
}

#[tokio::test]
async fn a_right_code_is_an_error_while_the_store_is_locked() {
    let (folder, tokens, fred) = with_fred().await;
    let database = Connection::open(settings(&folder).database()).unwrap();
    database.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert!(matches!(
        tokens.check(&fred, &CODE.into(), NOW).await,
        Err(Error::Database(_))
    ));
    drop(database);
    assert!(matches!(
        check(&tokens, &fred, CODE).await,
        Checked::Totp { .. }
    ));
}

#[tokio::test]
async fn failure_counts_are_kept_until_forgotten() {
    let (folder, tokens, _) = with_fred().await;
    for (key, value) in [
        (1, Some(vec![1])),
        (2, Some(vec![2])),
        (1, Some(vec![3])),
        (2, None),
    ] {
        tokens.save_strikes([key; 16], value).await.unwrap();
    }
    let reopened = Tokens::open(&settings(&folder)).unwrap();
    assert_eq!(reopened.strikes().await.unwrap(), [([1; 16], vec![3])]);
}

#[test]
fn inspecting_creates_nothing() {
    let folder = TempDir::new().unwrap();
    assert_eq!(inspect(&settings(&folder), None).unwrap(), None);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
