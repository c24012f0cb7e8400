//! Signs Access-Requests and verifies their replies (RFC 2865, RFC 3579 §3.2).

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use postern_harness::SECRET;

const HEADER: usize = 20;
const USER_NAME: u8 = 1;
const USER_PASSWORD: u8 = 2;
const STATE: u8 = 24;
const NAS_IDENTIFIER: u8 = 32;
const MESSAGE_AUTHENTICATOR: u8 = 80;

pub type Nonce = [u8; 16];

#[derive(Debug, PartialEq)]
pub enum Reply {
    Accept,
    Reject,
    Challenge { state: Vec<u8> },
}

/// `password` has at most 16 bytes, and an empty `state` is left out.
pub fn request(id: u8, nonce: &Nonce, user: &str, password: &str, state: &[u8]) -> Vec<u8> {
    let mut hidden = Md5::new_with_prefix(SECRET).chain_update(nonce).finalize();
    for (pad, byte) in hidden.iter_mut().zip(password.bytes()) {
        *pad ^= byte;
    }
    let mut packet = Vec::with_capacity(128);
    packet.extend([1, id, 0, 0]);
    packet.extend(nonce);
    for (kind, value) in [
        (MESSAGE_AUTHENTICATOR, &[0; 16][..]),
        (USER_NAME, user.as_bytes()),
        (USER_PASSWORD, &hidden),
        (NAS_IDENTIFIER, b"bench"),
        (STATE, state),
    ] {
        if !value.is_empty() {
            packet.extend([kind, value.len() as u8 + 2]);
            packet.extend(value);
        }
    }
    let length = packet.len() as u16;
    packet[2..4].copy_from_slice(&length.to_be_bytes());
    let signature = sign(&packet);
    packet[HEADER + 2..][..16].copy_from_slice(&signature);
    packet
}

/// `None` unless the packet is well formed, and both its digests answer `nonce`.
pub fn verify(reply: &[u8], nonce: &Nonce) -> Option<Reply> {
    let &[code, _, high, low, ref digest @ ..] = reply.first_chunk::<HEADER>()?;
    let mut signed = reply.to_vec();
    signed[4..HEADER].copy_from_slice(nonce);
    let expected = Md5::new_with_prefix(&signed)
        .chain_update(SECRET)
        .finalize();
    if usize::from(u16::from_be_bytes([high, low])) != reply.len() || expected[..] != *digest {
        return None;
    }
    let (mut at, mut signature, mut state) = (HEADER, None, None);
    while at < reply.len() {
        let range = at + 2..at + usize::from(*reply.get(at + 1)?);
        let value = reply.get(range.clone())?;
        match reply[at] {
            MESSAGE_AUTHENTICATOR => {
                signature = Some(value);
                signed[range.clone()].fill(0);
            }
            STATE => state = Some(value.to_vec()),
            _ => {}
        }
        at = range.end;
    }
    match code {
        _ if signature? != sign(&signed) => None,
        2 => Some(Reply::Accept),
        3 => Some(Reply::Reject),
        11 => Some(Reply::Challenge { state: state? }),
        _ => None,
    }
}

fn sign(packet: &[u8]) -> [u8; 16] {
    let mac = Hmac::<Md5>::new_from_slice(SECRET.as_bytes()).expect("any key will do");
    mac.chain_update(packet).finalize().into_bytes().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const NONCE: Nonce = [7; 16];

    fn accept(signature: impl Fn(&[u8]) -> [u8; 16]) -> Vec<u8> {
        let mut reply = [&[2, 9, 0, 38][..], &NONCE, &[80, 18], &[0; 16]].concat();
        let signature = signature(&reply);
        reply[22..].copy_from_slice(&signature);
        let digest = Md5::new_with_prefix(&reply).chain_update(SECRET).finalize();
        reply[4..HEADER].copy_from_slice(&digest);
        reply
    }

    #[test]
    fn only_an_untouched_reply_to_this_request_is_believed() {
        let reply = accept(sign);
        assert_eq!(verify(&reply, &NONCE), Some(Reply::Accept));
        assert_eq!(verify(&reply, &[8; 16]), None);
        assert_eq!(verify(&accept(|_| [0; 16]), &NONCE), None);
        for at in 0..reply.len() {
            let mut changed = reply.clone();
            changed[at] ^= 1;
            assert_eq!(verify(&changed, &NONCE), None);
            assert_eq!(verify(&reply[..at], &NONCE), None);
        }
    }
}
