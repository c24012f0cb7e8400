//! The daemon, the PAM module and the commands, end to end. SecurEnvoy is simulated.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod ssh;

use postern_harness::{Daemon, Simulator};

/// Each policy is named after its method, and is that of the PAM service of the same name.
fn config(servers: &[&Simulator], securenvoy: &str, rest: &str) -> String {
    let urls: Vec<_> = servers.iter().map(|server| server.url()).collect();
    let policies = ["passcode", "challenge", "push"]
        .map(|method| format!("[policy.{method}]\nfirst_factor = 'none'\nmethod = '{method}'\n"));
    format!(
        "[securenvoy]\nservers = {urls:?}\n{securenvoy}\n{rest}\n{}\n\
         [users]\ndomain = 'mydomain.com'\naliases = {{ CORP = 'mydomain.com' }}\n\
         [pam]\nreject_delay = '0s'\nservices = {{ passcode = 'passcode', challenge = 'challenge', push = 'push', sshd = 'push' }}\n",
        policies.concat()
    )
}

fn start(simulator: &Simulator) -> Daemon {
    Daemon::start(&config(&[simulator], "", ""))
}
