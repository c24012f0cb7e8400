//! `second_factor = "local"`, with every method.

use postern_harness::{Host, simulator};

use super::*;

#[test]
fn push_and_challenge_both_prompt_over_radius_whether_or_not_there_is_a_token() {
    let securenvoy = simulator();
    let local = format!(
        "second_factor = \"local\"\n[securenvoy]\nservers = [{:?}]",
        securenvoy.url()
    );
    for method in ["push", "challenge"] {
        let daemon = Daemon::start(&config(method, &local));
        let secret = enrol(&daemon, "fred");
        for (user, code, expected) in [
            ("anne", code(&secret), "Reject"),
            ("fred", "123456".into(), "Reject"),
            ("fred", code(&secret), "Accept"),
        ] {
            let challenge = daemon.radius(user, "ignored", None);
            assert_eq!(
                (&*challenge.code, challenge.get("Reply-Message")),
                ("Challenge", Some("Passcode: "))
            );
            assert_eq!(daemon.radius(user, &code, challenge.state()).code, expected);
        }
        assert_eq!(daemon.reasons(3), ["no_token", "wrong_passcode", "totp"]);
    }
    assert!(securenvoy.calls().is_empty());
}

#[test]
fn every_method_works_through_sshd() {
    for method in ["push", "challenge", "passcode"] {
        let daemon = Daemon::start(&config(method, ""));
        let host = Host::new(&daemon);
        host.stack("sshd", "auth requisite POSTERN");
        let code = next_code(&enrol(&daemon, "alice"));
        let recovery = recovery_codes(&daemon, "alice");
        for (user, code, expected) in [
            ("alice", &code, true),
            ("alice", &code, false),
            ("alice", &recovery[0], true),
            ("bob", &code, false),
        ] {
            let ssh = host.ssh(user, &[code]);
            assert_eq!(ssh.logged_in, expected, "{method}: {ssh:?}");
            assert_eq!(ssh.prompts, ["Passcode: "]);
        }
        assert_eq!(
            daemon.reasons(4),
            ["totp", "used_passcode", "recovery_code", "no_token"]
        );
    }
}
