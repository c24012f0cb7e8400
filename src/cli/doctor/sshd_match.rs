//! sshd's `Match` blocks, which `sshd -T` leaves out unless it is given a login that fits.

use std::{fs, process::Command};

pub struct Block {
    /// `file:line`.
    pub place: String,
    /// What follows `Match`.
    pub criteria: String,
    /// In order, with each keyword in lower case.
    pub settings: Vec<(String, String)>,
}

impl Block {
    /// Whether a user's name is all that sshd needs to apply it.
    pub fn follows_from_user(&self) -> bool {
        let mut tests = self.criteria.split_whitespace().step_by(2);
        tests.all(|test| ["user", "group"].contains(&test.to_lowercase().as_str()))
    }

    /// The break-glass login of the manual.
    pub fn is_for_root_alone(&self) -> bool {
        let words: Vec<_> = self.criteria.split_whitespace().collect();
        matches!(words[..], [test, "root"] if test.eq_ignore_ascii_case("user"))
    }
}

/// `sshd` is an `sshd -T`. Its debug output names each file, with `Include` worked out.
pub fn read(sshd: &mut Command) -> Vec<Block> {
    let log = sshd.arg("-dd").output().map(|output| output.stderr);
    String::from_utf8_lossy(&log.unwrap_or_default())
        .lines()
        .filter_map(|line| line.split_once("load_server_config: filename "))
        .flat_map(|(_, file)| {
            let text = fs::read(file).unwrap_or_default();
            parse(file, &String::from_utf8_lossy(&text))
        })
        .collect()
}

fn parse(file: &str, text: &str) -> Vec<Block> {
    let is_gap = |c: char| c.is_whitespace() || c == '=';
    let mut blocks: Vec<Block> = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or_default().trim();
        let Some((keyword, value)) = line.split_once(is_gap) else {
            continue;
        };
        let words: Vec<_> = value.split(is_gap).filter(|it| !it.is_empty()).collect();
        let (keyword, value) = (keyword.to_lowercase(), words.join(" ").replace('"', ""));
        if keyword == "match" {
            blocks.push(Block {
                place: format!("{file}:{number}"),
                criteria: value,
                settings: Vec::new(),
            });
        } else if let Some(block) = blocks.last_mut() {
            block.settings.push((keyword, value));
        }
    }
    blocks
}
