//! Watches a server with probes that name no user.

use std::{sync::Arc, time::Duration};

use reqwest::Client;
use tokio::{
    sync::{Notify, watch},
    task::AbortHandle,
    time::{Instant, sleep, timeout},
};

use super::{
    server::{Health, Server},
    wire,
};

const WHEN_WELL: Duration = Duration::from_secs(30);
const WHEN_ILL: Duration = Duration::from_secs(2);
/// However many logins ask for a probe.
const AT_MOST_EVERY: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub struct Finding {
    pub health: Health,
    /// When the probe that found this began; `None` if no probe did.
    pub probed: Option<Instant>,
    pub took: Duration,
}

/// Probes until dropped.
#[derive(Debug)]
pub struct Watched {
    pub server: Arc<Server>,
    pub finding: watch::Sender<Finding>,
    wake: Arc<Notify>,
    task: AbortHandle,
}

impl Watched {
    pub fn start(server: Server, client: Client, limit: Duration, health: Health) -> Self {
        let (server, wake) = (Arc::new(server), Arc::new(Notify::new()));
        let finding = watch::Sender::new(Finding {
            health,
            probed: None,
            took: Duration::ZERO,
        });
        let probing = probe_for_ever(server.clone(), client, limit, finding.clone(), wake.clone());
        Self {
            server,
            finding,
            wake,
            task: tokio::spawn(probing).abort_handle(),
        }
    }

    pub fn probe_soon(&self) {
        self.wake.notify_one();
    }

    /// Passes the server over until a probe finds it well.
    pub fn failed(&self, health: Health) {
        if self.finding.borrow().health.is_usable() {
            publish(
                &self.server,
                &self.finding,
                Finding {
                    health,
                    probed: None,
                    took: Duration::ZERO,
                },
            );
        }
        self.probe_soon();
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Health {
    pub fn is_usable(&self) -> bool {
        matches!(self, Self::Up(_) | Self::Unknown)
    }
}

async fn probe_for_ever(
    server: Arc<Server>,
    client: Client,
    limit: Duration,
    finding: watch::Sender<Finding>,
    wake: Arc<Notify>,
) {
    loop {
        let began = Instant::now();
        let health = server.probe(&client, limit).await;
        let pause = if health.is_usable() {
            WHEN_WELL
        } else {
            WHEN_ILL
        };
        publish(
            &server,
            &finding,
            Finding {
                health,
                probed: Some(began),
                took: began.elapsed(),
            },
        );
        sleep(AT_MOST_EVERY).await;
        let _ = timeout(pause, wake.notified()).await;
    }
}

fn publish(server: &Server, finding: &watch::Sender<Finding>, new: Finding) {
    let health = new.health.clone();
    if finding.send_replace(new).health == health {
        return;
    }
    let server = server.base.as_str();
    match health {
        Health::Up(version) if wire::is_vulnerable(&version) => {
            tracing::warn!(
                server,
                version,
                "SecurEnvoy is up, but has published weaknesses; upgrade to 9.4.515 or later"
            );
        }
        Health::Up(version) => tracing::info!(server, version, "SecurEnvoy is up"),
        Health::Down(detail) => tracing::warn!(server, detail, "SecurEnvoy is down"),
        Health::Faulty(detail) => tracing::error!(server, detail, "SecurEnvoy cannot be used"),
        Health::Unknown => {}
    }
}
