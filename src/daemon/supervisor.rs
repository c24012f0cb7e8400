//! What systemd is told. Without it, nothing happens.

use sd_notify::{NotifyState, notify};

pub fn ready(status: &str) {
    let _ = notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub fn reloading() {
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        let _ = notify(&[NotifyState::Reloading, now]);
    }
}

pub fn stopping() {
    let _ = notify(&[NotifyState::Stopping]);
}

/// Runs on the thread that serves logins, so that a hang there is noticed.
pub async fn feed_watchdog() {
    let Some(limit) = sd_notify::watchdog_enabled() else {
        return;
    };
    loop {
        let _ = notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 3).await;
    }
}
