//! Commands to paste while the demo serves.

use std::{
    env,
    io::{self, Write},
    path::Path,
};

use super::{Demo, PASSCODE};

impl Demo {
    pub fn print_hints(&self) -> io::Result<()> {
        let postern = format!(
            "{} --config {}",
            quoted(&env::current_exe()?),
            quoted(&self.config_path())
        );
        let radclient = |password: &str| {
            let request = format!(
                "User-Name = fred, User-Password = {password}, Message-Authenticator = 0x00"
            );
            format!(
                "echo '{request}' | radclient -x -t 10 {} auth {}",
                self.radius, self.secret
            )
        };
        let out = &mut io::stdout().lock();
        let mut group = |title: &str, commands: &[String]| {
            writeln!(out, "\n# {title}")?;
            commands
                .iter()
                .try_for_each(|command| writeln!(out, "{command}"))
        };
        if self.simulator.is_some() {
            let logins = ["fred", "fred --policy challenge", "bob"]
                .map(|how| format!("{postern} login {how}"));
            group(
                &format!(
                    "In another terminal. The passcode is {PASSCODE}; fred approves pushes and bob does not."
                ),
                &logins,
            )?;
            group(
                "A push over RADIUS (radclient is in freeradius-utils)",
                &[radclient("ignored")],
            )?;
            let title = format!(
                "Enrol a phone: password secret, passcode {PASSCODE}. The phone scans after 15 s, or type ABCD1234."
            );
            group(&title, &[format!("{postern} enrol {}", self.visitor)])?;
            let import = format!(
                "import {} --dry-run",
                quoted(&self.folder.path().join("staff.csv"))
            );
            let accounts = [
                "get fred",
                "add jane --set Mobile=447700900456",
                "update jane --set Firstname=Jane",
                &import,
                "delete jane",
            ];
            group(
                "SecurEnvoy accounts",
                &accounts.map(|what| format!("{postern} user {what}")),
            )?;
        }
        let tokens = ["add fred --kind totp", "invite alice", "list"]
            .map(|what| format!("{postern} token {what}"));
        group("Built-in tokens", &tokens)?;
        if self.simulator.is_none() {
            group(
                "Log in with the code from fred's new token",
                &[format!("{postern} login fred")],
            )?;
            group(
                "The challenge over RADIUS (radclient is in freeradius-utils)",
                &[radclient("ignored")],
            )?;
        }
        group("How it is doing", &[format!("{postern} status")])
    }
}

fn quoted(path: &Path) -> String {
    let path = path.to_string_lossy();
    match path
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c))
    {
        true => path.into(),
        false => format!("'{}'", path.replace('\'', r"'\''")),
    }
}
