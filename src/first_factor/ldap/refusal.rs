//! What a directory's failures mean for a login.

use super::connection::{Fault, REFERRAL, UNAVAILABLE};
use crate::{
    first_factor::{Denial, OVERLOADED},
    shortage::is_shortage,
};

/// A failure before the password was sent, after which the next server is tried.
#[derive(Debug, thiserror::Error)]
pub enum Setback {
    #[error("{0}")]
    Probe(Fault),
    #[error("searching: {0}")]
    Search(Fault),
}

impl Setback {
    /// `None` if the server is down: only that can be no user's doing.
    pub fn refusal(&self) -> Option<Denial> {
        match self {
            Self::Probe(Fault::Io(error)) if is_shortage(error) => Some(OVERLOADED),
            // Anyone can lock postern's account out, by guessing at its password.
            Self::Probe(Fault::Answer(result)) if result.rc != UNAVAILABLE => {
                Some(Denial::Refused("directory_refused_postern"))
            }
            Self::Probe(_) => None,
            Self::Search(fault) if fault.code() == Some(REFERRAL) => {
                Some(Denial::Refused("directory_referral"))
            }
            Self::Search(_) => Some(Denial::Refused("directory_error")),
        }
    }
}

impl Fault {
    /// Whether the server works, and only declined this request.
    pub(super) fn is_about_the_request(&self) -> bool {
        const BUSY: u32 = 51;
        self.code()
            .is_some_and(|code| !matches!(code, BUSY | UNAVAILABLE))
    }
}

/// From the text that came with `invalidCredentials`.
pub fn of_credentials(text: &str) -> Denial {
    account_state(text).map_or(Denial::Wrong("wrong_password"), Denial::Refused)
}

/// Active Directory puts a Windows error code in its text: `..., data 533, v4563`.
fn account_state(text: &str) -> Option<&'static str> {
    let (_, rest) = text.split_once(", data ")?;
    Some(match rest.split(',').next()? {
        "530" => "outside_logon_hours",
        "531" => "workstation_not_allowed",
        "532" => "password_expired",
        "533" => "account_disabled",
        "701" => "account_expired",
        "773" => "password_must_change",
        "775" => "account_locked",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use std::io;

    use nix::errno::Errno;

    use super::*;

    #[test]
    fn a_windows_code_gives_the_reason() {
        let denial = |code| {
            of_credentials(&format!(
                "80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data {code}, v4563"
            ))
        };
        assert_eq!(denial("532"), Denial::Refused("password_expired"));
        assert_eq!(denial("52e"), Denial::Wrong("wrong_password"));
        assert_eq!(denial("5320"), Denial::Wrong("wrong_password"));
    }

    #[test]
    fn neither_our_own_shortage_nor_a_slow_search_is_an_outage() {
        let probe = |errno: Errno| Setback::Probe(io::Error::from(errno).into()).refusal();
        assert_eq!(probe(Errno::ECONNREFUSED), None);
        assert_eq!(probe(Errno::EMFILE), Some(OVERLOADED));
        assert_eq!(Setback::Probe(Fault::Silent).refusal(), None);
        assert!(Setback::Search(Fault::Silent).refusal().is_some());
    }
}
