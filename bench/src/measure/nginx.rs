//! The back end of both servers.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    path::PathBuf,
    process::Command,
};

use postern_harness::{Authority, Child, Folder, free_port, wait_for};

use super::fill;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    Http,
    Https,
}

pub struct Nginx {
    _process: Child,
    folder: Folder,
    http_port: u16,
    tls_port: u16,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Http => "HTTP",
            Self::Https => "HTTPS",
        }
    }
}

impl Nginx {
    pub fn start() -> Self {
        let (folder, authority) = (Folder::new(), Authority::new("bench"));
        let certificate = authority.issue(&["127.0.0.1"]);
        folder.write("ca.pem", authority.pem());
        folder.write("server.pem", certificate.pem);
        folder.write("server.key", certificate.key);
        let (http_port, tls_port) = (free_port(), free_port());
        let config = fill(
            include_str!("../../peers/nginx.conf"),
            &[
                ("HTTP_PORT", &http_port),
                ("TLS_PORT", &tls_port),
                ("FOLDER", &folder.path().display()),
            ],
        );
        let mut command = Command::new("nginx");
        command.arg("-p").arg(folder.path());
        command.arg("-c").arg(folder.write("nginx.conf", config));
        let nginx = Self {
            _process: Child::spawn(&mut command),
            folder,
            http_port,
            tls_port,
        };
        wait_for("nginx", || nginx.status().is_ok());
        nginx
    }

    pub fn url(&self, scheme: Scheme, path: &str) -> String {
        match scheme {
            Scheme::Http => format!("http://127.0.0.1:{}/{path}", self.http_port),
            Scheme::Https => format!("https://127.0.0.1:{}/{path}", self.tls_port),
        }
    }

    pub fn ca_file(&self) -> PathBuf {
        self.folder.join("ca.pem")
    }

    /// Every push that waits gets its yes within five seconds.
    pub fn approve(&self) {
        self.folder.write("approved", "");
    }

    /// How many requests have arrived and have no reply yet.
    pub fn holding(&self) -> u64 {
        let status = self.status().expect("nginx answers");
        let mut words = status.split_whitespace();
        let writing = words.find(|word| *word == "Writing:").and(words.next());
        let writing: Option<u64> = writing.and_then(|count| count.parse().ok());
        // Less the request that asked.
        writing.expect("the status has a count") - 1
    }

    fn status(&self) -> io::Result<String> {
        let (mut stream, mut reply) = (
            TcpStream::connect(("127.0.0.1", self.http_port))?,
            String::new(),
        );
        stream.write_all(b"GET /status HTTP/1.0\r\n\r\n")?;
        stream.read_to_string(&mut reply).map(|_| reply)
    }
}
