use std::{
    io::Write,
    net::{TcpListener, UdpSocket},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener},
    },
    path::PathBuf,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

const PATIENCE: Duration = Duration::from_secs(60);

/// The `postern` binary.
pub fn postern() -> PathBuf {
    built("postern")
}

/// `pam_postern.so`.
pub fn module() -> PathBuf {
    built("libpam_postern.so")
}

/// From beside this program, unless `POSTERN_BUILD` names the folder of another build.
fn built(name: &str) -> PathBuf {
    if let Some(folder) = std::env::var_os("POSTERN_BUILD") {
        return PathBuf::from(folder).join(name);
    }
    let exe = std::env::current_exe().unwrap();
    let found = exe
        .ancestors()
        .take(3)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is missing: run `cargo build --workspace`"))
}

/// A port that is free for TCP and UDP, and that no other test will be given.
pub fn free_port() -> u16 {
    // Below the ephemeral range, so that no client socket takes it meanwhile.
    let start = (std::process::id() % 100) as u16 * 100;
    let mut ports = (0..20_000).map(|offset| 11_000 + (start + offset) % 20_000);
    let claim = |port: &u16| {
        let name = SocketAddr::from_abstract_name(format!("postern-test-port-{port}")).unwrap();
        let Ok(claim) = UnixListener::bind_addr(&name) else {
            return false;
        };
        std::mem::forget(claim);
        TcpListener::bind(("127.0.0.1", *port)).is_ok()
            && UdpSocket::bind(("127.0.0.1", *port)).is_ok()
    };
    let port = ports.find(claim).expect("a free port");
    // A child that another thread has forked holds the trial sockets until its exec.
    thread::sleep(Duration::from_millis(20));
    port
}

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[derive(Debug)]
pub struct Ran {
    /// -1 after a signal.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Both streams.
    pub fn text(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }
}

/// Runs `command` to its end, with `input` on its standard input.
pub fn run(command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    let piped = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = piped
        .spawn()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        code: output.status.code().unwrap_or(-1),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

/// A process that is killed when dropped.
pub struct Child(pub std::process::Child);

impl Child {
    pub fn spawn(command: &mut Command) -> Self {
        Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{command:?}: {error}")),
        )
    }

    /// `name` is as `kill` takes it: `HUP`, `TERM`, `STOP`.
    pub fn signal(&self, name: &str) {
        let signal: Signal = format!("SIG{name}").parse().unwrap();
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    /// Waits for the exit status, which is -1 after a signal.
    pub fn wait(&mut self) -> i32 {
        wait_for("a process to end", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code().unwrap_or(-1)
    }

    pub fn resident_kib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .unwrap();
        line.trim().trim_end_matches(" kB").parse().unwrap()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
