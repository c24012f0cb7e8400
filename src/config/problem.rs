//! What is wrong with a config: where, why, and the likely fix. Never a value,
//! since any value might be a secret in the wrong place.

use std::{fmt::Write, ops::Range, path::Path};

use toml::Spanned;

use crate::text;

#[derive(Debug)]
pub struct Problem {
    span: Option<Range<usize>>,
    cause: String,
    fix: Option<String>,
}

impl Problem {
    /// A problem with the file as a whole.
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            span: None,
            cause: cause.into(),
            fix: None,
        }
    }

    pub fn at<T>(place: &Spanned<T>, cause: impl Into<String>) -> Self {
        Self::at_span(place.span(), cause)
    }

    pub fn at_span(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self {
            span: Some(span),
            ..Self::new(cause)
        }
    }

    pub fn fix(self, fix: impl Into<String>) -> Self {
        Self {
            fix: Some(fix.into()),
            ..self
        }
    }

    /// Suggests the one of `known` that is nearest to `typed`, or lists them all.
    pub fn choose(self, typed: &str, known: &[&str]) -> Self {
        match text::closest(typed, known.iter().copied()) {
            Some(near) => self.fix(format!("did you mean `{near}`?")),
            None if known.is_empty() => self,
            None => self.fix(format!("use one of `{}`", known.join("`, `"))),
        }
    }

    /// `file:line:column: cause`, and the fix on a second line.
    pub fn render(&self, file: &Path, source: &str) -> String {
        let mut shown = file.display().to_string();
        if let Some(before) = self.span.as_ref().and_then(|span| source.get(..span.start)) {
            let line = before.matches('\n').count() + 1;
            let column = before.chars().rev().take_while(|c| *c != '\n').count() + 1;
            let _ = write!(shown, ":{line}:{column}");
        }
        let _ = write!(shown, ": {}", text::clean(&self.cause, 1000));
        if let Some(fix) = &self.fix {
            let _ = write!(shown, "\n  fix: {}", text::clean(fix, 1000));
        }
        shown
    }

    /// Rewrites serde's messages, which quote the offending value.
    pub fn from_toml(error: &toml::de::Error, source: &str) -> Self {
        let message = error.message();
        let (head, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
        let choices: Vec<_> = expected.split('`').skip(1).step_by(2).collect();
        let quoted = head.split('`').nth(1).unwrap_or_default();
        let problem = if head.starts_with("unknown field") {
            Self::new(format!("unknown key `{quoted}`")).choose(quoted, &choices)
        } else if head.starts_with("unknown variant") {
            Self::new("this key cannot have that value").choose(quoted, &choices)
        } else if head.starts_with("missing field") {
            Self::new(format!("`{quoted}` is missing here")).fix(format!("add `{quoted} = ...`"))
        } else if ["invalid type", "invalid value", "invalid length"]
            .iter()
            .any(|s| head.starts_with(s))
        {
            Self::new("this value is of the wrong kind")
                .fix(format!("give {}", in_toml_words(expected)))
        } else if let Some((cause, fix)) = message.split_once("; ") {
            Self::new(cause).fix(fix)
        } else {
            Self::new(message).fix(syntax_hint(error, source))
        };
        Self {
            span: error.span(),
            ..problem
        }
    }
}

fn in_toml_words(expected: &str) -> &str {
    match expected {
        "a string" | "path string" => "text in double quotes",
        "a sequence" => "a list in square brackets, or a [[double-bracket]] heading",
        "a boolean" => "true or false, without quotes",
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number in range, without quotes",
        _ if expected.starts_with("a nonzero") => "a whole number above zero, without quotes",
        _ if expected == "a map" || expected.starts_with("struct ") => {
            "a table under a [single-bracket] heading"
        }
        _ => expected,
    }
}

fn syntax_hint(error: &toml::de::Error, source: &str) -> &'static str {
    let start = error.span().map_or(0, |span| span.start);
    let line_start = source
        .get(..start)
        .and_then(|before| before.rfind('\n'))
        .map_or(0, |at| at + 1);
    let line = source[line_start..].lines().next().unwrap_or_default();
    if error.message().contains("duplicate") {
        "give each key and each [heading] once"
    } else if error.message().contains("socket address") {
        "give an address and a port, such as \"0.0.0.0:1812\" or \"[::]:1812\""
    } else if line.contains(['“', '”', '‘', '’']) {
        "replace the typographic quotes with plain ones"
    } else if line.contains('\u{a0}') {
        "replace the no-break space with a plain one"
    } else if line.contains('\\') {
        "put text that holds a backslash in 'single quotes'"
    } else {
        "write `key = \"text\"`, with text in quotes, or a [heading]"
    }
}
