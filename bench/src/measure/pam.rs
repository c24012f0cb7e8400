//! What the module adds to a PAM login, from `dlopen` to the verdict.

use postern_bench::RIGHT_PASSCODE;
use postern_harness::{Daemon, Host};

use super::{
    nginx::{Nginx, Scheme},
    print_heading, spread,
};

const LOGINS: usize = 200;

/// Prints each run's stack and microseconds. It runs inside the host, so that entering is not timed.
const TIMER: &str = r#"
read -r passcode
for _ in $(seq "$1"); do
    for stack in postern permit; do
        start=${EPOCHREALTIME//[.,]/}
        pamtester "$stack" alice authenticate <<< "$passcode" > /dev/null || exit
        echo "$stack $((${EPOCHREALTIME//[.,]/} - start))"
    done
done
"#;

pub fn run() {
    let nginx = Nginx::start();
    let daemon = Daemon::start(&format!(
        r#"
        securenvoy.servers = ["{}"]
        limits.attempts = "{LOGINS}/min"
        pam.policy = "passcode"
        policy.passcode = {{ first_factor = "none", method = "passcode" }}
        "#,
        nginx.url(Scheme::Http, "quick")
    ));
    let host = Host::new(&daemon);
    host.stack("postern", "auth required POSTERN");
    host.stack("permit", "auth required pam_permit.so");
    let mut timer = host.command("bash");
    timer.args(["-c", TIMER, "timer", &LOGINS.to_string()]);
    let ran = postern_harness::run(&mut timer, format!("{RIGHT_PASSCODE}\n"));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    assert_eq!(daemon.decisions(LOGINS).len(), LOGINS);

    print_heading(&["Module", "One run of `pamtester`, ms"]);
    for stack in ["postern", "permit"] {
        let times = ran
            .stdout
            .lines()
            .filter_map(|line| line.strip_prefix(stack));
        let millis = times.map(|micros| micros.trim().parse::<f64>().expect("a number") / 1e3);
        println!("| `pam_{stack}.so` | {} |", spread(millis, 1));
    }
}
