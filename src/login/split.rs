//! A password with the second factor appended: `pw,123456`, `pw,push`, `pw,sms`.

use postern_protocol::Secret;
use regex_lite::Regex;
use serde::{Deserialize, Serialize};

pub const DEFAULT_SEPARATOR: &str = ",";
pub const DEFAULT_PATTERN: &str = "[0-9]{6,8}";

#[derive(Clone, Debug)]
pub struct Splitter {
    separator: String,
    passcode: Regex,
}

/// What the user wants as their second factor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Wish {
    Passcode(Secret),
    Push,
    Sms,
}

impl Splitter {
    /// An empty separator splits nothing. The pattern must match the whole tail.
    pub fn new(separator: &str, pattern: &str) -> Result<Self, regex_lite::Error> {
        // Alone first, so that a stray bracket cannot escape the anchors.
        Regex::new(pattern)?;
        Ok(Self {
            separator: separator.into(),
            passcode: Regex::new(&format!("^(?:{pattern})$"))?,
        })
    }

    pub fn split(&self, field: &Secret) -> (Secret, Option<Wish>) {
        let parts = field
            .expose()
            .rsplit_once(&self.separator)
            .filter(|_| !self.separator.is_empty());
        let wish = parts.and_then(|(_, tail)| match tail {
            "" => None,
            _ if tail.eq_ignore_ascii_case("push") => Some(Wish::Push),
            _ if tail.eq_ignore_ascii_case("sms") => Some(Wish::Sms),
            _ => self
                .passcode
                .is_match(tail)
                .then(|| Wish::Passcode(tail.into())),
        });
        match (parts, &wish) {
            (Some((password, _)), Some(_)) => (password.into(), wish),
            _ => (field.clone(), None),
        }
    }

    pub fn is_passcode(&self, text: &str) -> bool {
        self.passcode.is_match(text)
    }

    /// The passcode in what follows a known password, with or without a separator.
    pub fn after_password<'a>(&self, tail: &'a str) -> Option<&'a str> {
        let tail = tail.strip_prefix(&self.separator).unwrap_or(tail);
        self.is_passcode(tail).then_some(tail)
    }

    /// For the module's `forward_pass`, where the separator may be left out: the
    /// passcode is then the shortest tail that matches.
    pub fn split_passcode(&self, field: &Secret) -> Option<(Secret, Secret)> {
        if let (password, Some(Wish::Passcode(code))) = self.split(field) {
            return Some((password, code));
        }
        let mut cuts = field
            .expose()
            .char_indices()
            .rev()
            .map(|(at, _)| field.expose().split_at(at));
        let (password, code) = cuts.find(|(_, tail)| self.passcode.is_match(tail))?;
        Some((password.into(), code.into()))
    }
}

impl Default for Splitter {
    fn default() -> Self {
        Self::new(DEFAULT_SEPARATOR, DEFAULT_PATTERN).expect("the default pattern is valid")
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn code(digits: &str) -> Option<Wish> {
        Some(Wish::Passcode(digits.into()))
    }

    #[test]
    fn only_a_known_tail_after_the_last_separator_is_split_off() {
        let split = |field: &str| Splitter::default().split(&field.into());
        assert_eq!(split("a,b,123456"), ("a,b".into(), code("123456")));
        assert_eq!(split("a,Push"), ("a".into(), Some(Wish::Push)));
        assert_eq!(split("a,sms"), ("a".into(), Some(Wish::Sms)));
        for whole in [
            "Summer202612",
            "a,12345",
            "a,123456789",
            "a,123456,b",
            "a,",
            "push",
            "a,123456\n",
        ] {
            assert_eq!(split(whole), (whole.into(), None));
        }
    }

    #[test]
    fn the_separator_and_the_pattern_are_settings() {
        let splitter = Splitter::new("::", "[0-9]{4}|[c-v]{8}").unwrap();
        assert_eq!(
            splitter.split(&"a,b::cccccccc".into()),
            ("a,b".into(), code("cccccccc"))
        );
        assert_eq!(
            Splitter::new("", ".*").unwrap().split(&"a,push".into()).1,
            None
        );
        assert!(Splitter::new(",", "a)|(b").is_err());
    }

    #[test]
    fn forward_pass_needs_no_separator() {
        let split = |field: &str| Splitter::default().split_passcode(&field.into());
        assert_eq!(split("pw1123456"), Some(("pw1".into(), "123456".into())));
        assert_eq!(split("pw,12345678"), Some(("pw".into(), "12345678".into())));
        assert_eq!(split("pw"), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_password_survives_an_appended_code(password: String, digits in "[0-9]{6,8}") {
            let field = format!("{password},{digits}").into();
            prop_assert_eq!(Splitter::default().split(&field), (password.into(), code(&digits)));
        }
    }
}
