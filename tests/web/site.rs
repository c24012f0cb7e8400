//! A daemon with `[web]`, RADIUS and PAM, and what its users and administrator do.

use std::process::Command;

use postern_harness::{Daemon, Folder, Host, run};
use serde_json::Value;
use url::Url;

use crate::{
    camera,
    phone::{Os, Phone},
    wire,
};

/// More keys for `[web]` may follow, and then more sections.
pub const CONFIG: &str = "
[radius]
listen = ['127.0.0.1:PORT']
reject_delay = '0s'
[[radius.client]]
name = 'vpn'
address = '127.0.0.1'
secret = 'SECRET'
policy = 'main'
[pam]
policy = 'main'
[policy.main]
first_factor = 'none'
method = 'push'
second_factor = 'local'
[web]
listen = '127.0.0.1:PORT'
url = 'http://LocalHost:PORT'
name = 'Example Ltd'
";

pub const LIBFAKETIME: &str = "/usr/$LIB/faketime/libfaketimeMT.so.1";

pub struct Site(pub Daemon);

/// A RADIUS login that has been given its prompt.
pub struct Prompted<'a> {
    site: &'a Site,
    user: &'a str,
    state: String,
    pub text: String,
}

impl Site {
    pub fn start(more: &str) -> Self {
        Self(Daemon::start(&format!("{CONFIG}{more}")))
    }

    /// With clocks that [`Self::set_clock`] can put forward.
    pub fn start_with_clock(more: &str) -> Self {
        let folder = Folder::new();
        let file = format!(
            "FAKETIME_TIMESTAMP_FILE={}",
            folder.write("clock", "+0").display()
        );
        let faketime = [
            &format!("LD_PRELOAD={LIBFAKETIME}"),
            "FAKETIME_NO_CACHE=1",
            &file,
        ];
        Self(Daemon::start_under(
            &faketime,
            folder,
            &format!("{CONFIG}{more}"),
        ))
    }

    pub fn set_clock(&self, seconds_ahead: u32) {
        let folder = &self.0.folder;
        let next = folder.write("clock.new", format!("+{seconds_ahead}"));
        std::fs::rename(next, folder.join("clock")).unwrap();
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://localhost:{}{path}", self.0.port)
    }

    /// The last line that `postern token ARGS` prints.
    #[track_caller]
    pub fn token(&self, args: &[&str]) -> String {
        let ran = self.0.run(&[&["token"], args].concat(), "");
        assert_eq!(ran.code, 0, "{ran:?}");
        ran.stdout.lines().last().unwrap_or_default().into()
    }

    pub fn invite(&self, user: &str) -> String {
        self.token(&["invite", user])
    }

    pub fn tiqr_uri(&self, user: &str) -> String {
        self.token(&["add", user, "--kind", "tiqr", "--no-wait"])
    }

    pub fn phone(&self, os: Os, user: &str) -> Phone {
        Phone::enrol(os, &self.tiqr_uri(user))
    }

    pub fn bastion(&self) -> Host {
        let host = Host::new(&self.0);
        host.stack("sshd", "auth requisite POSTERN");
        host
    }

    #[track_caller]
    pub fn begin<'a>(&'a self, user: &'a str) -> Prompted<'a> {
        self.begin_from(user, "203.0.113.9")
    }

    #[track_caller]
    pub fn begin_from<'a>(&'a self, user: &'a str, caller: &str) -> Prompted<'a> {
        let request =
            format!("User-Name = {user:?}, User-Password = \"-\", Calling-Station-Id = {caller:?}");
        let reply = postern_harness::radclient(self.0.port, postern_harness::SECRET, &request);
        assert_eq!(reply.code, "Challenge");
        let (state, text) = (reply.state().unwrap(), reply.get("Reply-Message").unwrap());
        Prompted {
            site: self,
            user,
            state: state.into(),
            text: text.into(),
        }
    }

    /// The audit records of one kind, once there are `count`.
    #[track_caller]
    pub fn events(&self, event: &str, count: usize) -> Vec<Value> {
        let all = || {
            self.0
                .records()
                .into_iter()
                .filter(|record| record["event"] == event)
        };
        postern_harness::wait_for(event, || all().count() >= count);
        all().collect()
    }
}

impl Prompted<'_> {
    pub fn link(&self) -> &str {
        link_in(&self.text)
    }

    /// What the QR code on the login's page holds.
    pub fn uri(&self) -> String {
        camera::read_page(wire::get(self.link()).text())
    }

    /// The code of the RADIUS reply.
    pub fn answer(&mut self, answer: &str) -> String {
        let reply = self.site.0.radius(self.user, answer, Some(&self.state));
        if let Some(state) = reply.state() {
            self.state = state.into();
        }
        reply.code
    }
}

pub fn link_in(prompt: &str) -> &str {
    let link = prompt
        .split_whitespace()
        .find(|word| word.starts_with("http"));
    link.unwrap_or_else(|| panic!("no link in {prompt:?}"))
}

/// What an authenticator app would show, that many 30-second steps from now.
pub fn totp(uri: &str, steps: i32) -> String {
    let uri = Url::parse(uri).unwrap();
    assert_eq!((uri.scheme(), uri.host_str()), ("otpauth", Some("totp")));
    let (_, secret) = uri
        .query_pairs()
        .find(|(name, _)| name == "secret")
        .unwrap();
    let when = format!("--now={} seconds", 30 * steps);
    let ran = run(
        Command::new("oathtool").args(["--totp", "--base32", &when, &secret]),
        "",
    );
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.stdout.trim().into()
}
