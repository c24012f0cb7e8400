use std::{fs, process::Command};

use crate::{Daemon, Folder, Ran, module, run};

const ENTER: &str = r#"
here=$(dirname "$0")
for file in pam.d passwd shadow group; do mount --bind "$here/$file" "/etc/$file"; done
mount -t tmpfs -o mode=755 run /run
mkdir /run/sshd
exec "$@"
"#;

/// Logs each prompt, and gives the next line of `answers`.
const ASKPASS: &str = r#"#!/bin/sh
here=$(dirname "$0")
printf '%s\0' "$1" >> "$here/prompts"
turn=$(tr -cd '\0' < "$here/prompts" | wc -c)
while [ "$(wc -l < "$here/answers")" -lt "$turn" ]; do
    [ -e "$here/more" ] || exit 1
    sleep 0.05
done
sed -n "${turn}p" "$here/answers"
"#;

/// A login host with its own accounts and PAM stacks, which commands see through
/// a private mount namespace. Needs root.
///
/// The accounts are root, alice (uid 4001) and bob (uid 4002), all with [`Host::PASSWORD`].
pub struct Host {
    pub folder: Folder,
    module_line: String,
}

/// One run of `ssh`.
#[derive(Debug)]
pub struct Ssh {
    pub logged_in: bool,
    pub prompts: Vec<String>,
    /// What `ssh` printed, and sshd's log.
    pub text: String,
}

impl Host {
    pub const PASSWORD: &str = "unix-secret";

    pub fn new(daemon: &Daemon) -> Self {
        let folder = Folder::new();
        let hash = run(
            Command::new("openssl").args(["passwd", "-5", "-stdin"]),
            Self::PASSWORD,
        )
        .stdout;
        let accounts = [
            ("root", 0),
            ("alice", 4001),
            ("bob", 4002),
            ("sshd", 4003),
            ("nobody", 65534),
        ];
        let file = |line: &dyn Fn(&str, u32) -> String| {
            accounts.map(|(name, id)| line(name, id) + "\n").concat()
        };
        folder.write_with_mode(
            "passwd",
            file(&|name, id| format!("{name}:x:{id}:{id}::/:/bin/sh")),
            0o644,
        );
        folder.write_with_mode("group", file(&|name, id| format!("{name}:x:{id}:")), 0o644);
        folder.write(
            "shadow",
            file(&|name, _| format!("{name}:{}:20000::::::", hash.trim())),
        );
        folder.write("enter", ENTER);
        folder.write_with_mode("pam.d/other", "auth requisite pam_deny.so\n", 0o644);
        // A copy, since other users may not be able to reach the build folder.
        fs::copy(module(), folder.join("pam_postern.so")).unwrap();
        let module_line = format!(
            "{} socket={}",
            folder.join("pam_postern.so").display(),
            daemon.socket().display()
        );
        Self {
            folder,
            module_line,
        }
    }

    /// Writes a service's stack, in which `POSTERN` stands for the module and its socket.
    /// Unless `lines` has its own, every account and session is permitted.
    pub fn stack(&self, service: &str, lines: &str) {
        let mut stack = lines.replace("POSTERN", &self.module_line);
        for kind in ["account", "session"]
            .into_iter()
            .filter(|kind| !lines.contains(kind))
        {
            stack += &format!("\n{kind} required pam_permit.so");
        }
        self.folder
            .write_with_mode(&format!("pam.d/{service}"), stack + "\n", 0o644);
    }

    /// Runs `program` on this host, with no terminal.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("setsid");
        command
            .args(["--wait", "unshare", "--mount", "sh", "-e"])
            .arg(self.folder.join("enter"))
            .arg(program);
        command
    }

    pub fn command_as(&self, user: &str, program: &str) -> Command {
        let mut command = self.command("setpriv");
        command.args(["--reuid", user, "--regid", user, "--clear-groups", program]);
        command
    }

    /// `pam_authenticate`, as root.
    pub fn pamtester(&self, service: &str, user: &str, answers: &[&str]) -> Ran {
        run(
            self.command("pamtester")
                .args([service, user, "authenticate"]),
            lines(answers),
        )
    }

    /// Logs in by keyboard-interactive, with the stack `sshd`.
    pub fn ssh(&self, user: &str, answers: &[&str]) -> Ssh {
        self.ssh_with(user, "", |turn, _| {
            answers.get(turn).map(|answer| answer.to_string())
        })
    }

    /// `settings` go first in sshd's config, and so win. `answer` is given each
    /// prompt and its number from 0, and may take its time.
    pub fn ssh_with(
        &self,
        user: &str,
        settings: &str,
        mut answer: impl FnMut(usize, &str) -> Option<String>,
    ) -> Ssh {
        let folder = Folder::new();
        let path = |name| folder.join(name).display().to_string();
        assert_eq!(
            run(
                Command::new("ssh-keygen").args([
                    "-q",
                    "-t",
                    "ed25519",
                    "-N",
                    "",
                    "-f",
                    &path("key")
                ]),
                ""
            )
            .code,
            0
        );
        let usual = format!(
            "HostKey {0}\nAuthorizedKeysFile {0}.pub\nStrictModes no\nUsePAM yes\n\
             KbdInteractiveAuthentication yes\nPasswordAuthentication no\nPubkeyAuthentication no\n",
            path("key")
        );
        folder.write("sshd_config", format!("{settings}\n{usual}"));
        folder.write("askpass.sh", ASKPASS);
        // Written by another process, or a parallel test's fork could keep it busy.
        run(
            Command::new("install").args([path("askpass.sh"), path("askpass")]),
            "",
        );
        folder.write("answers", "");
        folder.write("more", "");
        let mut ssh = self.command("ssh");
        ssh.args(["-F", "/dev/null", "-T", "-i", &path("key"), "-l", user]);
        let proxy = format!(
            "ProxyCommand=/usr/sbin/sshd -i -f {} -E {}",
            path("sshd_config"),
            path("sshd.log")
        );
        for option in [
            &proxy,
            "StrictHostKeyChecking=no",
            "UserKnownHostsFile=/dev/null",
            "NumberOfPasswordPrompts=1",
        ] {
            ssh.args(["-o", option]);
        }
        ssh.args(["bastion", "echo in as $(id -un)"])
            .env("LC_ALL", "C.UTF-8")
            .env("SSH_ASKPASS", path("askpass"))
            .env("SSH_ASKPASS_REQUIRE", "force");

        let running = std::thread::spawn(move || run(&mut ssh, ""));
        let (mut prompts, mut answers) = (Vec::<String>::new(), String::new());
        while !running.is_finished() {
            let logged = folder.read("prompts");
            if let Some(prompt) = logged
                .split_inclusive('\0')
                .nth(prompts.len())
                .and_then(|it| it.strip_suffix('\0'))
            {
                let prompt = prompt.replacen(&format!("({user}@bastion) "), "", 1);
                match answer(prompts.len(), &prompt) {
                    Some(answer) => answers += &(answer + "\n"),
                    None => _ = fs::remove_file(folder.join("more")),
                }
                fs::rename(
                    folder.write("answers.new", &answers),
                    folder.join("answers"),
                )
                .unwrap();
                prompts.push(prompt);
            }
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        let ran = running.join().unwrap();
        let logged_in = ran.code == 0 && ran.stdout.contains(&format!("in as {user}"));
        Ssh {
            logged_in,
            prompts,
            text: ran.text() + &folder.read("sshd.log"),
        }
    }
}

fn lines(answers: &[&str]) -> String {
    answers.iter().map(|answer| format!("{answer}\n")).collect()
}
