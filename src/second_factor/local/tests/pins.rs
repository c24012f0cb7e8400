use std::task::Poll;

use tokio::task::JoinSet;

use super::*;

const PIN: &str = "481902";

async fn with_pin() -> (TempDir, Tokens, UserName) {
    let (folder, tokens, fred) = with_fred().await;
    tokens.set_pin(&fred, &PIN.into(), NOW).await.unwrap();
    (folder, tokens, fred)
}

async fn in_parallel(tokens: &Tokens, pin: &'static str, times: usize) -> Vec<PinChecked> {
    let mut tries = JoinSet::new();
    for tokens in vec![tokens.clone(); times] {
        tries.spawn(async move { tokens.check_pin(&user("fred"), &pin.into()).await.unwrap() });
    }
    tries.join_all().await
}

#[tokio::test]
async fn parallel_guesses_get_three_tries_and_parallel_right_pins_cost_none() {
    use PinChecked::*;
    let (_folder, tokens, fred) = with_pin().await;
    in_parallel(&tokens, "000000", 2).await;
    assert_eq!(in_parallel(&tokens, PIN, 5).await, [Right; 5]);
    let expected = [
        Wrong { tries_left: 2 },
        Wrong { tries_left: 1 },
        Deleted,
        NoPin,
        NoPin,
    ];
    assert_eq!(in_parallel(&tokens, "000000", 5).await, expected);
    assert_eq!(tokens.pin(&fred).await.unwrap(), None);
    assert!(tokens.kinds(&fred).await.unwrap().totp);
}

#[tokio::test]
async fn a_try_that_is_cut_short_stays_a_miss_even_if_it_was_right() {
    let (_folder, tokens, fred) = with_pin().await;
    let pin = PIN.into();
    for _ in 0..3 {
        let before = export(&tokens).await;
        let mut check = Box::pin(tokens.check_pin(&fred, &pin));
        while export(&tokens).await == before {
            let poll = std::future::poll_fn(|cx| Poll::Ready(check.as_mut().poll(cx))).await;
            assert!(poll.is_pending(), "compared before the miss was stored");
        }
    }
    assert_eq!(tokens.pin(&fred).await.unwrap(), None);
    assert_eq!(
        tokens.check_pin(&fred, &pin).await.unwrap(),
        PinChecked::NoPin
    );
}

#[tokio::test]
async fn an_old_backup_brings_back_neither_tries_nor_an_earlier_pin() {
    let (_folder, tokens, fred) = with_pin().await;
    let backup = export(&tokens).await;
    in_parallel(&tokens, "000000", 2).await;
    tokens.import(backup.clone(), false).await.unwrap();
    assert_eq!(
        in_parallel(&tokens, "000000", 1).await,
        [PinChecked::Deleted]
    );

    let later = tokens
        .set_pin(&fred, &"730518".into(), NOW + REPLAY_WINDOW)
        .await
        .unwrap();
    tokens.import(backup, false).await.unwrap();
    assert_eq!(tokens.pin(&fred).await.unwrap(), Some(later));
}
