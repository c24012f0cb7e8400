//! Whether each SecurEnvoy server takes the API key from this host.

use super::Report;
use crate::{
    config::Config,
    second_factor::securenvoy::{
        Settings,
        users::{Error, UserId, Users},
    },
};

const TOPIC: &str = "api_key";

/// The API has no call that names nobody, and a read changes nothing.
const NOBODY: &str = "postern-doctor-no-such-user";

pub async fn check(config: &Config, report: &mut Report) {
    let Some(settings) = config
        .gateway
        .securenvoy
        .as_ref()
        .filter(|settings| settings.api_key.is_some())
    else {
        return;
    };
    let Ok(nobody) = UserId::parse(NOBODY) else {
        return;
    };
    for server in &settings.servers {
        let only = Settings {
            servers: vec![server.clone()],
            ..settings.clone()
        };
        match async { Users::new(&only, 1)?.get(&nobody).await }.await {
            Err(error @ Error::Unauthorised(_)) => report.fail(
                TOPIC,
                format!("{server}: {error}"),
                "trust this host's address in SecurEnvoy's console, and copy its key to api_key_file",
            ),
            Err(error) if !error.means_no_such_user() => report.warn(
                TOPIC,
                format!("{server}: the API key could not be checked: {error}"),
                "turn on \"Allow REST API To Be Used\" in the console, then try `postern user get`",
            ),
            _ => report.ok(TOPIC, format!("{server} accepts the API key")),
        }
    }
}
