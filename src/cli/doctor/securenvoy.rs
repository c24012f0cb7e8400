//! Each SecurEnvoy server, one layer at a time, so that a fault is named where it lies.

use std::{io, sync::Arc, time::Duration};

use rustls::{CertificateError, pki_types::ServerName};
use tokio::{
    net::{TcpStream, lookup_host},
    time::{sleep, timeout},
};
use tokio_rustls::TlsConnector;
use url::Url;

use super::Report;
use crate::{
    config::Config,
    random,
    second_factor::securenvoy::{Answer, Error, Health, SecurEnvoy, Settings, is_vulnerable},
};

const TOPIC: &str = "securenvoy";

/// What is wrong, and its fix.
type Fault = (String, &'static str);

pub async fn check(config: &Config, report: &mut Report) {
    let Some(settings) = &config.gateway.securenvoy else {
        return;
    };
    for url in &settings.servers {
        if let Err((fault, fix)) = check_server(url, settings, report).await {
            report.fail(TOPIC, format!("{url}: {fault}"), fix);
        }
    }
}

async fn check_server(url: &Url, settings: &Settings, report: &mut Report) -> Result<(), Fault> {
    let reached = reach(url, settings).await?;
    let alone = Settings {
        servers: vec![url.clone()],
        // A server may keep a push for nobody waiting, as if a phone rang.
        push_timeout: settings.timeout,
        ..settings.clone()
    };
    let server = SecurEnvoy::start(alone, None).map_err(|e| (e.to_string(), "try again"))?;
    let version = version(&server).await?;
    report.ok(TOPIC, format!("{url}: {reached}; version {version}"));
    if is_vulnerable(&version) {
        let message = format!("{url}: version {version} has published weaknesses (CVE-2025-30236)");
        report.warn(TOPIC, message, "upgrade SecurEnvoy to 9.4.515 or later");
    }
    ask_about_nobody(&server).await?;
    report.ok(
        TOPIC,
        format!("{url}: gives no yes for a user who cannot exist"),
    );
    Ok(())
}

/// Goes through the name, the connection and the certificate.
async fn reach(url: &Url, settings: &Settings) -> Result<String, Fault> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let port = url.port_or_known_default().unwrap_or_default();
    let addresses: Vec<_> = within(settings.timeout, lookup_host((host, port)))
        .await
        .map_err(|e| {
            (
                format!("the name does not resolve: {e}"),
                "check its spelling, and DNS",
            )
        })?
        .collect();
    let stream = within(settings.timeout, TcpStream::connect(&addresses[..]))
        .await
        .map_err(|e| {
            (
                format!("no connection: {e}"),
                "check that it runs, the port, and any firewall",
            )
        })?;
    let peer = stream
        .peer_addr()
        .map_or(host.into(), |peer| peer.ip().to_string());
    if url.scheme() != "https" {
        return Ok(format!("reached at {peer}, without TLS"));
    }
    let handshake = async {
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        TlsConnector::from(Arc::new(settings.tls.clone()))
            .connect(name, stream)
            .await
    };
    match within(settings.timeout, handshake).await {
        Ok(_) => Ok(format!("reached at {peer}, with a good certificate")),
        Err(error) => Err((format!("TLS failed: {error}"), tls_fix(&error))),
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await?
}

fn tls_fix(error: &io::Error) -> &'static str {
    use CertificateError::*;
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(fault)) => match fault {
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
                "renew the certificate, or set this host's clock"
            }
            NotValidForName | NotValidForNameContext { .. } => {
                "use a name in `servers` that the certificate has"
            }
            _ => "name the certificate's authority in `ca_file`, or install ca-certificates",
        },
        _ => "check that this port speaks TLS 1.2 or 1.3",
    }
}

/// Waits for the first probe, which has its own time limit.
async fn version(server: &SecurEnvoy) -> Result<String, Fault> {
    loop {
        let health = server.health().next().map(|(_, health)| health);
        match health {
            Some(Health::Up(version)) => return Ok(version),
            Some(Health::Down(why) | Health::Faulty(why)) => {
                let fix = "give the URL that /secserver is under, and check the server's own log";
                return Err((format!("/secserver does not work: {why}"), fix));
            }
            _ => sleep(Duration::from_millis(20)).await,
        }
    }
}

/// A server that waves through users whom it does not manage would admit anyone.
async fn ask_about_nobody(server: &SecurEnvoy) -> Result<(), Fault> {
    let nobody = format!("postern-doctor-{}", hex::encode(random::bytes::<8>()));
    let passcode = format!("{:06}", u32::from_le_bytes(random::bytes()) % 1_000_000);
    let passcode = passcode.into();
    let (push, code) = tokio::join!(
        server.push(&nobody, None),
        server.check(&nobody, &passcode, None)
    );
    for (answer, what) in [(push, "a push"), (code, "a passcode")] {
        match answer {
            Ok(Answer::Yes) => {
                return Err((
                    format!("says yes to {what} for {nobody}, who cannot exist"),
                    "make the server deny users it does not manage; until then anyone gets in",
                ));
            }
            Err(error) if Error::went_nowhere(&error) => {
                return Err((
                    format!("took no request: {error}"),
                    "check the server's own log",
                ));
            }
            _ => {}
        }
    }
    Ok(())
}
