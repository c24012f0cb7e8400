//! Starts postern and its peers for the tests.
