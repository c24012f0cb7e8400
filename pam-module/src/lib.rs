//! `pam_postern.so`: relays prompts and answers between a PAM host and the
//! postern daemon. It holds no secret and decides nothing.
//!
//! It lives in other people's processes, so it starts no thread, installs no
//! signal handler or logger, reads no environment variable and keeps nothing
//! between calls. `pam_hooks!` turns a panic into `PAM_ABORT`.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod host;
mod options;
mod relay;
mod terminal;

use std::ffi::CStr;

use pam::{
    constants::{PamFlag, PamResultCode},
    module::{PamHandle, PamHooks},
};

use crate::{host::Host, options::Options, relay::Failure};

struct Postern;

pam::pam_hooks!(Postern);

impl PamHooks for Postern {
    fn sm_authenticate(pamh: &mut PamHandle, args: Vec<&CStr>, _: PamFlag) -> PamResultCode {
        run(pamh, &args, relay::authenticate)
    }

    fn acct_mgmt(pamh: &mut PamHandle, args: Vec<&CStr>, _: PamFlag) -> PamResultCode {
        run(pamh, &args, relay::account)
    }

    /// With `PAM_IGNORE` here, sshd would accept a login and then drop it.
    fn sm_setcred(_: &mut PamHandle, _: Vec<&CStr>, _: PamFlag) -> PamResultCode {
        PamResultCode::PAM_SUCCESS
    }
}

fn run(
    pamh: &mut PamHandle,
    args: &[&CStr],
    hook: fn(&mut Host, &Options) -> Result<(), Failure>,
) -> PamResultCode {
    let mut host = Host::new(pamh);
    let result = Options::parse(args)
        .map_err(|why| Failure::new(PamResultCode::PAM_SERVICE_ERR, why))
        .and_then(|options| hook(&mut host, &options));
    match result {
        Ok(()) => PamResultCode::PAM_SUCCESS,
        Err(Failure { code, why }) => {
            if let Some(why) = why {
                host.log(&why);
            }
            code
        }
    }
}
