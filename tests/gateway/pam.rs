//! The module under real libpam: options, return codes and callers.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use postern_harness::{Daemon, Host, Simulator, module, run, simulator};

use crate::{config, start};

/// Succeeds only on the one return code.
fn expecting(code: &str, options: &str) -> String {
    format!("auth [{code}=ignore default=die] POSTERN {options}\nauth required pam_permit.so")
}

fn host(simulator: &Simulator, service: &str, stack: &str) -> (Daemon, Host) {
    let daemon = start(simulator);
    let host = Host::new(&daemon);
    host.stack(service, stack);
    (daemon, host)
}

#[test]
fn setcred_succeeds_without_the_daemon() {
    let (daemon, host) = host(&simulator(), "push", "auth required POSTERN");
    drop(daemon);
    let ran = run(
        host.command("pamtester").args(["push", "alice", "setcred"]),
        "",
    );
    assert_eq!(ran.code, 0, "{ran:?}");
}

#[test]
fn no_push_prompt_gives_a_notice_and_asks_nothing() {
    let simulator = simulator();
    let (_daemon, host) = host(&simulator, "push", "auth requisite POSTERN no_push_prompt");
    let ran = run(
        host.command("pamtester")
            .args(["push", "alice", "authenticate(PAM_SILENT)"]),
        "",
    );
    assert!(
        ran.code == 0 && ran.text().contains("Approve it on your phone"),
        "{ran:?}"
    );
}

#[test]
fn a_service_with_no_policy_and_an_unknown_option_are_refused() {
    let simulator = simulator();
    let (daemon, host) = host(&simulator, "ftp", "auth requisite POSTERN");
    assert_ne!(host.pamtester("ftp", "alice", &[""]).code, 0);
    assert_eq!(daemon.reasons(1), ["no_policy"]);
    host.stack("push", &expecting("service_err", "sockte=/x"));
    assert_eq!(host.pamtester("push", "alice", &[""]).code, 0);
    assert_eq!(simulator.calls().len(), 0);
}

#[test]
fn only_an_absent_daemon_or_an_outage_reads_as_unavailable() {
    let mut simulator = simulator();
    let (mut daemon, host) = host(
        &simulator,
        "push",
        &expecting("authinfo_unavail", "timeout=2"),
    );
    let unavailable = |user| host.pamtester("push", user, &["", ""]).code == 0;
    simulator.stop();
    assert!(unavailable("alice") && !unavailable("mallory"));

    fs::set_permissions(daemon.socket(), fs::Permissions::from_mode(0o600)).unwrap();
    let barred = run(
        host.command_as("alice", "pamtester")
            .args(["push", "alice", "authenticate"]),
        "\n",
    );
    assert!(
        barred.stderr.contains("Authentication failure"),
        "{barred:?}"
    );

    daemon.process.signal("STOP");
    assert!(
        host.pamtester("push", "alice", &[""])
            .stderr
            .contains("System error")
    );
    daemon.process.signal("KILL");
    daemon.process.wait();
    assert!(unavailable("alice"));
    fs::remove_file(daemon.socket()).unwrap();
    assert!(unavailable("alice"));
}

#[test]
fn a_user_may_authenticate_only_themselves_unless_trusted() {
    let simulator = simulator();
    let config = config(&[&simulator], "", "").replace("[pam]", "[pam]\ntrusted_users = ['bob']");
    // The daemon must see the host's accounts, so it joins them once they exist.
    let scaffold = Daemon::start("");
    let accounts = Host::new(&scaffold).folder;
    let bind = format!(
        "mount --bind {} /etc/passwd && exec \"$@\"",
        accounts.join("passwd").display()
    );
    let daemon = Daemon::start_under(
        &["unshare", "--mount", "sh", "-c", &bind, "sh"],
        Default::default(),
        &config,
    );
    let host = Host::new(&daemon);
    host.stack("passcode", "auth requisite POSTERN");
    let asks = |caller, user| {
        let mut pamtester = host.command_as(caller, "pamtester");
        run(
            pamtester.args(["-I", "rhost=192.0.2.1", "passcode", user, "authenticate"]),
            "123456\n",
        )
        .code
            == 0
    };
    assert!(asks("alice", "alice") && !asks("alice", "bob") && asks("bob", "alice"));
    assert_eq!(daemon.reasons(3), ["passcode", "not_permitted", "passcode"]);
    let callers: Vec<_> = daemon
        .decisions(3)
        .iter()
        .map(|record| record["caller"].clone())
        .collect();
    assert_eq!(callers, ["uid-4001", "uid-4001", "192.0.2.1"]);
}

#[test]
fn the_module_does_not_believe_a_daemon_under_another_account() {
    let simulator = simulator();
    let folder = postern_harness::Folder::new();
    let as_bob = "chown -R 4002 \"$(dirname \"$4\")\" && exec setpriv --reuid 4002 --inh-caps +dac_override --ambient-caps +dac_override \"$@\"";
    let daemon = Daemon::start_under(
        &["sh", "-c", as_bob, "sh"],
        folder,
        &config(&[&simulator], "", ""),
    );
    let host = Host::new(&daemon);
    host.stack("push", "auth requisite POSTERN");
    assert!(
        host.pamtester("push", "alice", &[""])
            .stderr
            .contains("System error")
    );
    host.stack("push", "auth requisite POSTERN daemon_user=bob");
    assert_eq!(host.pamtester("push", "alice", &[""]).code, 0);
    assert_eq!(simulator.pushes(), 1);
}

#[test]
fn the_password_token_is_untouched_unless_an_option_shares_it() {
    let simulator = simulator();
    let (_daemon, host) = host(&simulator, "passcode", "");
    let passes = |stack: &str, answers: &[&str]| {
        host.stack("passcode", stack);
        host.pamtester("passcode", "alice", answers).code == 0
    };
    let unix = "auth requisite pam_unix.so nodelay";
    assert!(passes(
        &format!("auth requisite POSTERN\n{unix} try_first_pass"),
        &["123456", Host::PASSWORD]
    ));
    let both = format!("{}123456", Host::PASSWORD);
    assert!(passes(
        &format!("auth requisite POSTERN forward_pass\n{unix} use_first_pass"),
        &[&both]
    ));
    assert!(!passes(
        &format!("auth requisite POSTERN forward_pass\n{unix} use_first_pass"),
        &["wrong123456"]
    ));

    let collect = "auth optional pam_unix.so nodelay";
    assert!(passes(
        &format!("{collect}\nauth requisite POSTERN use_first_pass"),
        &["123456"]
    ));
    assert!(passes("auth requisite POSTERN try_first_pass", &["123456"]));
    assert!(!passes(
        "auth requisite POSTERN use_first_pass",
        &["123456"]
    ));
    assert!(
        simulator
            .calls()
            .iter()
            .all(|call| call.get("PASSCODE") == Some("123456"))
    );
}

#[test]
fn ruser_authenticates_the_invoker_and_fails_without_one() {
    let simulator = simulator();
    let (_daemon, host) = host(&simulator, "push", "auth requisite POSTERN ruser");
    assert_ne!(host.pamtester("push", "root", &[""]).code, 0);
    assert_eq!(
        run(
            host.command("pamtester")
                .args(["-I", "ruser=bob", "push", "root", "authenticate"]),
            "\n"
        )
        .code,
        0
    );
    assert_eq!(simulator.calls()[0].get("USERID"), Some("bob@mydomain.com"));
}

#[test]
fn an_answer_is_never_cut_short_or_mended() {
    let simulator = simulator();
    let (daemon, host) = host(&simulator, "passcode", "auth requisite POSTERN");
    for answer in [
        vec![b'7'; 1024],
        vec![b'7'; 1025],
        b"12345\xe9".to_vec(),
        b"12\x01".to_vec(),
    ] {
        assert_ne!(
            run(
                host.command("pamtester")
                    .args(["passcode", "alice", "authenticate"]),
                [answer, vec![b'\n']].concat()
            )
            .code,
            0
        );
    }
    assert_eq!(
        daemon.reasons(4),
        ["wrong_passcode", "bad_answer", "bad_answer", "bad_answer"]
    );
    assert_eq!(simulator.calls()[0].get("PASSCODE").unwrap().len(), 1024);
}

#[test]
fn the_module_survives_hosts_that_use_it_on_short_lived_threads() {
    let simulator = simulator();
    let (_daemon, host) = host(&simulator, "push", "auth requisite POSTERN no_push_prompt");
    let program = host.folder.join("threads");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gateway/threads.c");
    let built = run(
        Command::new("cc")
            .args([
                "-Wall", "-Wextra", "-Werror", source, "-lpam", "-pthread", "-o",
            ])
            .arg(&program),
        "",
    );
    assert_eq!(built.code, 0, "{built:?}");
    let ran = run(
        host.command(program.to_str().unwrap())
            .args(["push", "alice", "bob", "root"]),
        "",
    );
    assert_eq!((ran.code, simulator.pushes()), (0, 3), "{ran:?}");
}

#[test]
fn the_module_and_the_daemon_link_only_what_they_should() {
    let dynamic = |file| run(Command::new("readelf").arg("-d").arg(file), "").stdout;
    assert!(dynamic(module()).contains("NODELETE") && dynamic(module()).contains("libpam.so"));
    assert!(!dynamic(postern_harness::postern()).contains("libpam"));
    // A crate that is linked leaves its source paths in its panic messages.
    let contents = String::from_utf8_lossy(&fs::read(module()).unwrap()).into_owned();
    assert!(
        contents.contains("serde_json-")
            && !contents.contains("tokio-")
            && !contents.contains("rustls-")
    );
}
