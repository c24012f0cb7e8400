//! tiqr logins in progress.

use postern_protocol::Secret;

use super::{Gateway, Origin};
use crate::{login::Offer, second_factor::local, user_name::UserName};

impl Gateway {
    pub(super) async fn offer_tiqr(&self, _user: &UserName, _origin: &Origin) -> Option<Offer> {
        None
    }

    pub(super) async fn collect_tiqr(&self, _offer: &Offer) -> bool {
        false
    }

    pub(super) async fn check_tiqr(
        &self,
        _user: &UserName,
        _offer: &Offer,
        _code: &Secret,
    ) -> Result<bool, local::Error> {
        Ok(false)
    }

    pub(super) async fn withdraw_tiqr(&self, _offer: &Offer) {}
}
