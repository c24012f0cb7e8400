//! The simulated phone's OCRA. It shares nothing with the gateway's: it reads the
//! suite, builds the message as hex text the way RFC 6287's sample code does, and
//! has OpenSSL compute the HMAC.

use std::{
    io::Write,
    process::{Command, Stdio},
};

/// The key, question and session are in hex.
pub fn response(suite: &str, key: &str, question: &str, session: &str) -> String {
    let parts: Vec<Vec<_>> = suite
        .split(':')
        .map(|part| part.split('-').collect())
        .collect();
    let (hash, digits) = (parts[1][1], parts[1][2].parse::<usize>().unwrap());
    let mut message = format!("{}00{question:0<256}", hex::encode(suite));
    if let Some(length) = parts[2].iter().find_map(|input| input.strip_prefix('S')) {
        let width = 2 * length.parse().unwrap_or(64);
        message += &format!("{session:0>width$}");
    }

    let mut openssl = Command::new("openssl")
        .args([
            "mac",
            "-digest",
            hash,
            "-macopt",
            &format!("hexkey:{key}"),
            "HMAC",
        ])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("openssl");
    openssl
        .stdin
        .take()
        .unwrap()
        .write_all(&hex::decode(message).unwrap())
        .unwrap();
    let mac = String::from_utf8(openssl.wait_with_output().unwrap().stdout).unwrap();

    let (mac, number) = (mac.trim(), |hex| usize::from_str_radix(hex, 16).unwrap());
    let offset = 2 * number(&mac[mac.len() - 1..]);
    let decimal = format!("{:010}", number(&mac[offset..offset + 8]) % (1 << 31));
    decimal[10 - digits..].into()
}

/// From `OcraTest.php` in tiqr-server-libphp.
#[test]
fn it_agrees_with_the_reference_library() {
    let key = hex::encode("12345678901234567890123456789012");
    for (suite, digit, session, expected) in [
        ("6:QH10-S", "0", 0x00..=0x0f, "539871"),
        ("6:QH10-S", "1", 0x10..=0x1f, "048093"),
        ("6:QH10-S", "a", 0xa0..=0xaf, "086966"),
        ("6:QH10-S", "f", 0xf0..=0xff, "349241"),
        ("6:QH10-S", "0", 0x00..=0x1f, "525367"),
        ("6:QH10-S", "3", 0x60..=0x7f, "067878"),
        ("6:QH10-S064", "0", 0x00..=0x0f, "699726"),
        ("6:QH10-S064", "0", 0x00..=0x1f, "174452"),
        ("8:QH10-S", "0", 0x00..=0x1f, "75158174"),
    ] {
        let suite = format!("OCRA-1:HOTP-SHA1-{suite}");
        let session = hex::encode(session.collect::<Vec<u8>>());
        assert_eq!(
            response(&suite, &key, &digit.repeat(10), &session),
            expected
        );
    }
}
