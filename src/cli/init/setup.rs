//! The administrator's answers, and the config that follows from them.

use std::{net::IpAddr, path::PathBuf, str::FromStr};

use clap::ValueEnum;
use ipnet::IpNet;
use url::Url;

pub const SECRET_FILE: &str = "vpn.secret";

#[derive(Debug)]
pub struct Setup {
    /// None means built-in tokens.
    pub servers: Vec<Url>,
    pub domain: Option<String>,
    pub ssh: Ssh,
    pub radius_client: Option<Network>,
    pub socket: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Ssh {
    Key,
    Password,
    None,
}

impl FromStr for Ssh {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        <Self as ValueEnum>::from_str(text, true).map_err(|_| "answer key, password or none")
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Network(IpNet);

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let network = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network
            .map(Self)
            .map_err(|_| "give an address such as 192.0.2.10, or a network")
    }
}

impl Setup {
    pub fn is_local(&self) -> bool {
        self.servers.is_empty()
    }

    pub fn config(&self) -> String {
        let mut parts = vec!["# Written by `postern init`; see postern.toml(5).\n".to_owned()];
        if let Some(socket) = &self.socket {
            parts.push(format!("socket = {}\n", quoted(&socket.to_string_lossy())));
        }
        if !self.is_local() {
            let servers: Vec<_> = self
                .servers
                .iter()
                .map(|url| quoted(url.as_str()))
                .collect();
            parts.push(format!(
                "[securenvoy]\nservers = [{}]\n",
                servers.join(", ")
            ));
        }
        if let Some(domain) = &self.domain {
            parts.push(format!("[users]\ndomain = {}\n", quoted(domain)));
        }
        if self.ssh != Ssh::None {
            let method = if self.is_local() { "passcode" } else { "push" };
            parts.push("[pam]\nservices = { sshd = \"ssh\" }\n".into());
            parts.push(self.policy("ssh", "sshd checks a key or a password first.", method));
        }
        if let Some(Network(network)) = self.radius_client {
            let any = if network.addr().is_ipv4() {
                "0.0.0.0"
            } else {
                "[::]"
            };
            parts.push(format!("[radius]\nlisten = [\"{any}:1812\"]\n"));
            parts.push(format!(
                "[[radius.client]]\nname = \"vpn\"\naddress = \"{network}\"\n\
                 secret_file = \"{SECRET_FILE}\"\npolicy = \"vpn\"\n"
            ));
            // Not a push, which a user name alone would set off.
            parts.push(self.policy("vpn", "The device must check the password.", "passcode"));
        }
        parts.join("\n")
    }

    fn policy(&self, name: &str, comment: &str, method: &str) -> String {
        let second_factor = if self.is_local() {
            "local"
        } else {
            "securenvoy"
        };
        format!(
            "[policy.{name}]\n# {comment}\nfirst_factor = \"none\"\n\
             second_factor = \"{second_factor}\"\nmethod = \"{method}\"\n"
        )
    }
}

/// TOML reads a JSON string as JSON does.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
