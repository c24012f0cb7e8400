//! The raw client, over TLS.

use std::{
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
};

use postern_harness::{Authority, Certificate};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::wire::{PATIENCE, Reply, Request};

pub struct TlsNas(StreamOwned<ClientConnection, TcpStream>);

impl TlsNas {
    /// The handshake happens on first use.
    pub fn connect(server: SocketAddr, trusted: &Authority, own: Option<Certificate>) -> Self {
        let certificate = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(certificate(&trusted.pem())).unwrap();
        let provider = trusted
            .issue(&["any"])
            .server_config()
            .crypto_provider()
            .clone();
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        let config = match own {
            None => builder.with_no_client_auth(),
            Some(own) => {
                let key = PrivateKeyDer::from_pem_slice(own.key.as_bytes()).unwrap();
                builder
                    .with_client_auth_cert(vec![certificate(&own.pem)], key)
                    .unwrap()
            }
        };
        let tls = ClientConnection::new(Arc::new(config), server.ip().into()).unwrap();
        let stream = TcpStream::connect(server).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(StreamOwned::new(tls, stream))
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)?;
        self.0.flush()
    }

    pub fn reply_to(&mut self, request: &Request) -> Reply {
        let mut bytes = vec![0; 4];
        self.0.read_exact(&mut bytes).unwrap();
        bytes.resize(u16::from_be_bytes([bytes[2], bytes[3]]).into(), 0);
        self.0.read_exact(&mut bytes[4..]).unwrap();
        request.check(&bytes)
    }

    pub fn ask(&mut self, request: Request) -> Reply {
        let request = request.secret("radsec");
        self.send_bytes(&request.bytes()).unwrap();
        self.reply_to(&request)
    }

    /// The server ends the connection, with no reply before that.
    #[track_caller]
    pub fn assert_closed(&mut self) {
        match self.0.read(&mut [0]) {
            Ok(count) => assert_eq!(count, 0, "a reply came"),
            Err(error) => assert_ne!(error.kind(), io::ErrorKind::WouldBlock, "it stayed open"),
        }
    }
}
