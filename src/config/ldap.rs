//! A part of the config.
