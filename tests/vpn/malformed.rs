//! A reply that makes `ldap3` fail or panic costs one refusal, and service goes on.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use crate::site::Setup;

/// A server that gives the bytes of a script, one item for each request, and then hangs up.
struct Scripted {
    url: String,
    script: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Scripted {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("ldap://{}", listener.local_addr().unwrap());
        let script = Arc::<Mutex<Vec<Vec<u8>>>>::default();
        let shared = script.clone();
        let serve = move |mut stream: TcpStream| {
            let script = shared.lock().unwrap().clone();
            for reply in script {
                let mut head = [0; 2];
                stream.read_exact(&mut head)?;
                stream.read_exact(&mut vec![0; head[1].into()])?;
                stream.write_all(&reply)?;
            }
            io::Result::Ok(())
        };
        thread::spawn(move || listener.incoming().flatten().map(serve).for_each(drop));
        Self { url, script }
    }

    fn play(&self, script: &[&[u8]]) {
        *self.script.lock().unwrap() = script.iter().map(|reply| reply.to_vec()).collect();
    }
}

fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    [
        &[tag, 0x84][..],
        &(content.len() as u32).to_be_bytes(),
        content,
    ]
    .concat()
}

fn message(id: u8, tag: u8, body: &[u8]) -> Vec<u8> {
    element(0x30, &[&[2, 1, id][..], &element(tag, body)].concat())
}

const SUCCESS: &[u8] = b"\x0a\x01\x00\x04\x00\x04\x00";

/// Replies to a request whose last reply should have this `id` and `tag`.
fn nonsense(id: u8, tag: u8) -> Vec<Vec<u8>> {
    vec![
        message(id, tag, b""),
        message(id, tag, b"\x0a\x01\x31\x04\x00\x04\x06refus\xe9"),
        message(id + 1, tag, SUCCESS),
        message(id, 0x64, b"\x04\x01\xff"),
        b"\x30\x00".into(),
        b"\x30\x84\x7f\xff\xff\xff".into(),
        b"HTTP/1.1 400 Bad Request\r\n\r\n".into(),
    ]
}

#[test]
fn nonsense_at_any_step_is_one_refusal() {
    let server = Scripted::start();
    let section = format!(
        "[ldap]\nservers = ['{}']\nbase = 'dc=com'\ntimeout = '30s'\n",
        server.url
    );
    let site = Setup::new(&section).start();
    let signed_in = message(1, 0x61, SUCCESS);
    let uid = [element(4, b"uid"), element(0x31, &element(4, b"alice"))].concat();
    let entry = [
        element(4, b"uid=alice,dc=com"),
        element(0x30, &element(0x30, &uid)),
    ];
    let found = [message(2, 0x64, &entry.concat()), message(2, 0x65, SUCCESS)].concat();
    let login = |script: &[&[u8]]| {
        server.play(script);
        site.ask("alice", "alice-pw").code
    };
    for reply in nonsense(1, 0x61) {
        assert_eq!(login(&[&reply]), "Reject");
    }
    for reply in nonsense(2, 0x65) {
        assert_eq!(login(&[&signed_in, &reply]), "Reject");
    }
    for reply in nonsense(3, 0x61) {
        assert_eq!(login(&[&signed_in, &found, &reply]), "Reject");
    }
    site.assert_no_second_factor();
    let bound = message(3, 0x61, SUCCESS);
    assert_eq!(login(&[&signed_in, &found, &bound]), "Accept");
}

#[test]
fn a_deeply_nested_reply_to_starttls_is_one_refusal() {
    let server = Scripted::start();
    let section = format!(
        "[ldap]\nservers = ['{}']\nbase = 'dc=com'\nstarttls = true\n",
        server.url
    );
    let site = Setup::new(&section).start();
    let head = |depth: u32| [&[0x30, 0x84][..], &(6 * depth).to_be_bytes()].concat();
    server.play(&[&(0..50_000).rev().flat_map(head).collect::<Vec<_>>()]);
    for _ in 0..2 {
        assert_eq!(site.ask("alice", "alice-pw").code, "Reject");
    }
}
