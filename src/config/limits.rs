//! `[limits]`.

use std::num::NonZeroU32;

use serde::Deserialize;
use toml::Spanned;

use super::{
    Problem,
    values::{self, Period, positive},
};
use crate::limits::{Limits, Rate};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    attempts: Option<values::Rate>,
    pushes: Option<values::Rate>,
    wrong_passwords: Option<values::Rate>,
    failures: Option<NonZeroU32>,
    lockout: Option<Spanned<Period>>,
    max_lockout: Option<Spanned<Period>>,
    challenge_ttl: Option<Spanned<Period>>,
    max_users: Option<NonZeroU32>,
}

impl Section {
    pub fn load(self) -> Result<Limits, Problem> {
        let default = Limits::default();
        let rate = |given: Option<values::Rate>, default| {
            given.map_or(default, |rate| Rate {
                burst: rate.count,
                per: rate.per,
            })
        };
        let lockout = positive(self.lockout, default.lockout)?;
        if let Some(cap) = self
            .max_lockout
            .as_ref()
            .filter(|cap| cap.get_ref().0 < lockout)
        {
            return Err(Problem::at(cap, "`max_lockout` is shorter than `lockout`")
                .fix("raise it, or leave it out"));
        }
        Ok(Limits {
            attempts: rate(self.attempts, default.attempts),
            pushes: rate(self.pushes, default.pushes),
            wrong_passwords: rate(self.wrong_passwords, default.wrong_passwords),
            failures: self.failures.map_or(default.failures, NonZeroU32::get),
            lockout,
            max_lockout: positive(self.max_lockout, default.max_lockout.max(lockout))?,
            challenge_ttl: positive(self.challenge_ttl, default.challenge_ttl)?,
            max_users: self
                .max_users
                .map_or(default.max_users, |max| max.get() as usize),
        })
    }
}
