//! Pages for browsers and phones.
