//! One-step logins, as fast as each server will take them.

use std::time::Duration;

use postern_bench::Load;
use postern_harness::wait_for;

use super::{
    nginx::{Nginx, Scheme},
    print_heading,
    server::{Product, Server},
    spread,
};

const USERS: u64 = 100_000;
/// Opens the connections to the back end.
const WARM_UP: u64 = 1000;

struct Round {
    idle_mib: f64,
    cpu_micros: f64,
    per_second: f64,
    median_millis: f64,
    p99_millis: f64,
}

/// The servers take turns, so that a change in the machine's mood falls on all alike.
pub fn run(rounds: u8, time: Duration, with_redis: bool) {
    let nginx = Nginx::start();
    let mut setups = vec![
        (Product::Postern, Scheme::Http, Vec::new()),
        (Product::FreeRadius, Scheme::Http, Vec::new()),
        (Product::Postern, Scheme::Https, Vec::new()),
        (Product::FreeRadius, Scheme::Https, Vec::new()),
    ];
    setups.extend(with_redis.then(|| (Product::PosternWithRedis, Scheme::Http, Vec::new())));
    for _ in 0..rounds {
        for (product, scheme, results) in &mut setups {
            let server = Server::start(*product, &nginx, &nginx.url(*scheme, "quick"));
            results.push(round(&server, *product != Product::FreeRadius, time));
        }
    }

    print_heading(&[
        "Server",
        "Back end",
        "CPU time a login, µs",
        "Logins a second",
        "Median latency, ms",
        "99th percentile, ms",
        "Idle memory, MiB",
    ]);
    for (product, scheme, results) in &setups {
        let cell =
            |figure: fn(&Round) -> f64, decimals| spread(results.iter().map(figure), decimals);
        let cells = [
            cell(|round| round.cpu_micros, 0),
            cell(|round| round.per_second, 0),
            cell(|round| round.median_millis, 1),
            cell(|round| round.p99_millis, 1),
            cell(|round| round.idle_mib, 1),
        ];
        println!(
            "| {} | {} | {} |",
            product.name(),
            scheme.name(),
            cells.join(" | ")
        );
    }
    println!();
    print_heading(&[
        "Back end",
        "postern's CPU time as a share of FreeRADIUS's, round by round",
    ]);
    for [(_, scheme, ours), (_, _, theirs)] in setups.as_chunks().0 {
        let shares = ours
            .iter()
            .zip(theirs)
            .map(|(a, b)| a.cpu_micros / b.cpu_micros);
        println!("| {} | {} |", scheme.name(), spread(shares, 2));
    }
}

fn round(server: &Server, audits: bool, time: Duration) -> Round {
    let idle_mib = server.resident_kib() as f64 / 1024.0;
    let load = Load {
        users: USERS,
        time,
        ..Load::on(server.port)
    };
    let warm_up = Load {
        logins: WARM_UP,
        ..load
    }
    .run();
    let before = server.cpu_time();
    let mut tally = load.run();
    let cpu = server.cpu_time() - before;
    assert!(tally.is_flawless(), "{tally}");
    if audits {
        wait_for("an audit record of every login", || {
            let records = server.log().matches("result=accept").count();
            records as u64 == warm_up.accepted + tally.accepted
        });
    }
    Round {
        idle_mib,
        cpu_micros: cpu.as_secs_f64() * 1e6 / tally.logins as f64,
        per_second: tally.logins as f64 / tally.elapsed.as_secs_f64(),
        median_millis: tally.latency(50).as_secs_f64() * 1e3,
        p99_millis: tally.latency(99).as_secs_f64() * 1e3,
    }
}
