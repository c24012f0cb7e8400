//! A bounded LRU of expiring values, which no one user or client can fill.

use std::{collections::HashMap, hash::RandomState};

use lru::LruCache;
use zeroize::Zeroizing;

use super::Id;
use crate::{clock::Time, user_name::UserKey};

/// A user's next value replaces their oldest.
const PER_USER: usize = 16;

/// Whose share a value counts against.
#[derive(Clone, Copy, Debug, Default)]
pub struct Owner<'a> {
    pub user: Option<UserKey>,
    pub client: Option<&'a str>,
}

/// The client has used up its half of the shelf, or Redis failed during the write.
#[derive(Debug, PartialEq, Eq)]
pub struct Full;

struct Item {
    bytes: Zeroizing<Vec<u8>>,
    expires: Time,
    user: Option<UserKey>,
    client: Option<String>,
}

pub(super) struct Items {
    capacity: usize,
    items: LruCache<Id, Item, RandomState>,
    by_user: HashMap<UserKey, Vec<Id>>,
    by_client: HashMap<String, usize>,
}

impl Items {
    pub fn new(capacity: usize) -> Self {
        let items = LruCache::unbounded_with_hasher(RandomState::new());
        Self {
            capacity,
            items,
            by_user: HashMap::new(),
            by_client: HashMap::new(),
        }
    }

    /// Gives the values that had to go before their time.
    pub fn put(
        &mut self,
        id: Id,
        bytes: Zeroizing<Vec<u8>>,
        expires: Time,
        owner: Owner,
        now: Time,
    ) -> Result<Vec<Id>, Full> {
        self.remove(&id);
        let mut displaced = Vec::new();
        self.expire(now);
        let own = owner.user.and_then(|user| self.by_user.get(&user));
        if let Some(oldest) = own.filter(|own| own.len() >= PER_USER).map(|own| own[0]) {
            self.remove(&oldest);
            displaced.push(oldest);
        }
        if let Some(client) = owner.client {
            let held = self.by_client.entry(client.into()).or_default();
            if *held >= self.capacity / 2 {
                return Err(Full);
            }
            *held += 1;
        }
        if self.items.len() >= self.capacity
            && let Some((&oldest, _)) = self.items.peek_lru()
        {
            self.remove(&oldest);
            displaced.push(oldest);
        }
        if let Some(user) = owner.user {
            self.by_user.entry(user).or_default().push(id);
        }
        self.items.put(
            id,
            Item {
                bytes,
                expires,
                user: owner.user,
                client: owner.client.map(Into::into),
            },
        );
        Ok(displaced)
    }

    pub fn get(&self, id: &Id, now: Time) -> Option<&[u8]> {
        self.items
            .peek(id)
            .filter(|item| item.expires > now)
            .map(|item| &item.bytes[..])
    }

    pub fn take(&mut self, id: &Id, now: Time) -> Option<Zeroizing<Vec<u8>>> {
        self.remove(id)
            .filter(|item| item.expires > now)
            .map(|item| item.bytes)
    }

    pub fn count(&mut self, now: Time) -> usize {
        self.expire(now);
        self.items.len()
    }

    fn expire(&mut self, now: Time) {
        while let Some((&id, _)) = self
            .items
            .peek_lru()
            .filter(|(_, item)| item.expires <= now)
        {
            self.remove(&id);
        }
    }

    fn remove(&mut self, id: &Id) -> Option<Item> {
        let item = self.items.pop(id)?;
        if let Some(user) = item.user
            && let Some(own) = self.by_user.get_mut(&user)
        {
            own.retain(|other| other != id);
            if own.is_empty() {
                self.by_user.remove(&user);
            }
        }
        if let Some(client) = &item.client
            && let Some(held) = self.by_client.get_mut(client)
        {
            *held -= 1;
            if *held == 0 {
                self.by_client.remove(client);
            }
        }
        Some(item)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Time = Time::from_secs(0);
    const END: Time = Time::from_secs(120);

    fn put(items: &mut Items, id: u8, user: u8, client: &str, now: Time) -> Result<(), Full> {
        let owner = Owner {
            user: Some(UserKey([user; 16])),
            client: Some(client),
        };
        items
            .put(
                [id; 16],
                vec![id].into(),
                now + END.since(START),
                owner,
                now,
            )
            .map(drop)
    }

    #[test]
    fn a_value_is_taken_once_and_not_after_its_time() {
        let items = &mut Items::new(100);
        put(items, 1, 1, "a", START).unwrap();
        put(items, 2, 1, "a", START).unwrap();
        assert_eq!(
            items.take(&[1; 16], Time::from_secs(119)),
            Some(vec![1].into())
        );
        assert_eq!(items.take(&[1; 16], Time::from_secs(119)), None);
        assert_eq!(items.take(&[2; 16], END), None);
        assert!(items.by_user.is_empty() && items.by_client.is_empty());
    }

    #[test]
    fn one_user_pushes_out_only_their_own_values() {
        let items = &mut Items::new(40);
        put(items, 0, 0, "a", START).unwrap();
        (1..=200).for_each(|id| put(items, id, 1, "a", START).unwrap());
        assert!(items.get(&[0; 16], START).is_some());
        assert_eq!(items.count(START), 1 + PER_USER);
    }

    #[test]
    fn one_client_gets_half_until_its_values_expire() {
        let items = &mut Items::new(10);
        (0..5).for_each(|id| put(items, id, id, "a", START).unwrap());
        assert_eq!(put(items, 5, 5, "a", START), Err(Full));
        assert_eq!(put(items, 5, 5, "b", START), Ok(()));
        assert_eq!(put(items, 6, 6, "a", END), Ok(()));
    }

    #[test]
    fn a_full_shelf_drops_its_oldest_value() {
        let items = &mut Items::new(10);
        (0..11).for_each(|id| put(items, id, id, &id.to_string(), START).unwrap());
        assert_eq!(items.get(&[0; 16], START), None);
        assert_eq!(items.count(START), 10);
    }
}
