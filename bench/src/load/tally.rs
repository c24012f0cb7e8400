//! What became of a load's logins.

use std::{fmt, iter::Sum, time::Duration};

#[derive(Default)]
pub struct Tally {
    pub logins: u64,
    /// Right logins that got in.
    pub accepted: u64,
    /// Right logins that did not.
    pub turned_away: u64,
    /// Those of `turned_away` that had answered a challenge.
    pub turned_away_halfway: u64,
    /// Wrong logins that were refused.
    pub kept_out: u64,
    pub false_accepts: u64,
    pub unanswered: u64,
    /// Replies that were malformed or wrongly signed.
    pub invalid: u64,
    pub elapsed: Duration,
    /// Of each accepted login, from its first request to its last reply.
    pub latencies: Vec<Duration>,
}

impl Tally {
    /// Whether every login got the verdict that it deserved.
    pub fn is_flawless(&self) -> bool {
        self.logins > 0 && self.accepted + self.kept_out == self.logins && self.invalid == 0
    }

    /// The time within which `percent` of the accepted logins were done.
    pub fn latency(&mut self, percent: usize) -> Duration {
        let rank = (self.latencies.len() * percent).div_ceil(100).max(1);
        *self.latencies.select_nth_unstable(rank - 1).1
    }
}

/// Of loads that ran side by side.
impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            logins: a.logins + b.logins,
            accepted: a.accepted + b.accepted,
            turned_away: a.turned_away + b.turned_away,
            turned_away_halfway: a.turned_away_halfway + b.turned_away_halfway,
            kept_out: a.kept_out + b.kept_out,
            false_accepts: a.false_accepts + b.false_accepts,
            unanswered: a.unanswered + b.unanswered,
            invalid: a.invalid + b.invalid,
            elapsed: a.elapsed.max(b.elapsed),
            latencies: [a.latencies, b.latencies].concat(),
        })
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.accepted, "accepted"),
            (self.turned_away, "turned away"),
            (self.turned_away_halfway, "of them halfway"),
            (self.kept_out, "kept out"),
            (self.false_accepts, "false accepts"),
            (self.unanswered, "unanswered"),
            (self.invalid, "invalid replies"),
        ];
        let counts = counts.map(|(count, what)| format!("{count} {what}"));
        write!(f, "{} logins: {}", self.logins, counts.join(", "))
    }
}
