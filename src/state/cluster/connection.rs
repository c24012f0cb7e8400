//! Finds Redis, directly or through Sentinel or Redis Cluster, and connects.

use std::{fmt, time::Duration};

use postern_protocol::Secret;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo,
    FromRedisValue, IntoConnectionInfo, RedisConnectionInfo, RedisResult, TlsCertificates,
    aio::MultiplexedConnection, cluster::ClusterClient, cluster_async::ClusterConnection,
    io::tcp::TcpSettings,
};
use tokio::time::timeout;

use crate::text;

/// For a name look-up, both handshakes and the password. No login waits for this.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// Never empty.
    pub endpoints: Vec<Endpoint>,
    pub topology: Topology,
    pub database: u16,
    pub credentials: Credentials,
    pub tls: Option<Tls>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

/// What the endpoints are.
#[derive(Clone, Debug, PartialEq)]
pub enum Topology {
    Single,
    Sentinel {
        master: String,
        credentials: Credentials,
    },
    Cluster,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Credentials {
    pub username: Option<String>,
    pub password: Option<Secret>,
}

/// All in PEM form, which is how the `redis` crate takes them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tls {
    pub roots: Option<String>,
    /// A certificate chain and its key.
    pub identity: Option<(String, Secret)>,
}

/// Shared by every call, and cheap to clone.
#[derive(Clone)]
pub enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    pub async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }
}

impl Server {
    /// Where to connect: the master, or any member of a Redis Cluster.
    pub(super) async fn locate(&self) -> Result<Endpoint, String> {
        let Topology::Sentinel {
            master,
            credentials,
        } = &self.topology
        else {
            return self.endpoints.first().cloned().ok_or("no address".into());
        };
        let mut question = redis::cmd("SENTINEL");
        question.arg("GET-MASTER-ADDR-BY-NAME").arg(master);
        let mut errors = Vec::new();
        for sentinel in &self.endpoints {
            let answer = in_time(async {
                let mut connection = self.dial(sentinel, credentials, 0).await?;
                connection.query(&question).await
            });
            let error = match answer.await {
                Ok(Some((host, port))) => return Ok(Endpoint { host, port }),
                Ok(None) => format!("it knows no master called {master}"),
                Err(error) => error,
            };
            errors.push(format!("Sentinel {sentinel}: {error}"));
        }
        Err(errors.join("; "))
    }

    pub(super) async fn connect(&self, to: &Endpoint) -> Result<Connection, String> {
        if self.topology == Topology::Cluster {
            return in_time(self.dial_cluster()).await;
        }
        let connection = in_time(self.dial(to, &self.credentials, self.database)).await;
        connection.map_err(|error| format!("{to}: {error}"))
    }

    async fn dial(
        &self,
        to: &Endpoint,
        credentials: &Credentials,
        database: u16,
    ) -> RedisResult<Connection> {
        let info = self.info(to, credentials, database)?;
        let client = match &self.tls {
            Some(tls) => Client::build_with_tls(info, tls.certificates())?,
            None => Client::open(info)?,
        };
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        connection.await.map(Connection::Single)
    }

    async fn dial_cluster(&self) -> RedisResult<Connection> {
        let seeds = self.endpoints.iter();
        let seeds = seeds.map(|seed| self.info(seed, &self.credentials, 0));
        let mut builder = ClusterClient::builder(seeds.collect::<RedisResult<Vec<_>>>()?)
            .tcp_settings(tcp())
            // Enough to follow a slot that has moved.
            .retries(2)
            .min_retry_wait(10)
            .max_retry_wait(50);
        if let Some(tls) = &self.tls {
            builder = builder.certs(tls.certificates());
        }
        let connection = builder.build()?.get_async_connection().await;
        connection.map(Connection::Cluster)
    }

    fn info(
        &self,
        Endpoint { host, port }: &Endpoint,
        credentials: &Credentials,
        database: u16,
    ) -> RedisResult<ConnectionInfo> {
        let address = match self.tls {
            Some(_) => ConnectionAddr::TcpTls {
                host: host.clone(),
                port: *port,
                insecure: false,
                tls_params: None,
            },
            None => ConnectionAddr::Tcp(host.clone(), *port),
        };
        let mut login = RedisConnectionInfo::default()
            .set_db(database.into())
            .set_skip_set_lib_name();
        if let Some(username) = &credentials.username {
            login = login.set_username(username);
        }
        if let Some(password) = &credentials.password {
            login = login.set_password(password.expose());
        }
        let info = address.into_connection_info()?;
        Ok(info.set_redis_settings(login).set_tcp_settings(tcp()))
    }
}

impl Tls {
    fn certificates(&self) -> TlsCertificates {
        TlsCertificates {
            root_cert: self.roots.clone().map(String::into_bytes),
            client_tls: self.identity.as_ref().map(|(chain, key)| ClientTlsConfig {
                client_cert: chain.as_str().into(),
                client_key: key.expose().into(),
            }),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (host, port) = (text::clean(&self.host, 253), self.port);
        if host.contains(':') {
            write!(f, "[{host}]:{port}")
        } else {
            write!(f, "{host}:{port}")
        }
    }
}

fn tcp() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

async fn in_time<T>(call: impl Future<Output = RedisResult<T>>) -> Result<T, String> {
    within(CONNECT_TIMEOUT, call).await
}

/// The error is fit for a log or a terminal.
pub async fn within<T>(
    limit: Duration,
    call: impl Future<Output = RedisResult<T>>,
) -> Result<T, String> {
    match timeout(limit, call).await {
        Ok(result) => result.map_err(|error| text::clean(&error.to_string(), 300)),
        Err(_) => Err(format!(
            "no answer within {}",
            humantime::format_duration(limit)
        )),
    }
}
