//! A RADIUS client with many requests out at once, which it repeats until they are answered.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, RandomState},
    io,
    net::{Ipv4Addr, UdpSocket},
    os::fd::AsFd,
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, poll};

use super::packet::{self, Nonce, Reply};

const IDENTIFIERS: usize = 256;
/// How long a request is repeated before it counts as unanswered.
const PATIENCE: Duration = Duration::from_secs(45);

/// `T` is whatever the caller wants back with a request's reply.
pub struct Device<T> {
    sockets: Vec<UdpSocket>,
    /// One for each Identifier of each socket.
    slots: Vec<Slot<T>>,
    free: VecDeque<usize>,
    /// When to look at each request again, soonest first.
    timers: VecDeque<(Instant, usize, Nonce)>,
    retransmit: Duration,
    random: RandomState,
    serial: u64,
    pub invalid_replies: u64,
}

struct Slot<T> {
    nonce: Nonce,
    waiting: Option<Waiting<T>>,
    /// A request that was repeated may be answered again after its slot has moved on.
    previous: Nonce,
}

struct Waiting<T> {
    packet: Vec<u8>,
    sent: Instant,
    tag: T,
}

impl<T> Device<T> {
    pub fn new(source: Ipv4Addr, port: u16, room: usize, retransmit: Duration) -> io::Result<Self> {
        let open = |_| {
            let socket = UdpSocket::bind((source, 0))?;
            socket.connect((Ipv4Addr::LOCALHOST, port))?;
            socket.set_nonblocking(true).map(|()| socket)
        };
        // Half stay free, so that an Identifier rests between uses.
        let count = (2 * room).div_ceil(IDENTIFIERS);
        let slot = |_| Slot {
            nonce: Nonce::default(),
            waiting: None,
            previous: Nonce::default(),
        };
        Ok(Self {
            sockets: (0..count).map(open).collect::<io::Result<_>>()?,
            slots: (0..count * IDENTIFIERS).map(slot).collect(),
            free: (0..count * IDENTIFIERS).collect(),
            timers: VecDeque::new(),
            retransmit,
            random: RandomState::new(),
            serial: 0,
            invalid_replies: 0,
        })
    }

    pub fn in_flight(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub fn ask(&mut self, user: &str, password: &str, state: &[u8], tag: T) {
        let index = self.free.pop_front().expect("the caller keeps to its room");
        self.serial += 1;
        let nonce = u128::from(self.random.hash_one(self.serial)) << 64 | u128::from(self.serial);
        let (nonce, slot) = (nonce.to_le_bytes(), &mut self.slots[index]);
        slot.previous = std::mem::replace(&mut slot.nonce, nonce);
        slot.waiting = Some(Waiting {
            packet: packet::request(index as u8, &nonce, user, password, state),
            sent: Instant::now(),
            tag,
        });
        self.transmit(index);
    }

    /// Waits up to a millisecond for requests to end. No reply means that none ever came.
    pub fn collect(&mut self) -> io::Result<Vec<(T, Option<Reply>)>> {
        let (mut ended, mut buffer) = (Vec::new(), [0; 4096]);
        for socket in self.readable()? {
            while let Ok(length) = self.sockets[socket].recv(&mut buffer) {
                let index = socket * IDENTIFIERS + usize::from(buffer[1]);
                let (slot, bytes) = (&self.slots[index], &buffer[..length]);
                match packet::verify(bytes, &slot.nonce) {
                    Some(reply) => ended.extend(self.end(index).map(|tag| (tag, Some(reply)))),
                    None if packet::verify(bytes, &slot.previous).is_some() => {}
                    None => self.invalid_replies += 1,
                }
            }
        }
        let now = Instant::now();
        while let Some((_, index, nonce)) = self.timers.pop_front_if(|(due, ..)| *due <= now) {
            let slot = &self.slots[index];
            match slot.waiting.as_ref().filter(|_| slot.nonce == nonce) {
                Some(waiting) if now < waiting.sent + PATIENCE => self.transmit(index),
                Some(_) => ended.extend(self.end(index).map(|tag| (tag, None))),
                None => {}
            }
        }
        Ok(ended)
    }

    fn transmit(&mut self, index: usize) {
        let slot = &self.slots[index];
        if let Some(waiting) = &slot.waiting {
            // One that cannot be sent is as good as lost, and is repeated likewise.
            let _ = self.sockets[index / IDENTIFIERS].send(&waiting.packet);
            let due = Instant::now() + self.retransmit;
            self.timers.push_back((due, index, slot.nonce));
        }
    }

    fn end(&mut self, index: usize) -> Option<T> {
        let waiting = self.slots[index].waiting.take()?;
        self.free.push_back(index);
        Some(waiting.tag)
    }

    fn readable(&self) -> io::Result<Vec<usize>> {
        let sockets = self.sockets.iter();
        let mut watched: Vec<_> = sockets
            .map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN))
            .collect();
        match poll(&mut watched, 1u8) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let is_ready = |socket: &usize| watched[*socket].any() == Some(true);
        Ok((0..watched.len()).filter(is_ready).collect())
    }
}
