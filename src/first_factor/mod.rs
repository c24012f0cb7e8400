//! Password checks.
