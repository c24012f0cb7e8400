//! What outlives one request: users' budgets, pending logins, pushes and used codes.

mod pushes;
mod shelf;

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

pub use pushes::{Holder, Pushes, RetryKey};
pub use shelf::{Full, Owner};

use crate::{
    clock::Time,
    limits::{Applied, Denied, Limits, Op, Strikes, Table},
    user_name::{UserKey, UserName},
};

/// An unguessable name for a stored value.
pub type Id = [u8; 16];

/// A kind of short-lived value, and how many of them may be kept.
#[derive(Clone, Copy, Debug)]
pub struct Shelf {
    pub name: &'static str,
    pub capacity: usize,
}

#[derive(Default)]
pub struct State {
    table: Mutex<Table>,
    shelves: Mutex<HashMap<&'static str, shelf::Items>>,
    pub pushes: Pushes,
}

impl State {
    pub fn is_shared(&self) -> bool {
        false
    }

    /// Applies `op` to the user's budget, atomically.
    pub async fn apply(&self, user: &UserName, op: Op, limits: &Limits) -> Result<Applied, Denied> {
        lock(&self.table).apply(user.key(), user.as_str(), op, limits, Time::steady())
    }

    pub fn restore(&self, key: UserKey, name: &str, strikes: Strikes) {
        lock(&self.table).restore(key, name, strikes);
    }

    /// Each user who is locked out, and for how much longer.
    pub async fn locked(&self) -> Vec<(String, Duration)> {
        let table = lock(&self.table);
        table
            .locked(Time::steady())
            .map(|(_, name, left)| (name.into(), left))
            .collect()
    }

    /// Stores `value` for `ttl`, in place of any that `id` had.
    pub async fn put(
        &self,
        shelf: Shelf,
        id: Id,
        value: &impl Serialize,
        ttl: Duration,
        owner: Owner<'_>,
    ) -> Result<(), Full> {
        let bytes = Zeroizing::new(serde_json::to_vec(value).map_err(|_| Full)?);
        let now = Time::steady();
        self.with(shelf, |items| items.put(id, bytes, now + ttl, owner, now))
    }

    pub async fn get<T: DeserializeOwned>(&self, shelf: Shelf, id: &Id) -> Option<T> {
        self.with(shelf, |items| {
            serde_json::from_slice(items.get(id, Time::steady())?).ok()
        })
    }

    /// Of all who ask for one value, only one gets it.
    pub async fn take<T: DeserializeOwned>(&self, shelf: Shelf, id: &Id) -> Option<T> {
        serde_json::from_slice(&self.with(shelf, |items| items.take(id, Time::steady()))?).ok()
    }

    /// Whether this node holds the value.
    pub fn holds(&self, shelf: Shelf, id: &Id) -> bool {
        self.with(shelf, |items| items.get(id, Time::steady()).is_some())
    }

    pub async fn count(&self, shelf: Shelf) -> usize {
        self.with(shelf, |items| items.count(Time::steady()))
    }

    /// Tells other nodes that a code is spent. False if one of them had spent it.
    pub async fn spend(&self, _: &UserName, _: &[u8; 32], _: Duration, _: &Limits) -> bool {
        true
    }

    fn with<T>(&self, shelf: Shelf, use_it: impl FnOnce(&mut shelf::Items) -> T) -> T {
        let mut shelves = lock(&self.shelves);
        use_it(
            shelves
                .entry(shelf.name)
                .or_insert_with(|| shelf::Items::new(shelf.capacity)),
        )
    }
}

/// One login's panic must not end all the others.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
