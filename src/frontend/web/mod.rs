//! The pages that people see, and the endpoints that the tiqr app calls.

mod visitors;

use std::{net::SocketAddr, sync::Arc};

use governor::Quota;
use ipnet::IpNet;
use rustls::ServerConfig;

use crate::second_factor::local::tiqr::Site;

#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: SocketAddr,
    pub site: Site,
    pub tls: Option<Arc<ServerConfig>>,
    /// Those whose `X-Forwarded-For` is believed.
    pub proxies: Vec<IpNet>,
    /// Requests from one address.
    pub rate: Quota,
}
