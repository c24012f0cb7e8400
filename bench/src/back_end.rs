//! A SecurEnvoy stand-in that is quick enough to take a flood, and spoils replies on request.
//!
//! Every spoilt reply tries to say yes, so a daemon that believes one lets an intruder in.

use std::{
    collections::HashSet,
    io,
    net::Ipv4Addr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpSocket, TcpStream},
    runtime,
    sync::watch,
    task::JoinSet,
    time::sleep,
};

use crate::{INTRUDER, RIGHT_PASSCODE};

const YES: &str = "RETURN:OK\r\nAUTH:OK\r\nGETPASSCODE:False\r\n";
const PHONE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Hang,
    /// A byte of the body each second.
    Trickle,
    Reset,
    /// A body that never ends.
    Huge,
    /// The connection closes one byte short of Content-Length.
    Cut,
}

/// Serves until dropped.
pub struct BackEnd {
    pub port: u16,
    script: Arc<Mutex<Script>>,
    listening: watch::Sender<bool>,
}

#[derive(Default)]
struct Script {
    fault: Option<Fault>,
    delay: Duration,
    calls: u64,
    spoilt: u64,
    pushed: HashSet<String>,
    second_pushes: u64,
}

impl BackEnd {
    pub fn start() -> io::Result<Self> {
        let (port, script) = (postern_harness::free_port(), Arc::default());
        let (listening, switch) = watch::channel(true);
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let serving = listen(port, Arc::clone(&script), switch);
        std::thread::spawn(move || runtime.block_on(serving).expect("the back end listens"));
        postern_harness::wait_for("the back end", || {
            std::net::TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok()
        });
        Ok(Self {
            port,
            script,
            listening,
        })
    }

    /// Spoils one call in three of those that name a user.
    pub fn set_fault(&self, fault: Option<Fault>) {
        lock(&self.script).fault = fault;
    }

    /// How long each reply takes, but for a push's.
    pub fn set_delay(&self, delay: Duration) {
        lock(&self.script).delay = delay;
    }

    /// Going down also cuts every connection.
    pub fn set_listening(&self, listening: bool) {
        self.listening.send_replace(listening);
    }

    pub fn spoilt_replies(&self) -> u64 {
        lock(&self.script).spoilt
    }

    /// Pushes to a user who had had one.
    pub fn second_pushes(&self) -> u64 {
        lock(&self.script).second_pushes
    }
}

fn lock(script: &Mutex<Script>) -> MutexGuard<'_, Script> {
    script.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn listen(
    port: u16,
    script: Arc<Mutex<Script>>,
    mut switch: watch::Receiver<bool>,
) -> io::Result<()> {
    while switch.wait_for(|on| *on).await.is_ok() {
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
        let (listener, mut connections) = (socket.listen(4096)?, JoinSet::new());
        loop {
            tokio::select! {
                accepted = listener.accept() => {
                    connections.spawn(converse(accepted?.0, script.clone()));
                }
                Some(_) = connections.join_next() => {}
                off = switch.wait_for(|on| !on) => match off {
                    Ok(_) => break,
                    Err(_) => return Ok(()),
                },
            }
        }
    }
    Ok(())
}

async fn converse(stream: TcpStream, script: Arc<Mutex<Script>>) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let request = read_body(&mut stream).await?;
        let field = |key| request.lines().find_map(|line| line.strip_prefix(key));
        let (user, is_push) = (field("USERID:"), field("STATUS:") == Some("INIT"));
        let fault = user.and_then(|user| lock(&script).note(user, is_push));
        if let Some(fault) = fault {
            return spoil(stream.into_inner(), fault).await;
        }
        let delay = if is_push { PHONE } else { lock(&script).delay };
        if !delay.is_zero() {
            sleep(delay).await;
        }
        let body = match (user, field("PASSCODE:")) {
            (None, _) => "VERSION:9.4.515\r\nRETURN:OK\r\n",
            (Some(user), None) if user.ends_with(INTRUDER) => "RETURN:OK\r\nGETPASSCODE:True\r\n",
            (_, None | Some(RIGHT_PASSCODE)) => YES,
            (_, Some("")) => "RETURN:OK\r\nAUTH:CHALLENGE\r\nSESSIONKEY:SE1\r\n",
            _ => "RETURN:OK\r\nAUTH:DENIED\r\n",
        };
        let reply = head(body.len()) + body;
        stream.write_all(reply.as_bytes()).await?;
    }
}

impl Script {
    fn note(&mut self, user: &str, is_push: bool) -> Option<Fault> {
        self.second_pushes += u64::from(is_push && !self.pushed.insert(user.into()));
        self.calls += 1;
        let fault = self.fault.filter(|_| self.calls.is_multiple_of(3));
        self.spoilt += u64::from(fault.is_some());
        fault
    }
}

async fn read_body(stream: &mut BufReader<TcpStream>) -> io::Result<String> {
    let (mut line, mut length) = (String::new(), 0);
    while line != "\r\n" {
        line.clear();
        if stream.read_line(&mut line).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if let Some(value) = line.strip_prefix("Content-Length:") {
            length = value.trim().parse().map_err(io::Error::other)?;
        }
    }
    let mut body = vec![0; length];
    stream.read_exact(&mut body).await?;
    String::from_utf8(body).map_err(io::Error::other)
}

fn head(length: usize) -> String {
    format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n")
}

async fn spoil(mut stream: TcpStream, fault: Fault) -> io::Result<()> {
    let start = |length| head(length) + YES;
    match fault {
        Fault::Hang => stream.read(&mut [0]).await.map(drop),
        Fault::Reset => stream.set_zero_linger(),
        Fault::Cut => stream.write_all(start(YES.len() + 1).as_bytes()).await,
        Fault::Trickle => {
            stream.write_all(start(1000).as_bytes()).await?;
            loop {
                sleep(Duration::from_secs(1)).await;
                stream.write_all(b"\n").await?;
            }
        }
        Fault::Huge => {
            stream.write_all(start(1 << 40).as_bytes()).await?;
            loop {
                stream.write_all(&[b'\n'; 16384]).await?;
                tokio::task::yield_now().await;
            }
        }
    }
}
