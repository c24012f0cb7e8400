//! Where a push in the background meets the one login that may have its result.

use std::{collections::HashMap, sync::Mutex, time::Duration};

use tokio::sync::watch;

use super::{Id, lock};
use crate::{
    login::{PushEnd, Ticket},
    random,
};

/// Equal for requests that are one device's retries of one login.
pub type RetryKey = [u8; 32];

#[derive(Default)]
pub struct Pushes(Mutex<Registry>);

#[derive(Default)]
struct Registry {
    slots: HashMap<Id, watch::Sender<Slot>>,
    /// Pushes that a request is waiting on, and that its retry may take over.
    open_to: HashMap<RetryKey, Id>,
}

struct Slot {
    /// Of all the tickets to this push, the one that counts.
    seat: Id,
    retry: Option<RetryKey>,
    end: Option<PushEnd>,
}

/// The end that the task making the call holds.
pub struct Holder {
    push: Id,
    slot: watch::Receiver<Slot>,
}

impl Pushes {
    pub async fn open(&self, retry: Option<RetryKey>) -> (Ticket, Holder) {
        let ticket = Ticket {
            push: random::bytes(),
            seat: random::bytes(),
        };
        let (sender, slot) = watch::channel(Slot {
            seat: ticket.seat,
            retry,
            end: None,
        });
        let mut registry = lock(&self.0);
        registry.slots.insert(ticket.push, sender);
        registry
            .open_to
            .extend(retry.map(|retry| (retry, ticket.push)));
        (
            ticket,
            Holder {
                push: ticket.push,
                slot,
            },
        )
    }

    /// Takes a push over from the request that is waiting on it.
    pub async fn take_over(&self, retry: &RetryKey) -> Option<Ticket> {
        let registry = lock(&self.0);
        let ticket = Ticket {
            push: *registry.open_to.get(retry)?,
            seat: random::bytes(),
        };
        registry
            .slots
            .get(&ticket.push)?
            .send_modify(|slot| slot.seat = ticket.seat);
        Some(ticket)
    }

    /// Waits for the push's end and takes it, unless `give_up` comes first.
    pub async fn collect<T>(
        &self,
        ticket: &Ticket,
        give_up: impl Future<Output = T>,
    ) -> Result<PushEnd, T> {
        let Some(mut slot) = self.watch(ticket) else {
            return Ok(PushEnd::Lost);
        };
        let gave_up = tokio::select! {
            biased;
            _ = slot.wait_for(|slot| slot.seat != ticket.seat || slot.end.is_some()) => None,
            why = give_up => Some(why),
        };
        let mut registry = lock(&self.0);
        if slot.borrow().seat != ticket.seat {
            return Ok(PushEnd::TakenOver);
        }
        let end = slot.borrow().end.clone();
        registry.close_to_retries(&ticket.push);
        match (end, gave_up) {
            (None, Some(why)) => Err(why),
            (end, _) => Ok(registry
                .slots
                .remove(&ticket.push)
                .and(end)
                .unwrap_or(PushEnd::Lost)),
        }
    }

    /// Whether the push ends without having been sent. Takes nothing.
    pub async fn goes_nowhere(&self, ticket: &Ticket) -> bool {
        let Some(mut slot) = self.watch(ticket) else {
            return false;
        };
        let ended = slot.wait_for(|slot| slot.end.is_some()).await;
        ended.is_ok_and(|slot| slot.end.as_ref().is_some_and(PushEnd::went_nowhere))
    }

    /// Stops the call, for a login that has got in another way.
    pub async fn cancel(&self, ticket: &Ticket) {
        lock(&self.0).remove(&ticket.push);
    }

    /// Offers the push's end to its login for `linger`.
    pub async fn finish(&self, mut holder: Holder, end: PushEnd, linger: Duration) {
        if let Some(slot) = lock(&self.0).slots.get(&holder.push) {
            slot.send_modify(|slot| slot.end = Some(end));
        }
        let _ = tokio::time::timeout(linger, holder.cancelled()).await;
        lock(&self.0).remove(&holder.push);
    }

    fn watch(&self, ticket: &Ticket) -> Option<watch::Receiver<Slot>> {
        Some(lock(&self.0).slots.get(&ticket.push)?.subscribe())
    }
}

impl Registry {
    fn close_to_retries(&mut self, push: &Id) {
        let retry = self.slots.get(push).and_then(|slot| slot.borrow().retry);
        if let Some(retry) = retry.filter(|retry| self.open_to.get(retry) == Some(push)) {
            self.open_to.remove(&retry);
        }
    }

    fn remove(&mut self, push: &Id) {
        self.close_to_retries(push);
        self.slots.remove(push);
    }
}

impl Holder {
    /// Returns once no login wants the result.
    pub async fn cancelled(&mut self) {
        let _ = self.slot.wait_for(|_| false).await;
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use tokio::join;

    use super::*;

    const RETRY: RetryKey = [7; 32];
    const LINGER: Duration = Duration::from_secs(120);

    #[tokio::test(start_paused = true)]
    async fn one_approval_admits_only_the_newest_request() {
        let pushes = Pushes::default();
        let (old, holder) = pushes.open(Some(RETRY)).await;
        assert_eq!(pushes.take_over(&[8; 32]).await, None);
        let (old_end, new_end, ()) = join!(
            biased;
            pushes.collect(&old, pending::<()>()),
            async { pushes.collect(&pushes.take_over(&RETRY).await.unwrap(), pending::<()>()).await },
            pushes.finish(holder, PushEnd::Approved, LINGER),
        );
        assert_eq!(
            (old_end, new_end),
            (Ok(PushEnd::TakenOver), Ok(PushEnd::Approved))
        );
        assert_eq!(
            pushes.collect(&old, pending::<()>()).await,
            Ok(PushEnd::Lost)
        );
        assert_eq!(pushes.take_over(&RETRY).await, None);
    }

    #[tokio::test(start_paused = true)]
    async fn after_its_request_gave_up_only_the_ticket_collects_a_push() {
        let pushes = Pushes::default();
        let (ticket, holder) = pushes.open(Some(RETRY)).await;
        assert_eq!(pushes.collect(&ticket, ready(())).await, Err(()));
        assert_eq!(pushes.take_over(&RETRY).await, None);
        let finish = pushes.finish(holder, PushEnd::Approved, LINGER);
        assert_eq!(
            join!(biased; finish, pushes.collect(&ticket, ready(()))).1,
            Ok(PushEnd::Approved)
        );
    }

    #[tokio::test(start_paused = true)]
    async fn an_approval_that_nobody_collects_expires() {
        let pushes = Pushes::default();
        let (ticket, holder) = pushes.open(Some(RETRY)).await;
        pushes.finish(holder, PushEnd::Approved, LINGER).await;
        assert_eq!(
            pushes.collect(&ticket, pending::<()>()).await,
            Ok(PushEnd::Lost)
        );
        assert!(lock(&pushes.0).open_to.is_empty());
    }
}
