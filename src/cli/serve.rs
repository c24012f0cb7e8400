//! `postern serve`.

use super::{Failure, Globals, block_on};
use crate::{daemon, log::Log};

pub fn run(globals: &Globals) -> Result<(), Failure> {
    let mut config = globals.load_config()?;
    if let Some(socket) = &globals.socket {
        config.socket.clone_from(socket);
    }
    let _log = Log::start(config.log)?;
    block_on(async {
        daemon::serve(config, &globals.config)
            .await
            .map_err(Failure::failed)
    })
}
