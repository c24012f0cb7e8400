//! The hiding of User-Password (RFC 2865 §5.2).

use md5::{Digest, Md5};
use zeroize::Zeroizing;

use super::Authenticator;

pub const MAX_LENGTH: usize = 128;
const BLOCK: usize = 16;

/// `None` for a password that the attribute cannot carry: too long, or ending in what would be
/// taken for padding.
pub fn hide(password: &[u8], secret: &[u8], request: &Authenticator) -> Option<Vec<u8>> {
    if password.len() > MAX_LENGTH || password.ends_with(&[0]) {
        return None;
    }
    let mut hidden = vec![0; password.len().max(1).next_multiple_of(BLOCK)];
    hidden[..password.len()].copy_from_slice(password);
    let mut previous = *request;
    for block in hidden.as_chunks_mut().0 {
        mask(block, secret, &previous);
        previous = *block;
    }
    Some(hidden)
}

/// `None` unless `hidden` is one to eight whole blocks. Only trailing NULs are padding: cutting at
/// the first would let a password pass with anything after it.
pub fn reveal(hidden: &[u8], secret: &[u8], request: &Authenticator) -> Option<Zeroizing<Vec<u8>>> {
    if !(BLOCK..=MAX_LENGTH).contains(&hidden.len()) || !hidden.len().is_multiple_of(BLOCK) {
        return None;
    }
    let mut password = Zeroizing::new(hidden.to_vec());
    let mut previous = *request;
    for block in password.as_chunks_mut().0 {
        let next = *block;
        mask(block, secret, &previous);
        previous = next;
    }
    while password.pop_if(|byte| *byte == 0).is_some() {}
    Some(password)
}

fn mask(block: &mut [u8; BLOCK], secret: &[u8], previous: &[u8; BLOCK]) {
    let digest = Md5::new()
        .chain_update(secret)
        .chain_update(previous)
        .finalize();
    let pad = Zeroizing::new(<[u8; BLOCK]>::from(digest));
    for (byte, pad) in block.iter_mut().zip(pad.iter()) {
        *byte ^= pad;
    }
}
