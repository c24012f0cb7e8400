//! The things that know whether a person holds their phone or token.

pub mod local;
pub mod securenvoy;
