//! A back end that misbehaves.

use std::time::Duration;

use postern_bench::Fault;

use crate::rig::{Rig, Setup};

/// The probes stay healthy, so none of these is an outage.
fn one_call_in_three(fault: Fault, name: &str) {
    let rig = Rig::start(Setup {
        settings: "securenvoy.push_timeout = \"5s\"",
        ..Setup::default()
    });
    rig.back_end.set_fault(Some(fault));
    let tally = rig.drive();
    rig.back_end.set_fault(None);
    let (spoilt, peak) = (rig.back_end.spoilt_replies(), rig.memory_mib("VmHWM"));
    let note = format!("{spoilt} replies spoilt; peak memory {peak} MiB");
    rig.judge(&format!("The back end {name}"), &tally, &note);
    assert!(tally.accepted > 0 && tally.turned_away > 0, "{tally}");
    assert!(peak < 256, "{note}");
}

#[test]
fn hangs() {
    one_call_in_three(Fault::Hang, "hangs");
}

#[test]
fn trickles() {
    one_call_in_three(Fault::Trickle, "trickles");
}

#[test]
fn resets() {
    one_call_in_three(Fault::Reset, "resets");
}

#[test]
fn sends_a_huge_reply() {
    one_call_in_three(Fault::Huge, "sends a reply without end");
}

#[test]
fn cuts_its_reply() {
    one_call_in_three(Fault::Cut, "cuts its reply short");
}

#[test]
fn flaps() {
    let rig = Rig::start(Setup {
        on_outage: "deny",
        ..Setup::default()
    });
    let tally = rig.drive_while(Duration::from_millis(400), |turn| {
        rig.back_end.set_listening(turn % 3 != 2);
    });
    rig.back_end.set_listening(true);
    rig.judge("The back end flaps", &tally, "Down for 0.4 s in every 1.2");
    assert!(tally.accepted > 0 && tally.turned_away > 0, "{tally}");
}
