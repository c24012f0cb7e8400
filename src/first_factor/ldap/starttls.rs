//! The request for TLS (RFC 4511 §4.14). Anyone on the path can write its reply,
//! and a deeply nested one would overflow `ldap3`'s stack, so it is read here.

use std::io;

use ldap3::LdapResult;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::Fault;

/// Message 1, an ExtendedRequest.
const REQUEST: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";
const MAX_REPLY: u64 = 1024;

const SEQUENCE: u8 = 0x30;
const INTEGER: u8 = 0x02;
const ENUMERATED: u8 = 0x0a;
const EXTENDED_RESPONSE: u8 = 0x78;

/// Returns once the server waits for the handshake.
pub async fn negotiate(stream: &mut TcpStream) -> Result<(), Fault> {
    stream.write_all(REQUEST).await?;
    let (mut stream, mut reply) = (stream.take(MAX_REPLY), Vec::new());
    while element(&reply, SEQUENCE).is_none() && stream.read_buf(&mut reply).await? > 0 {}
    match result_code(&reply) {
        Some(0) => Ok(()),
        Some(code) => Err(Fault::Answer(Box::new(LdapResult {
            rc: code.into(),
            matched: String::new(),
            text: "StartTLS was refused".into(),
            refs: Vec::new(),
            ctrls: Vec::new(),
        }))),
        None => Err(io::Error::other("the reply to StartTLS is not LDAP").into()),
    }
}

fn result_code(reply: &[u8]) -> Option<u8> {
    let (message, _) = element(reply, SEQUENCE)?;
    let (_id, operation) = element(message, INTEGER)?;
    let (result, _) = element(operation, EXTENDED_RESPONSE)?;
    match element(result, ENUMERATED)? {
        (&[code], _) => Some(code),
        _ => None,
    }
}

/// The content of the BER element that `bytes` begin with, and what follows it.
fn element(bytes: &[u8], tag: u8) -> Option<(&[u8], &[u8])> {
    let (&first, rest) = bytes.strip_prefix(&[tag])?.split_first()?;
    let Some(width) = first.checked_sub(0x80) else {
        return rest.split_at_checked(first.into());
    };
    let (digits, rest) = rest.split_at_checked(width.into())?;
    let shift_in = |sum: usize, digit: &u8| Some(sum.checked_mul(256)? + usize::from(*digit));
    rest.split_at_checked(digits.iter().try_fold(0, shift_in)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_reply_has_a_result_code() {
        let openldap = b"\x30\x0c\x02\x01\x01\x78\x07\x0a\x01\x00\x04\x00\x04\x00";
        // Active Directory gives a length four bytes.
        let refusal = b"\x30\x84\0\0\0\x0c\x02\x01\x01\x78\x84\0\0\0\x03\x0a\x01\x34";
        for (reply, code) in [(&openldap[..], 0), (&refusal[..], 52)] {
            assert_eq!(result_code(reply), Some(code));
            assert!((0..reply.len()).all(|cut| result_code(&reply[..cut]).is_none()));
        }
        assert_eq!(result_code(b"\x30\x07\x02\x01\x01\x78\x02\x0a\x00"), None);
    }
}
