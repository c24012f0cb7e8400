//! HTTP to a SecurEnvoy server, with reqwest's risky defaults turned off.

use std::time::Duration;

use reqwest::{ClientBuilder, Response, redirect, retry};
use zeroize::Zeroizing;

use super::{Settings, resolver::Resolver};
use crate::text;

/// Well below IIS's two minutes, so that the server does not close a connection
/// just as a request that cannot be repeated goes out on it.
const IDLE: Duration = Duration::from_secs(30);
const MAX_IDLE: usize = 128;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the reply is longer than {0} bytes")]
    TooLong(usize),
    #[error("the reply was cut short: {0}")]
    Cut(String),
}

/// A client that sends a request once, to the server named, and nowhere else.
/// The caller sets the time limit of the whole request.
pub fn builder(settings: &Settings) -> ClientBuilder {
    reqwest::Client::builder()
        .tls_backend_preconfigured(settings.tls.clone())
        .dns_resolver(Resolver::system())
        .no_proxy()
        .redirect(redirect::Policy::none())
        .retry(retry::never())
        .http1_only()
        .http1_title_case_headers()
        // Leaves time to try the next server.
        .connect_timeout(settings.timeout / 2)
        .pool_idle_timeout(IDLE)
        .pool_max_idle_per_host(MAX_IDLE)
}

pub async fn body(mut response: Response, max: usize) -> Result<Zeroizing<Vec<u8>>, BodyError> {
    let mut body = Zeroizing::new(Vec::new());
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|e| BodyError::Cut(describe(e)))?
    {
        if body.len() + chunk.len() > max {
            return Err(BodyError::TooLong(max));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// What went wrong, without the URL, whose query may hold a passcode.
pub fn describe(error: reqwest::Error) -> String {
    text::clean(&text::root_cause(&error.without_url()), 300)
}
