//! The way back to whoever sent a packet.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{Client, Settings, connection::Peer, duplicates::Key, udp::Return};

/// What a port is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    Access,
    Accounting,
    /// RadSec has one port for everything (RFC 6614 §2.1).
    Both,
}

pub enum Link {
    Udp(Return),
    RadSec(Arc<Peer>),
}

/// A number for a socket or connection that no other will have.
pub fn new_channel() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Link {
    /// With an IPv4 address as such, even on a dual-stack socket.
    pub fn source(&self) -> SocketAddr {
        match self {
            Self::Udp(back) => (back.to.ip().to_canonical(), back.to.port()).into(),
            Self::RadSec(peer) => peer.source,
        }
    }

    pub fn service(&self) -> Service {
        match self {
            Self::Udp(back) => back.listener.service,
            Self::RadSec(_) => Service::Both,
        }
    }

    pub fn key(&self, identifier: u8) -> Key {
        let channel = match self {
            Self::Udp(back) => back.listener.channel,
            Self::RadSec(peer) => peer.channel,
        };
        Key {
            channel,
            source: self.source(),
            identifier,
        }
    }

    /// Who `settings` take the sender to be.
    pub fn client<'a>(&self, settings: &'a Settings) -> Option<&'a Arc<Client>> {
        match self {
            Self::Udp(_) => settings.udp_client(self.source().ip()),
            Self::RadSec(peer) => settings.radsec_client(peer.source.ip(), &peer.chain),
        }
    }

    /// Never waits. False if the reply could not be handed on.
    pub fn send(&self, reply: &[u8]) -> bool {
        match self {
            Self::Udp(back) => back.send(reply).is_ok(),
            Self::RadSec(peer) => peer.replies.send(reply.into()).is_ok(),
        }
    }
}
