//! Strict TOML into each module's own settings.

mod device;
mod ldap;
mod loader;
mod problem;
mod radius;
mod reply;
mod step_up;
mod tokens;
mod upstream;
mod values;
mod web;

use loader::Loader;
use problem::Problem;
