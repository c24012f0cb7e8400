//! Built-in tokens.

pub mod tiqr;
