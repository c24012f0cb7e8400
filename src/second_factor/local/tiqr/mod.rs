//! The tiqr protocol.
