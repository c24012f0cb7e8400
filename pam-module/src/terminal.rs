//! Names the host's login session and terminal, as sudo's own timestamps do.

use std::fs;

/// Fields of `/proc/PID/stat`, numbered as in proc(5).
const SESSION: usize = 6;
const TTY: usize = 7;
const START_TIME: usize = 22;

/// `None` without a controlling terminal. The leader's start time tells a session
/// from a later one that was given the same number and terminal.
pub fn session() -> Option<String> {
    let own = fs::read("/proc/self/stat").ok()?;
    let session = field(&own, SESSION)?;
    let tty = field(&own, TTY).filter(|&tty| tty != 0)?;
    let leader = fs::read(format!("/proc/{session}/stat")).ok()?;
    Some(format!("{session}:{}:{tty}", field(&leader, START_TIME)?))
}

fn field(stat: &[u8], number: usize) -> Option<i64> {
    // Field 2 is a name of the process's choosing, and may hold spaces and ")".
    let name_end = stat.iter().rposition(|&byte| byte == b')')?;
    let rest = str::from_utf8(&stat[name_end + 1..]).ok()?;
    rest.split_ascii_whitespace().nth(number - 3)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_name_cannot_pose_as_another_session() {
        let stat = b"9 (x) S 1 2 3 4) S 8 9 77 34816 9";
        assert_eq!(field(stat, SESSION), Some(77));
        assert_eq!(field(stat, TTY), Some(34816));
    }
}
