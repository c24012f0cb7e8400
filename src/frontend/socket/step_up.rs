//! A PIN step-up over a connection.

use std::sync::Arc;

use postern_protocol::Login;

use super::{Peer, Refused};
use crate::{
    gateway::{Gateway, Origin},
    login::Reason,
};

pub async fn serve(
    request: Login,
    origin: Origin,
    _peer: &mut Peer,
    gateway: &Arc<Gateway>,
) -> Result<(), Refused> {
    Err(gateway
        .refuse(&origin, &request.user, Reason::MethodNotAllowed)
        .into())
}

pub async fn enrolled(_user: &str, _peer: &Peer, _gateway: &Gateway) -> Result<(), Refused> {
    Err(Refused::because("no PIN"))
}
