//! Reads the `auth` stack of a PAM service as Linux-PAM does; see pam.conf(5).

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Both stop an include that names itself.
const MAX_DEPTH: usize = 16;
const MAX_FILES: usize = 256;

pub const MODULE: &str = "pam_postern.so";

#[derive(Debug)]
pub enum Entry {
    Rule(Rule),
    /// `done`, `die` and jumps reach no further than its end.
    Substack(Vec<Entry>),
}

#[derive(Debug)]
pub struct Rule {
    /// `file:line`.
    pub place: String,
    /// As written: a bare name, or a path.
    pub module: PathBuf,
    pub args: Vec<String>,
    control: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Ignore,
    Ok,
    Done,
    Bad,
    Die,
    Reset,
    Jump(usize),
}

impl Rule {
    pub fn name(&self) -> &str {
        self.module
            .file_name()
            .and_then(|name| name.to_str())
            .unwrap_or_default()
    }

    /// What libpam does when the module returns `code`, such as `auth_err`.
    pub fn action(&self, code: &str) -> Action {
        let table = match self.control.as_str() {
            "required" => "success=ok ignore=ignore default=bad",
            "requisite" => "success=ok ignore=ignore default=die",
            "sufficient" => "success=done default=ignore",
            "optional" => "success=ok default=ignore",
            table => table,
        };
        let words: Vec<_> = table
            .split([' ', '\t', '='])
            .filter(|w| !w.is_empty())
            .collect();
        let pairs = || words.chunks_exact(2);
        let exact = pairs().rfind(|pair| pair[0] == code);
        let pair = exact.or_else(|| pairs().find(|pair| pair[0] == "default"));
        match pair.map_or("bad", |pair| pair[1]) {
            "ignore" => Action::Ignore,
            "ok" => Action::Ok,
            "done" => Action::Done,
            "die" => Action::Die,
            "reset" => Action::Reset,
            other => other.parse().map_or(Action::Bad, Action::Jump),
        }
    }
}

/// Every rule, in order, with those of substacks.
pub fn rules(stack: &[Entry]) -> Vec<&Rule> {
    let each = stack.iter().flat_map(|entry| match entry {
        Entry::Rule(rule) => vec![rule],
        Entry::Substack(inner) => rules(inner),
    });
    each.collect()
}

pub fn read(dir: &Path, service: &str) -> Result<Vec<Entry>, String> {
    Reader { dir, files: 0 }.read(service, 0)
}

struct Reader<'a> {
    dir: &'a Path,
    files: usize,
}

impl Reader<'_> {
    fn read(&mut self, name: &str, depth: usize) -> Result<Vec<Entry>, String> {
        let path = self.dir.join(name);
        self.files += 1;
        if depth > MAX_DEPTH || self.files > MAX_FILES {
            return Err(format!("{} includes itself", path.display()));
        }
        let text = fs::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        let mut stack = Vec::new();
        for (number, line) in lines(&String::from_utf8_lossy(&text)) {
            let words = words(&line);
            let [kind, control, rest @ ..] = &words[..] else {
                continue;
            };
            let kind = kind.trim_start_matches('-').to_lowercase();
            match (kind.as_str(), control.to_lowercase().as_str(), rest) {
                ("@include", _, _) => stack.extend(self.read(control, depth + 1)?),
                ("auth", "include", [file, ..]) => stack.extend(self.read(file, depth + 1)?),
                ("auth", "substack", [file, ..]) => {
                    stack.push(Entry::Substack(self.read(file, depth + 1)?));
                }
                ("auth", control, [module, args @ ..]) => stack.push(Entry::Rule(Rule {
                    place: format!("{}:{number}", path.display()),
                    module: module.into(),
                    args: args.iter().map(ToString::to_string).collect(),
                    control: control.into(),
                })),
                _ => {}
            }
        }
        Ok(stack)
    }
}

/// Numbered lines, without comments, and joined where one ends in a backslash.
fn lines(text: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    let mut continued = false;
    for (index, line) in text.lines().enumerate() {
        let line = line.split('#').next().unwrap_or_default().trim();
        if line.is_empty() {
            continue;
        }
        let start = line.strip_suffix('\\');
        match lines.last_mut() {
            Some((_, last)) if continued => last.extend([" ", start.unwrap_or(line)]),
            _ => lines.push((index + 1, start.unwrap_or(line).into())),
        }
        continued = start.is_some();
    }
    lines
}

/// Splits at white space, but for what is in square brackets.
fn words(mut line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while !line.is_empty() {
        let (word, rest) = match line.strip_prefix('[') {
            Some(inside) => inside.split_once(']').unwrap_or((inside, "")),
            None => line.split_once(char::is_whitespace).unwrap_or((line, "")),
        };
        words.push(word);
        line = rest.trim_start();
    }
    words
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn parse(text: &str) -> Result<Vec<Entry>, String> {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("a"), text).unwrap();
        read(dir.path(), "a")
    }

    #[test]
    fn comments_continuations_and_brackets_are_read() {
        let text = "#auth required pam_x.so\naccount required pam_y.so\n\
                    -AUTH [success = 2 \\\n default=die] /lib/pam_z.so [socket=/a b] c # d\n";
        let stack = parse(text).unwrap();
        let [rule] = rules(&stack)[..] else {
            panic!("{stack:?}")
        };
        assert!(rule.place.ends_with("/a:3"));
        assert_eq!(rule.name(), "pam_z.so");
        assert_eq!(rule.args, ["socket=/a b", "c"]);
        assert_eq!(rule.action("success"), Action::Jump(2));
        assert_eq!(rule.action("auth_err"), Action::Die);
    }

    #[test]
    fn an_include_that_is_missing_or_circular_is_an_error() {
        assert!(
            parse("@include b")
                .unwrap_err()
                .contains("/b: No such file")
        );
        assert!(
            parse("auth substack a")
                .unwrap_err()
                .ends_with("includes itself")
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn splitting_loses_nothing_but_separators(text in r"[a-cé=\[\] \t\n]{0,40}") {
            let letters = |text: &str| text.replace(['[', ']', ' ', '\t', '\n'], "");
            let split: String = lines(&text).iter().map(|(_, line)| words(line).concat()).collect();
            prop_assert_eq!(letters(&split), letters(&text));
        }
    }
}
