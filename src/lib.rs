//! An MFA gateway for RADIUS and PAM.
//!
//! ```text
//! concentrator ─ RADIUS ──┐                                 ┌─ password: LDAP, upstream RADIUS
//! sshd, sudo ─ PAM module ┼─▶ gateway: name → limits → login ┤
//! phone, browser ─ HTTP ──┘        │            │           └─ SecurEnvoy, built-in tokens
//!                                audit        state (memory or Redis)
//! ```
//!
//! Imports run one way: `cli → daemon → frontend → gateway → the rest`.
//! `docs/architecture.md` has the map.

#![forbid(unsafe_code)]

mod audit;
mod cli;
mod clock;
mod config;
mod daemon;
mod demo;
mod first_factor;
mod frontend;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gateway;
mod limits;
mod log;
mod login;
mod metrics;
mod qr;
mod radius;
mod random;
mod seal;
mod second_factor;
mod shortage;
mod shutdown;
mod state;
mod text;
mod tls;
mod user_name;

pub use cli::main;
