//! Follows every way through a PAM stack, with each module succeeding or failing,
//! to find the ways that leave out the second factor or ask for it too soon.

use std::collections::BTreeSet;

use super::pam_stack::{Action, Entry, MODULE, Rule};

const PASSWORDS: [&str; 8] = [
    "pam_krb5.so",
    "pam_ldap.so",
    "pam_radius_auth.so",
    "pam_sss.so",
    "pam_systemd_home.so",
    "pam_unix.so",
    "pam_userdb.so",
    "pam_winbind.so",
];
/// These test who or where the caller is, so a way round that they open was meant.
const CONDITIONS: [&str; 6] = [
    "pam_access.so",
    "pam_listfile.so",
    "pam_localuser.so",
    "pam_succeed_if.so",
    "pam_usertype.so",
    "pam_wheel.so",
];

/// These keep their caller's uid. In a daemon such as sshd, pam_rootok.so passes everyone.
const RUN_AS_CALLER: [&str; 6] = ["chfn", "chsh", "runuser", "runuser-l", "su", "su-l"];

/// Each names the `file:line` that brings it about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw<'a> {
    /// A login succeeds without reaching the module.
    Skipped(&'a str),
    /// The same, for those who meet a condition.
    Exempt(&'a str),
    /// A login succeeds although the module refused.
    RefusalIgnored(&'a str),
    /// A login succeeds while the daemon or its back end is down.
    FailsOpen(&'a str),
    /// The module runs although the password was wrong, or before it is checked.
    PushWithoutPassword(&'a str),
    /// A login succeeds on the second factor although the password was wrong.
    PasswordIgnored(&'a str),
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    #[default]
    Open,
    Yes,
    No,
}

/// One way through the stack, so far.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Way<'a> {
    verdict: Verdict,
    /// Whether the service runs as root, whoever logs in.
    as_root: bool,
    /// Whether any password module said yes, once one has run.
    password: Option<bool>,
    /// Where the module ran, and what it returned.
    asked: Option<(&'a str, &'static str)>,
    /// The rule that left out the module, and whether it is a condition.
    shortcut: Option<(&'a str, bool)>,
}

pub fn find<'a>(service: &str, stack: &'a [Entry]) -> BTreeSet<Flaw<'a>> {
    let mut flaws = BTreeSet::new();
    let admitted = ways_in(service, stack, &mut flaws).into_iter();
    flaws.extend(admitted.filter_map(|way| match (way.asked, way.shortcut) {
        (Some((at, "success")), _) => {
            (way.password == Some(false)).then_some(Flaw::PasswordIgnored(at))
        }
        (Some((at, "authinfo_unavail")), _) => Some(Flaw::FailsOpen(at)),
        (Some((at, _)), _) => Some(Flaw::RefusalIgnored(at)),
        (None, Some((at, true))) => Some(Flaw::Exempt(at)),
        (None, Some((at, false))) => Some(Flaw::Skipped(at)),
        (None, None) => None,
    }));
    flaws
}

/// Whether every login that passes the module meets a password check as well.
pub fn checks_password(service: &str, stack: &[Entry]) -> bool {
    ways_in(service, stack, &mut BTreeSet::new())
        .iter()
        .all(|way| way.password.is_some() || !matches!(way.asked, Some((_, "success"))))
}

fn ways_in<'a>(
    service: &str,
    stack: &'a [Entry],
    flaws: &mut BTreeSet<Flaw<'a>>,
) -> BTreeSet<Way<'a>> {
    let start = Way {
        as_root: !RUN_AS_CALLER.contains(&service),
        ..Way::default()
    };
    let mut ends = walk(stack, start, false, flaws);
    ends.retain(|way| way.verdict == Verdict::Yes);
    ends
}

/// Jumps only go forward, so one pass with a set of ways at each entry finds them all.
fn walk<'a>(
    stack: &'a [Entry],
    start: Way<'a>,
    nested: bool,
    flaws: &mut BTreeSet<Flaw<'a>>,
) -> BTreeSet<Way<'a>> {
    let end = stack.len();
    let mut arriving = vec![BTreeSet::new(); end + 1];
    arriving[0].insert(start);
    for (index, entry) in stack.iter().enumerate() {
        for way in std::mem::take(&mut arriving[index]) {
            let rule = match entry {
                Entry::Rule(rule) => rule,
                Entry::Substack(inner) => {
                    arriving[index + 1].extend(walk(inner, way, true, flaws));
                    continue;
                }
            };
            for code in codes(rule, way.as_root) {
                let mut way = way.run(rule, code, flaws);
                let next = match way.obey(rule.action(code), code, start.verdict) {
                    None => end,
                    Some(skip) if skip < end - index => index + 1 + skip,
                    // libpam fails a jump past the end, and goes on after a substack.
                    Some(_) => {
                        way.verdict = Verdict::No;
                        if nested { end } else { continue }
                    }
                };
                if names_module(&stack[index + 1..next]) {
                    way.shortcut = Some((&rule.place, CONDITIONS.contains(&rule.name())));
                }
                arriving[next].insert(way);
            }
        }
    }
    arriving.pop().unwrap_or_default()
}

pub fn names_module(stack: &[Entry]) -> bool {
    super::pam_stack::rules(stack)
        .iter()
        .any(|rule| rule.name() == MODULE)
}

/// What a module may return to someone who is not root.
fn codes(rule: &Rule, as_root: bool) -> &'static [&'static str] {
    match rule.name() {
        MODULE => &[
            "success",
            "auth_err",
            "maxtries",
            "system_err",
            "authinfo_unavail",
        ],
        "pam_permit.so" => &["success"],
        "pam_rootok.so" if as_root => &["success"],
        "pam_deny.so" | "pam_rootok.so" => &["auth_err"],
        "pam_env.so" | "pam_faildelay.so" => &["ignore"],
        _ => &["success", "auth_err"],
    }
}

impl<'a> Way<'a> {
    fn run(mut self, rule: &'a Rule, code: &'static str, flaws: &mut BTreeSet<Flaw<'a>>) -> Self {
        if rule.name() == MODULE {
            if self.password == Some(false) {
                flaws.insert(Flaw::PushWithoutPassword(&rule.place));
            }
            if !matches!(self.asked, Some((_, "success"))) {
                self.asked = Some((&rule.place, code));
            }
        } else if PASSWORDS.contains(&rule.name()) {
            if let (Some((at, "success")), None) = (self.asked, self.password) {
                flaws.insert(Flaw::PushWithoutPassword(at));
            }
            self.password = Some(self.password == Some(true) || code == "success");
        }
        self
    }

    /// How many entries to skip, or `None` to leave the stack.
    fn obey(&mut self, action: Action, code: &str, at_start: Verdict) -> Option<usize> {
        self.verdict = match (action, code) {
            (Action::Reset, _) => at_start,
            (Action::Ok | Action::Done, "success") if self.verdict != Verdict::No => Verdict::Yes,
            (Action::Ignore | Action::Jump(_), _)
            | (Action::Ok | Action::Done, "success" | "ignore") => self.verdict,
            _ => Verdict::No,
        };
        match action {
            Action::Die => None,
            Action::Done if self.verdict != Verdict::No => None,
            Action::Jump(skip) => Some(skip),
            _ => Some(0),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::{super::pam_stack, *};

    const DEBIAN: &str = "auth [success=1 default=ignore] pam_unix.so nullok\n\
                          auth requisite pam_deny.so\nauth required pam_permit.so";
    const RED_HAT: &str = "auth required pam_env.so\nauth sufficient pam_unix.so\n\
                           auth sufficient pam_sss.so\nauth required pam_deny.so";

    /// Lines are separated by `; `, and MFA stands for the module.
    fn flaws(stack: &str) -> String {
        let dir = tempfile::tempdir().unwrap();
        let stack = stack.replace("; ", "\n").replace("MFA", MODULE);
        for (name, text) in [("debian", DEBIAN), ("red-hat", RED_HAT), ("s", &stack)] {
            fs::write(dir.path().join(name), text).unwrap();
        }
        let stack = pam_stack::read(dir.path(), "s").unwrap();
        let found = format!("{:?}", Vec::from_iter(find("su", &stack)));
        found
            .replace(&format!("{}/", dir.path().display()), "")
            .replace('"', "")
    }

    #[test]
    fn sound_stacks_have_none() {
        for stack in [
            "auth requisite MFA",
            "@include debian; auth requisite MFA",
            "auth requisite pam_unix.so; auth required MFA",
            "auth sufficient pam_rootok.so; @include debian; auth requisite MFA",
            "auth sufficient MFA; auth requisite pam_deny.so",
            "auth [success=9 default=die] pam_unix.so; auth required MFA",
        ] {
            assert_eq!(flaws(stack), "[]", "{stack}");
        }
    }

    #[test]
    fn each_flaw_is_traced_to_its_line() {
        for (stack, expected) in [
            (
                "auth sufficient pam_unix.so; auth requisite pam_deny.so; auth required MFA",
                "[Skipped(s:1)]",
            ),
            (
                "auth required pam_unix.so; auth required MFA",
                "[PushWithoutPassword(s:2)]",
            ),
            (
                "auth requisite MFA; @include debian",
                "[PushWithoutPassword(s:1)]",
            ),
            (
                "auth substack red-hat; auth requisite MFA",
                "[PushWithoutPassword(s:2)]",
            ),
            (
                "auth include red-hat; auth requisite MFA",
                "[Skipped(red-hat:2), Skipped(red-hat:3), PushWithoutPassword(s:2)]",
            ),
            (
                "@include debian; auth optional MFA",
                "[RefusalIgnored(s:2), FailsOpen(s:2)]",
            ),
            (
                "@include debian; auth [success=ok authinfo_unavail=ignore default=die] MFA",
                "[FailsOpen(s:2)]",
            ),
            (
                "@include debian; auth [success=1 default=ignore] pam_succeed_if.so; auth requisite MFA",
                "[Exempt(s:2)]",
            ),
            (
                "auth optional pam_unix.so; auth requisite MFA",
                "[PushWithoutPassword(s:2), PasswordIgnored(s:2)]",
            ),
        ] {
            assert_eq!(flaws(stack), expected, "{stack}");
        }
    }
}
