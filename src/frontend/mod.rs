//! Wire in, wire out. A front end knows neither another front end nor any factor.

pub mod http;
pub mod metrics;
pub mod radius;
pub mod socket;
pub mod web;
