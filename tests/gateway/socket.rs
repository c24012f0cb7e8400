//! The frames of `docs/socket.md`, written by hand as another client would.

use std::{
    io::{Read, Write},
    os::unix::net::UnixStream,
    time::{Duration, Instant},
};

use postern_harness::{Account, Daemon, Phone, simulator, wait_for};
use serde_json::{Value, json};

use crate::{config, start};

struct Caller(UnixStream);

impl Caller {
    fn open(daemon: &Daemon, request: Value) -> Self {
        let mut caller = Self(UnixStream::connect(daemon.socket()).unwrap());
        caller
            .0
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        caller.send(request);
        caller
    }

    fn send(&mut self, request: Value) {
        let body = request.to_string();
        self.0
            .write_all(
                &[
                    &[1],
                    &(body.len() as u32).to_be_bytes()[..],
                    body.as_bytes(),
                ]
                .concat(),
            )
            .unwrap();
    }

    fn receive(&mut self) -> Value {
        let mut header = [0; 5];
        self.0.read_exact(&mut header).unwrap();
        let [1, length @ ..] = header else {
            panic!("{header:?}")
        };
        serde_json::from_reader((&self.0).take(u32::from_be_bytes(length).into())).unwrap()
    }
}

fn login(user: &str, service: &str) -> Value {
    json!({"login": {"user": user, "service": service, "account_exists": true, "from_a_newer_module": 1}})
}

#[test]
fn the_documented_conversation_works() {
    let simulator = simulator();
    let daemon = start(&simulator);
    let mut caller = Caller::open(&daemon, login("fred", "passcode"));
    assert_eq!(
        caller.receive(),
        json!({"prompt": {"text": "Passcode: ", "passcode": true}})
    );
    caller.send(json!({"answer": "123456"}));
    assert_eq!(caller.receive(), json!({"done": {"verdict": "accepted"}}));
}

#[test]
fn a_frame_out_of_place_or_of_another_version_is_refused() {
    let simulator = simulator();
    let daemon = start(&simulator);
    assert_eq!(
        Caller::open(&daemon, json!({"answer": "1"})).receive()["done"]["verdict"],
        "refused"
    );
    for (header, cause) in [
        ([2, 0, 0, 0, 1], "protocol 2"),
        ([1, 255, 0, 0, 0], "too long"),
    ] {
        let mut caller = Caller(UnixStream::connect(daemon.socket()).unwrap());
        caller.0.write_all(&header).unwrap();
        assert!(
            caller.receive()["done"]["reason"]
                .as_str()
                .unwrap()
                .contains(cause)
        );
    }
}

#[test]
fn a_caller_who_leaves_or_stays_silent_is_never_accepted() {
    let simulator = simulator();
    simulator.know_everyone(Account::new("123456").phone(Phone::Rings));
    let daemon = Daemon::start(&config(&[&simulator], "", "[limits]\nchallenge_ttl = '2s'"));
    let mut leaver = Caller::open(&daemon, login("ann", "push"));
    leaver.receive();
    leaver.send(json!({"answer": ""}));
    drop(leaver);
    daemon.decisions(1);
    let mut silent = Caller::open(&daemon, login("fred", "push"));
    silent.receive();
    wait_for("the pushes", || simulator.ringing() == 2);
    simulator.answer_pushes(None, true);
    assert_eq!(silent.receive()["done"]["verdict"], "refused");
    assert_eq!(daemon.reasons(2), ["abandoned"; 2]);
}

#[test]
fn every_refusal_looks_alike_and_is_held_back() {
    let simulator = simulator();
    let daemon = Daemon::start(&config(&[&simulator], "", "").replace("reject_delay = '0s'", ""));
    let stranger = json!({"login": {"user": "mallory", "service": "passcode"}});
    for (request, answer) in [
        (login("fred", "passcode"), "000000"),
        (login("fred", "passcode"), "\x08\n\r\x7fIN"),
        (stranger, "123456"),
    ] {
        let mut caller = Caller::open(&daemon, request);
        assert_eq!(caller.receive()["prompt"]["text"], "Passcode: ");
        let answered = Instant::now();
        caller.send(json!({"answer": answer}));
        assert_eq!(caller.receive(), json!({"done": {"verdict": "refused"}}));
        assert!(answered.elapsed() >= Duration::from_secs(1));
    }
    assert_eq!(
        daemon.reasons(3),
        ["wrong_passcode", "fake_password", "no_account"]
    );
}

#[test]
fn one_users_sudo_prompts_cannot_use_up_the_connections() {
    let simulator = simulator();
    let daemon = start(&simulator);
    let sudo = |user| {
        Caller::open(
            &daemon,
            json!({"login": {"user": user, "remote_user": user, "service": "passcode", "account_exists": true}}),
        )
    };
    let mut hoard: Vec<_> = (0..70).map(|_| sudo("alice")).collect();
    assert_eq!(
        hoard
            .iter_mut()
            .map(Caller::receive)
            .filter(|reply| reply["prompt"].is_object())
            .count(),
        64
    );
    assert!(sudo("bob").receive()["prompt"].is_object());
}
