use std::{
    net::TcpStream,
    process::{Command, Stdio},
};

use crate::{Child, Folder, free_port, run, wait_for};

/// A running `redis-server` or `redis-sentinel`, which keeps nothing on disk.
pub struct Redis {
    pub process: Child,
    pub port: u16,
    program: &'static str,
    folder: Folder,
}

impl Redis {
    /// `config` is more lines for `redis.conf`.
    pub fn start(config: &str) -> Self {
        let quick = "save \"\"\nrepl-diskless-sync-delay 0";
        Self::launch("redis-server", &format!("{quick}\n{config}"))
    }

    pub fn sentinel(config: &str) -> Self {
        Self::launch("redis-sentinel", config)
    }

    fn launch(program: &'static str, config: &str) -> Self {
        let (folder, port) = (Folder::new(), free_port());
        folder.write(
            "redis.conf",
            format!("bind 127.0.0.1\nport {port}\n{config}\n"),
        );
        Self {
            process: spawn(program, &folder, port),
            port,
            program,
            folder,
        }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        let _ = self.process.0.kill();
        self.process.wait();
    }

    /// On the same port, and empty.
    pub fn restart(&mut self) {
        self.kill();
        self.process = spawn(self.program, &self.folder, self.port);
    }

    /// What `redis-cli ARGS` prints.
    pub fn cli(&self, args: &[&str]) -> String {
        let mut command = Command::new("redis-cli");
        command.args(["-p", &self.port.to_string()]).args(args);
        run(&mut command, "").text().trim().into()
    }
}

fn spawn(program: &str, folder: &Folder, port: u16) -> Child {
    let mut command = Command::new(program);
    command
        .arg(folder.join("redis.conf"))
        .args(["--logfile", "log"])
        .current_dir(folder.path())
        .stdin(Stdio::null());
    let mut child = Child::spawn(&mut command);
    wait_for("Redis to listen", || {
        let ended = child.0.try_wait().unwrap();
        assert!(ended.is_none(), "{program} ended:\n{}", folder.read("log"));
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    child
}
