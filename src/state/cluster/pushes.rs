//! Joining a push that another node holds.
//!
//! The holder decides which ticket gets the result, just as for its own logins,
//! and addresses it to one call. An approval is never stored, so it cannot be restored.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::{Arc, Mutex},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::{
    sync::{oneshot, watch},
    time::timeout,
};

use super::{Cluster, Node, mail::Letter, millis, roster::SILENCE, unique};
use crate::{
    login::{PushEnd, Ticket},
    random,
    state::{Id, RetryKey, lock},
};

/// Longer than any push. It ends a wait whose letter was deleted.
const LONGEST_PUSH: Duration = Duration::from_mins(10);
/// Two polls and room to spare. The user then gets the passcode prompt.
const TAKEOVER: Duration = Duration::from_secs(1);
/// How long a result that crossed its caller's giving up is on offer again.
const SECOND_OFFER: Duration = Duration::from_mins(2);
const MAX_SERVED: usize = 50_000;

/// One question, which takes one answer.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Call {
    from: Node,
    number: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Seat(Option<Ticket>),
    End(PushEnd),
}

#[derive(Default)]
pub struct Calls {
    made: Mutex<HashMap<Call, oneshot::Sender<Answer>>>,
    /// Each is dropped when its caller gives up.
    served: Mutex<HashMap<Call, watch::Sender<()>>>,
}

impl Calls {
    pub fn answered(&self, call: Call, answer: Answer) {
        if let Some(caller) = lock(&self.made).remove(&call) {
            let _ = caller.send(answer);
        }
    }

    pub fn given_up(&self, call: Call) {
        lock(&self.served).remove(&call);
    }
}

/// Tells the holder if a call ends without its answer.
struct Waiting<'a> {
    cluster: &'a Cluster,
    holder: Node,
    call: Call,
    is_answered: bool,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if !self.is_answered {
            lock(&self.cluster.calls.made).remove(&self.call);
            self.cluster.post(self.holder, &Letter::GiveUp(self.call));
        }
    }
}

impl Cluster {
    /// A push's id begins with its holder's.
    pub fn new_push(&self) -> Id {
        let mut id: Id = random::bytes();
        id[..8].copy_from_slice(&self.me.0.to_be_bytes());
        id
    }

    pub fn holds(&self, ticket: &Ticket) -> bool {
        holder(ticket) == self.me
    }

    /// Lets a retry that comes to another node find this one.
    pub fn advertise(&self, retry: &RetryKey) {
        let (name, mut command) = (self.vault.name("retry", retry), redis::cmd("SET"));
        let me = self.vault.seal(&name, &self.me);
        command.arg((&name, me, "PX", millis(LONGEST_PUSH)));
        self.link.post(command);
    }

    pub fn withdraw(&self, retry: &RetryKey) {
        let mut command = redis::cmd("DEL");
        command.arg(self.vault.name("retry", retry));
        self.link.post(command);
    }

    pub async fn take_over(&self, retry: &RetryKey) -> Option<Ticket> {
        let name = self.vault.name("retry", retry);
        let sealed: Option<Vec<u8>> = self.link.query(redis::cmd("GET").arg(&name)).await.ok()?;
        let holder = self.vault.open(&name, &sealed?)?;
        if holder == self.me {
            return None;
        }
        let asking = self.ask(holder, |call| Letter::TakeOver(call, *retry));
        match timeout(TAKEOVER + self.link.timeout, asking).await {
            Ok(Some(Answer::Seat(ticket))) => ticket,
            _ => None,
        }
    }

    pub async fn collect<T>(
        &self,
        ticket: &Ticket,
        give_up: impl Future<Output = T>,
    ) -> Result<PushEnd, T> {
        let asking = self.ask(holder(ticket), |call| Letter::Collect(call, *ticket));
        tokio::select! {
            biased;
            answer = timeout(LONGEST_PUSH, asking) => match answer {
                Ok(Some(Answer::End(end))) => Ok(end),
                _ => Ok(PushEnd::Lost),
            },
            why = give_up => Err(why),
        }
    }

    pub fn cancel(&self, ticket: &Ticket) {
        self.post(holder(ticket), &Letter::Cancel(*ticket));
    }

    async fn ask(&self, holder: Node, letter: impl FnOnce(Call) -> Letter) -> Option<Answer> {
        let call = Call {
            from: self.me,
            number: unique(),
        };
        let (sender, answer) = oneshot::channel();
        lock(&self.calls.made).insert(call, sender);
        let mut waiting = Waiting {
            cluster: self,
            holder,
            call,
            is_answered: false,
        };
        let asking = async {
            self.send(holder, &letter(call)).await.then_some(())?;
            answer.await.ok()
        };
        let answer = tokio::select! {
            biased;
            answer = asking => answer,
            () = self.lost_touch_with(holder) => None,
        };
        waiting.is_answered = answer.is_some();
        answer
    }

    pub(super) fn serve_take_over(&self, call: Call, retry: &RetryKey) {
        let seat = Answer::Seat(self.memory.seats.take_over(retry));
        self.post(call.from, &Letter::Answer(call, seat));
    }

    pub(super) fn serve_collect(self: &Arc<Self>, call: Call, ticket: Ticket) {
        let mut served = lock(&self.calls.served);
        if served.len() >= MAX_SERVED {
            return self.post(call.from, &Letter::Answer(call, Answer::End(PushEnd::Lost)));
        }
        if let Entry::Vacant(place) = served.entry(call) {
            let (cluster, given_up) = (
                self.clone(),
                place.insert(watch::Sender::new(())).subscribe(),
            );
            tokio::spawn(async move {
                let unused = cluster.deliver(call, &ticket, given_up).await;
                lock(&cluster.calls.served).remove(&call);
                if let Some(end) = unused {
                    let seats = &cluster.memory.seats;
                    let holder = seats.open(ticket, None);
                    seats.finish(holder, end, SECOND_OFFER).await;
                }
            });
        }
    }

    /// Gives the push's result back if it was sent and is certain not to be used.
    async fn deliver(
        &self,
        call: Call,
        ticket: &Ticket,
        mut given_up: watch::Receiver<()>,
    ) -> Option<PushEnd> {
        let collecting = self.memory.seats.collect(ticket, given_up.changed());
        let end = collecting.await.ok()?;
        self.post(call.from, &Letter::Answer(call, Answer::End(end.clone())));
        if matches!(end, PushEnd::TakenOver | PushEnd::Lost) {
            return None;
        }
        timeout(SILENCE, given_up.changed())
            .await
            .is_ok()
            .then_some(end)
    }
}

fn holder(ticket: &Ticket) -> Node {
    Node((u128::from_be_bytes(ticket.push) >> 64) as u64)
}
