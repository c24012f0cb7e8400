//! `postern demo`.

use tokio::signal::unix::{SignalKind, signal};

use super::{Failure, block_on};
use crate::{demo::Demo, log};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Exit after the tour, instead of serving
    #[arg(long)]
    once: bool,
    /// Show the set-up with built-in tokens and no SecurEnvoy
    #[arg(long)]
    local: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    block_on(async {
        let [mut interrupt, mut terminate] = [
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        ];
        let mut demo = Demo::start(!args.local).await?;
        let show = async {
            demo.tour().await?;
            if !args.once {
                let _log = log::Log::start(log::Settings::default())?;
                demo.print_hints()?;
                eprintln!("\nServing until Ctrl-C. The audit log follows.");
                std::future::pending::<()>().await;
            }
            Ok(())
        };
        let result = tokio::select! {
            result = show => result,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        };
        demo.stop().await;
        result
    })
}
