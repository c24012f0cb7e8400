//! A part of the gateway.
