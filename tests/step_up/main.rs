//! PIN step-up under real sudo, su and pamtester, in private mount namespaces.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod commands;
mod config;
mod doctor;
mod guesses;
mod sudo;
mod terminal;

use std::process::Command;

use postern_harness::{Daemon, Folder, Host, Ran, Simulator, postern, run, simulator};

const PIN: &str = "481902";
const WRONG: &str = "000000";
const PUSH_SENT: &str = "Push sent. Approve it and press Enter, or type a passcode: ";

const CONFIG: &str = r#"
limits.pushes = "99/min"
securenvoy.servers = ["SERVER"]

[pam]
policy = "ssh"
reject_delay = "0s"
services = { sudo = "step-up", sudo-i = "step-up", su = "step-up" }

[policy.step-up]
first_factor = "none"
method = "pin"
full_login = "ssh"
fresh_for = "10m"

[policy.ssh]
method = "push"
first_factor = "none"
"#;

struct Site {
    securenvoy: Simulator,
    daemon: Daemon,
    host: Host,
}

impl Site {
    fn new() -> Self {
        Self::with(|config| config)
    }

    fn with(change: impl FnOnce(String) -> String) -> Self {
        let securenvoy = simulator();
        let config = change(CONFIG.replace("SERVER", &securenvoy.url()));
        // The daemon must know its callers by the names that the host gives them.
        let folder = Folder::new();
        let passwd = folder.write("passwd", "alice:x:4001:4001::/:\nbob:x:4002:4002::/:\n");
        let bind = r#"mount --bind "$0" /etc/passwd && exec "$@""#;
        let wrapper = [
            "unshare",
            "--mount",
            "sh",
            "-c",
            bind,
            passwd.to_str().unwrap(),
        ];
        let daemon = Daemon::start_under(&wrapper, folder, &config);
        let host = Host::new(&daemon);
        for service in ["sudo", "sudo-i"] {
            host.stack(service, "auth requisite POSTERN");
        }
        Self {
            securenvoy,
            daemon,
            host,
        }
    }

    /// One PAM call for sudo's service, with no terminal.
    fn pam(&self, user: &str, answers: &[&str]) -> Ran {
        self.host.pamtester("sudo", user, answers)
    }

    fn enrol(&self, user: &str) {
        let ran = self.pam(user, &["", PIN, PIN]);
        assert_eq!(ran.code, 0, "{ran:?}");
    }

    /// Asks as the module's `account` hook does.
    fn has_pin(&self, user: &str) -> bool {
        self.host
            .stack("members", "account requisite POSTERN enrolled");
        run(
            self.host
                .command("pamtester")
                .args(["members", user, "acct_mgmt"]),
            "",
        )
        .code
            == 0
    }

    /// `postern pin ARGS`, as `user`.
    fn pin(&self, user: &str, args: &[&str], answers: &[&str]) -> Ran {
        // A copy, since other users may not be able to reach the build folder.
        let copy = self.host.folder.join("postern");
        if !copy.exists() {
            run(Command::new("install").arg(postern()).arg(&copy), "");
        }
        let mut command = self.host.command_as(user, copy.to_str().unwrap());
        command
            .arg("--socket")
            .arg(self.daemon.socket())
            .arg("pin")
            .args(args);
        run(&mut command, answers.join("\n") + "\n")
    }
}
