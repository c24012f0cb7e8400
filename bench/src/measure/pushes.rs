//! Many pushes waiting at once.

use std::{thread, time::Duration};

use postern_bench::Load;
use postern_harness::wait_for;

use super::{
    nginx::{Nginx, Scheme},
    print_heading,
    server::{Product, Server},
};

const PUSHES: u64 = 10_000;
const PEER_THREADS: u64 = 1024;
/// More handshakes at once would only time out in nginx's queue.
const CONNECTING: u64 = 100;

pub fn run() {
    print_heading(&[
        "Server",
        "Back end",
        "Pushes waiting",
        "Memory for each, KiB",
        "Passcode logins a second meanwhile",
    ]);
    for scheme in [Scheme::Http, Scheme::Https] {
        measure(Product::Postern, scheme, PUSHES);
        measure(
            Product::FreeRadiusForPushes(PEER_THREADS),
            scheme,
            PEER_THREADS,
        );
    }
}

fn measure(product: Product, scheme: Scheme, count: u64) {
    let nginx = Nginx::start();
    let start = |product| Server::start(product, &nginx, &nginx.url(scheme, "phone"));
    let server = start(product);
    let idle = match product {
        // Its threads are there for the pushes, so they count.
        Product::FreeRadiusForPushes(_) => start(Product::FreeRadius).resident_kib(),
        _ => server.resident_kib(),
    };
    let pushes = Load {
        client: 2,
        logins: count,
        in_flight: count as usize,
        ..Load::on(server.port)
    };
    let pace = |_| {
        thread::sleep(Duration::from_millis(20));
        nginx.holding() + CONNECTING
    };
    thread::scope(|scope| {
        let pushes = scope.spawn(|| pushes.run_paced(pace));
        wait_for("every push to be waiting", || nginx.holding() >= count);
        let each = (server.resident_kib() - idle) as f64 / count as f64;
        let meanwhile = match product {
            Product::Postern => format!("{:.0}", passcodes_a_second(&server)),
            _ => "not tried: every thread is taken".into(),
        };
        assert!(nginx.holding() >= count, "the pushes ended too soon");
        nginx.approve();
        let tally = pushes.join().expect("the load runs to its end");
        assert!(tally.is_flawless() && tally.logins == count, "{tally}");
        let (name, scheme) = (product.name(), scheme.name());
        println!("| {name} | {scheme} | {count} | {each:.1} | {meanwhile} |");
    });
}

fn passcodes_a_second(server: &Server) -> f64 {
    let load = Load {
        time: Duration::from_secs(2),
        ..Load::on(server.port)
    };
    let tally = load.run();
    assert!(tally.is_flawless(), "{tally}");
    tally.logins as f64 / tally.elapsed.as_secs_f64()
}
