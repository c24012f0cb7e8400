//! The listening sockets: those that systemd passes, and the rest bound here.

use std::{
    fs::{self, Permissions},
    io,
    net::{SocketAddr, TcpListener, UdpSocket},
    os::unix::{
        fs::{FileTypeExt, PermissionsExt},
        net::{UnixListener, UnixStream},
    },
    path::{Path, PathBuf},
};

use listenfd::ListenFd;

use super::Error;
use crate::{
    config::Config,
    frontend::{http, radius},
};

pub struct Listeners {
    pub socket: UnixListener,
    /// `None` if the file is systemd's.
    pub socket_file: Option<SocketFile>,
    pub access: Vec<UdpSocket>,
    pub accounting: Vec<UdpSocket>,
    pub radsec: Vec<TcpListener>,
    pub web: Vec<TcpListener>,
    pub metrics: Vec<TcpListener>,
}

/// Removes the file when dropped.
pub struct SocketFile(PathBuf);

/// Inherited sockets that nothing has claimed yet.
type Spare<S> = Vec<(SocketAddr, S)>;

impl Listeners {
    pub fn open(config: &Config) -> Result<Self, Error> {
        let (mut unix, mut udp, mut tcp) = (None, Spare::new(), Spare::new());
        let mut passed = ListenFd::from_env();
        for index in 0..passed.len() {
            if let Ok(Some(socket)) = passed.take_udp_socket(index) {
                udp.push((socket.local_addr()?, socket));
            } else if let Ok(Some(listener)) = passed.take_tcp_listener(index) {
                tcp.push((listener.local_addr()?, listener));
            } else if let Ok(Some(listener)) = passed.take_unix_listener(index) {
                unix = Some(listener);
            }
        }
        let (socket, socket_file) = match unix {
            Some(listener) if listener.local_addr()?.as_pathname() == Some(&config.socket) => {
                (listener, None)
            }
            other => {
                other.inspect(|_| {
                    tracing::warn!("systemd passed a Unix socket that is not the config's `socket`")
                });
                let listener = bind_unix(&config.socket)
                    .map_err(|error| Error::Listen(config.socket.display().to_string(), error))?;
                (listener, Some(SocketFile(config.socket.clone())))
            }
        };
        let radius = config.radius.as_ref();
        let access = radius.map(|radius| &radius.listen[..]);
        let accounting = radius.and_then(|radius| radius.accounting.as_deref());
        let radsec = radius
            .and_then(|radius| radius.radsec.as_ref())
            .map(|radsec| &radsec.listen[..]);
        let web = config.web.as_ref().map(|web| web.listen);
        let listeners = Self {
            socket,
            socket_file,
            access: claim(access.unwrap_or_default(), &mut udp, radius::bind)?,
            accounting: claim(accounting.unwrap_or_default(), &mut udp, radius::bind)?,
            radsec: claim(radsec.unwrap_or_default(), &mut tcp, radius::bind_radsec)?,
            web: claim(web.as_slice(), &mut tcp, |address, _| http::bind(address))?,
            metrics: claim(config.metrics.as_slice(), &mut tcp, |address, _| {
                http::bind(address)
            })?,
        };
        for address in udp
            .iter()
            .map(|(address, _)| address)
            .chain(tcp.iter().map(|(address, _)| address))
        {
            tracing::warn!(%address, "systemd passed a socket on a port that the config does not use");
        }
        Ok(listeners)
    }
}

/// Inherited sockets stand in for every configured address on their port.
fn claim<S>(
    addresses: &[SocketAddr],
    spare: &mut Spare<S>,
    bind: impl Fn(SocketAddr, &[SocketAddr]) -> io::Result<S>,
) -> Result<Vec<S>, Error> {
    let is_wanted = |(passed, _): &mut (SocketAddr, S)| {
        addresses
            .iter()
            .any(|address| address.port() == passed.port())
    };
    let (passed, mut sockets): (Vec<_>, Vec<_>) = spare.extract_if(.., is_wanted).unzip();
    for &address in addresses {
        if !passed.iter().any(|passed| passed.port() == address.port()) {
            sockets.push(
                bind(address, addresses)
                    .map_err(|error| Error::Listen(address.to_string(), error))?,
            );
        }
    }
    Ok(sockets)
}

fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    if let Some(folder) = path.parent().filter(|folder| !folder.exists()) {
        fs::create_dir_all(folder)?;
        fs::set_permissions(folder, Permissions::from_mode(0o755))?;
    }
    if path
        .symlink_metadata()
        .is_ok_and(|file| file.file_type().is_socket())
    {
        match UnixStream::connect(path) {
            Ok(_) => return Err(io::Error::other("another postern is running there")),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                fs::remove_file(path)?
            }
            Err(error) => return Err(error),
        }
    }
    let listener = UnixListener::bind(path)?;
    // Screen lockers run unprivileged. The peer's uid decides what it may ask.
    fs::set_permissions(path, Permissions::from_mode(0o666))?;
    Ok(listener)
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
