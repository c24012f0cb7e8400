//! One connection to one server, with a time limit on each step.

use std::{collections::HashMap, io, time::Duration};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchEntry, StdStream,
};
use tokio::net::TcpStream;
use url::Url;

use super::{Dn, Settings, starttls};
use crate::text;

// Result codes, from RFC 4511 §4.1.9.
const SUCCESS: u32 = 0;
const SIZE_LIMIT_EXCEEDED: u32 = 4;
pub const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
pub const INVALID_CREDENTIALS: u32 = 49;
pub const UNAVAILABLE: u32 = 52;

pub struct Connection {
    ldap: Ldap,
    timeout: Duration,
}

pub struct Entry {
    pub dn: Dn,
    pub attributes: HashMap<String, Vec<String>>,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{}", text::root_cause(.0))]
    Io(#[from] io::Error),
    #[error("no answer in time")]
    Silent,
    #[error("the server answered {}", text::clean(&.0.to_string(), 300))]
    Answer(Box<LdapResult>),
    #[error("the search found too many entries")]
    TooMany,
}

impl Connection {
    pub async fn open(url: &Url, settings: &Settings) -> Result<Self, Fault> {
        let port = if url.scheme() == "ldaps" { 636 } else { 389 };
        let host = url.host_str().unwrap_or_default();
        let address = format!("{host}:{}", url.port().unwrap_or(port));
        let (driver, ldap) = within(settings.timeout, async {
            let mut stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            let mut url = url.clone();
            if settings.starttls && url.scheme() == "ldap" {
                starttls::negotiate(&mut stream).await?;
                url = Url::parse(&format!("ldaps://{host}")).map_err(io::Error::other)?;
            }
            let options = LdapConnSettings::new()
                .set_config(settings.tls.clone())
                .set_std_stream(StdStream::Tcp(stream.into_std()?));
            Ok(LdapConnAsync::from_url_with_settings(options, &url).await?)
        })
        .await?;
        // It ends with `ldap`, and its failure is that of the next operation.
        tokio::spawn(driver.drive());
        let timeout = settings.timeout;
        Ok(Self { ldap, timeout })
    }

    /// Becomes postern's own account. This names no user, so it is also the probe.
    pub async fn sign_in(&mut self, settings: &Settings) -> Result<(), Fault> {
        match &settings.account {
            Some((dn, password)) => self.bind(dn, password.expose()).await,
            None => self.bind("", "").await,
        }
    }

    pub async fn bind(&mut self, dn: &str, password: &str) -> Result<(), Fault> {
        within(self.timeout, async {
            self.ldap.simple_bind(dn, password).await?.success()?;
            Ok(())
        })
        .await
    }

    /// The entries in and below `base`, unless there are more than `limit`.
    pub async fn search(
        &mut self,
        base: &Dn,
        filter: &str,
        attributes: &[&str],
        limit: usize,
    ) -> Result<Vec<Entry>, Fault> {
        let found = self.collect(base, Scope::Subtree, filter, attributes, limit);
        found.await
    }

    /// Whether the entry exists and passes `filter`.
    pub async fn matches(&mut self, dn: &Dn, filter: &str) -> Result<bool, Fault> {
        match self.collect(dn, Scope::Base, filter, &["1.1"], 1).await {
            Ok(entries) => Ok(!entries.is_empty()),
            Err(fault) if matches!(fault.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => Ok(false),
            Err(fault) => Err(fault),
        }
    }

    async fn collect(
        &mut self,
        base: &Dn,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
        limit: usize,
    ) -> Result<Vec<Entry>, Fault> {
        // The server stops one past the limit, and we stop if it does not.
        let size = i32::try_from(limit + 1).unwrap_or(i32::MAX);
        let ldap = self
            .ldap
            .with_search_options(ldap3::SearchOptions::new().sizelimit(size));
        within(self.timeout, async {
            let search = ldap.streaming_search(base.as_str(), scope, filter, attributes);
            let mut stream = search.await?;
            let mut entries = Vec::new();
            while let Some(item) = stream.next().await? {
                // Active Directory adds references to every search from a domain's root.
                // To follow one would give passwords to a server that nobody listed.
                if item.is_ref() || item.is_intermediate() {
                    continue;
                }
                if entries.len() > limit {
                    return Err(Fault::TooMany);
                }
                entries.push(Entry::new(SearchEntry::construct(item))?);
            }
            let result = stream.finish().await;
            match result.rc {
                SUCCESS if entries.len() <= limit => Ok(entries),
                SUCCESS | SIZE_LIMIT_EXCEEDED => Err(Fault::TooMany),
                _ => Err(Fault::Answer(result.into())),
            }
        })
        .await
    }
}

async fn within<T>(
    limit: Duration,
    step: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    let done = tokio::time::timeout(limit, step).await;
    done.unwrap_or(Err(Fault::Silent))
}

impl Entry {
    fn new(entry: SearchEntry) -> io::Result<Self> {
        // A bind as the empty DN could pass for an anonymous one.
        let dn = Dn::parse(&entry.dn).filter(|_| !entry.dn.is_empty());
        Ok(Self {
            dn: dn.ok_or_else(|| io::Error::other("the server sent a malformed DN"))?,
            attributes: entry.attrs,
        })
    }

    /// Ignores options, such as the `;range=` that Active Directory puts on a long list.
    pub fn values(&self, attribute: &str) -> impl Iterator<Item = &str> {
        let named = move |description: &str| {
            let name = description.split(';').next();
            name.is_some_and(|name| name.eq_ignore_ascii_case(attribute))
        };
        let attributes = self.attributes.iter();
        attributes
            .filter(move |(description, _)| named(description))
            .flat_map(|(_, values)| values.iter().map(String::as_str))
    }
}

impl Fault {
    /// The result code, if the server answered.
    pub fn code(&self) -> Option<u32> {
        match self {
            Self::Answer(result) => Some(result.rc),
            _ => None,
        }
    }
}

impl From<LdapError> for Fault {
    fn from(error: LdapError) -> Self {
        match error {
            LdapError::LdapResult { result } => Self::Answer(result.into()),
            LdapError::OpSend { .. } | LdapError::ResultRecv { .. } | LdapError::EndOfStream => {
                Self::Io(io::Error::other("the server closed the connection"))
            }
            other => Self::Io(other.into()),
        }
    }
}
