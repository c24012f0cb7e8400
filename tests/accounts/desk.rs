//! A help desk's machine: a config with the API key, and no daemon.

use std::process::Command;

use postern_harness::{Folder, Ran, Simulator, postern, run};
use postern_simulator::RestCall;

use crate::terminal::Terminal;

/// The REST guide's example.
pub const KEY: &str = "a1a1a1a1a1a1a1a1a1a1";

pub struct Desk {
    pub server: Simulator,
    pub folder: Folder,
}

impl Desk {
    /// The server knows fred.
    pub fn new() -> Self {
        let desk = Self {
            server: Simulator::start().unwrap(),
            folder: Folder::new(),
        };
        desk.server.set_api_key(KEY);
        desk.server
            .add_user("fred", &[("Firstname", "Fred"), ("Mobile", "447700900123")]);
        desk.folder.write("securenvoy.key", format!("{KEY}\n"));
        desk.use_servers(&[desk.server.url()]);
        desk
    }

    pub fn use_servers(&self, urls: &[String]) {
        let section =
            format!("servers = {urls:?}\ntimeout = \"30s\"\napi_key_file = \"securenvoy.key\"");
        self.folder.write(
            "postern.toml",
            format!("socket = \"postern.sock\"\n[securenvoy]\n{section}\n"),
        );
    }

    /// `postern ARGS` in the desk's folder. It has no terminal, unless it is given one.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new("setsid");
        command
            .arg("--wait")
            .arg(postern())
            .args(args)
            .args(["--config", "postern.toml"]);
        command.current_dir(self.folder.path());
        command
    }

    /// `postern user WORDS`.
    pub fn user(&self, words: &str) -> Ran {
        run(&mut self.user_command(words), "")
    }

    pub fn user_on_terminal(&self, words: &str) -> Terminal {
        Terminal::start(&self.user_command(words))
    }

    pub fn user_command(&self, words: &str) -> Command {
        self.command(
            &["user"]
                .into_iter()
                .chain(words.split(' '))
                .collect::<Vec<_>>(),
        )
    }

    pub fn field(&self, user: &str, name: &str) -> String {
        self.server
            .user(user)
            .unwrap()
            .remove(name)
            .unwrap_or_default()
    }

    pub fn writes(&self) -> Vec<RestCall> {
        self.server
            .rest_calls()
            .into_iter()
            .filter(|call| call.method != "GET")
            .collect()
    }
}

#[track_caller]
pub fn assert_ends(ran: &Ran, code: i32, text: &str) {
    assert!(
        ran.code == code && ran.text().contains(text),
        "expected {code} and {text:?}: {ran:#?}"
    );
}
