//! The RADIUS wire format.
