//! A RADIUS server under measurement.

use std::{
    fs::{self, File},
    net::TcpStream,
    process::{Command, Stdio},
    time::Duration,
};

use postern_bench::memory_kib;
use postern_harness::{Child, Folder, SECRET, free_port, postern, wait_for};

use super::{fill, nginx::Nginx};

/// The unit of `/proc/PID/stat`, which Linux fixes.
const TICK: Duration = Duration::from_millis(10);

/// From STATUS onward, with the escapes that FreeRADIUS reads.
const PASSCODE: &str = r"AUTH\r\nUSERID:%{User-Name}\r\nPASSCODE:%{User-Password}";
const PUSH: &str = r"INIT\r\nCUSTOMMESSAGE:Log in as %{User-Name} to the VPN of example.com\r\nUSERID:%{User-Name}";

#[derive(Clone, Copy, PartialEq)]
pub enum Product {
    Postern,
    PosternWithRedis,
    FreeRadius,
    /// With as many threads as it may have pushes waiting.
    FreeRadiusForPushes(u64),
}

pub struct Server {
    process: Child,
    _redis: Option<Child>,
    folder: Folder,
    pub port: u16,
}

impl Product {
    pub fn name(self) -> String {
        match self {
            Self::Postern => "postern".into(),
            Self::PosternWithRedis => "postern with Redis".into(),
            Self::FreeRadius => "FreeRADIUS".into(),
            Self::FreeRadiusForPushes(threads) => format!("FreeRADIUS with {threads} threads"),
        }
    }
}

impl Server {
    pub fn start(product: Product, nginx: &Nginx, url: &str) -> Self {
        let (folder, port) = (Folder::new(), free_port());
        let complete = |template: &str| {
            fill(
                template,
                &[
                    ("FOLDER", &folder.path().display()),
                    ("PORT", &port),
                    ("SECRET", &SECRET),
                    ("URL", &url),
                    ("CA_FILE", &nginx.ca_file().display()),
                ],
            )
        };
        let freeradius = |threads: u64, request: &str| {
            let config = complete(include_str!("../../peers/radiusd.conf"));
            let values: [(_, &dyn ToString); 2] = [("THREADS", &threads), ("REQUEST", &request)];
            folder.write("radiusd.conf", fill(&config, &values));
            let mut command = Command::new("freeradius");
            command.args(["-f", "-d"]).arg(folder.path());
            (command, "Ready to process requests")
        };
        let postern = |cluster: &str| {
            let config = complete(include_str!("../../peers/postern.toml")) + cluster;
            let mut command = Command::new(postern());
            command.args(["serve", "--config"]);
            command.arg(folder.write("postern.toml", config));
            (command, "SecurEnvoy is up")
        };
        let mut redis = None;
        let (mut command, ready) = match product {
            Product::Postern => postern(""),
            Product::PosternWithRedis => postern(&start_redis(&folder, &mut redis)),
            Product::FreeRadius => freeradius(32, PASSCODE),
            Product::FreeRadiusForPushes(threads) => freeradius(threads, PUSH),
        };
        let log = File::create(folder.join("log")).expect("the folder takes a log");
        let mut server = Self {
            process: Child::spawn(command.stderr(log)),
            _redis: redis,
            folder,
            port,
        };
        wait_for("the server", || {
            assert!(matches!(server.process.0.try_wait(), Ok(None)), "it ended");
            server.log().contains(ready)
        });
        server
    }

    /// Of every thread, in the program and in the kernel.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.process.0.id()));
        let stat = stat.expect("the server runs");
        let ticks = stat.split(' ').skip(13).take(2).map(str::parse::<u32>);
        TICK * ticks.sum::<Result<u32, _>>().expect("ticks are numbers")
    }

    pub fn resident_kib(&self) -> u64 {
        memory_kib(&self.process, "VmRSS")
    }

    pub fn log(&self) -> String {
        self.folder.read("log")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines = log.lines().filter(|line| !line.contains("result=accept"));
            lines.take(20).for_each(|line| eprintln!("server: {line}"));
        }
    }
}

/// Returns the section of config that uses it.
fn start_redis(folder: &Folder, process: &mut Option<Child>) -> String {
    let port = free_port();
    let mut command = Command::new("redis-server");
    command.args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        &port.to_string(),
    ]);
    *process = Some(Child::spawn(
        command.current_dir(folder.path()).stdout(Stdio::null()),
    ));
    wait_for("Redis", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    folder.write("cluster.key", "5a".repeat(32));
    format!("[cluster]\nredis = \"redis://127.0.0.1:{port}\"\nkey_file = \"cluster.key\"\n")
}
