//! Runs against a server that misbehaves.

use std::time::Duration;

use slotwise_bench::{Error, Fault, Length, Load, Target, fill, run};

use crate::mock::{self, Behaviour};
use crate::{REQUESTS, small_load};

const GETS: f64 = 1.0;
const SETS: f64 = 0.0;

fn fault_of(target: &Target) -> Fault {
    let one = Load { threads: 1, connections: 1, length: Length::Requests(1), ..small_load() };
    match run(target, &one) {
        Err(Error::Node(_, fault)) => fault,
        other => panic!("expected a fault, got {other:?}"),
    }
}

#[test]
fn each_reply_is_counted_as_what_it_is() {
    let same_size = format!("$32\r\n{}\r\n", "x".repeat(32));
    for (read_ratio, reply, misses_errors_wrong) in [
        (GETS, "$-1\r\n", [REQUESTS, 0, 0]),
        (GETS, "-LOADING wait\r\n", [0, REQUESTS, 0]),
        (GETS, &same_size, [0, 0, REQUESTS]),
        (GETS, "$1\r\nx\r\n", [0, 0, REQUESTS]),
        (GETS, "+OK\r\n", [0, 0, REQUESTS]),
        (SETS, "+OK\r\n", [0, 0, 0]),
        (SETS, "-MOVED nowhere\r\n", [0, REQUESTS, 0]),
        (SETS, "+QUEUED\r\n", [0, 0, REQUESTS]),
        (SETS, "$-1\r\n", [0, 0, REQUESTS]),
    ] {
        let report = run(&mock::answering(reply), &Load { read_ratio, ..small_load() }).unwrap();
        let tally = report.tally;
        assert_eq!([tally.misses, tally.errors, tally.wrong], misses_errors_wrong, "{reply}");
        assert_eq!(tally.check().is_ok(), tally.errors + tally.wrong == 0, "{reply}");
        assert_eq!((report.server_cpu, report.resident_bytes_per_key), (None, None));
    }
}

#[test]
fn a_fill_fails_unless_its_writes_succeed() {
    let error = fill(&mock::answering("-OOM full\r\n"), &small_load()).unwrap_err();
    assert!(matches!(error, Error::BadReplies { errors: 501, .. }), "{error}");
}

#[test]
fn endless_redirection_is_an_error() {
    let tally = run(&mock::start(Behaviour::RedirectInCircles), &small_load()).unwrap().tally;
    assert_eq!((tally.operations, tally.errors), (REQUESTS, REQUESTS));
}

#[test]
fn a_reply_that_never_comes_or_never_ends_times_out() {
    for reply in ["", "$32\r\nhalf"] {
        let target = Target { timeout: Duration::from_millis(200), ..mock::answering(reply) };
        assert!(matches!(fault_of(&target), Fault::Silent(_)), "{reply}");
    }
}

#[test]
fn a_broken_conversation_ends_the_run() {
    assert!(matches!(fault_of(&mock::start(Behaviour::HangUp)), Fault::Closed));
    assert!(matches!(fault_of(&mock::answering("HTTP/1.1 400\r\n")), Fault::Malformed));
    assert!(matches!(fault_of(&mock::answering("$-1\r\n$-1\r\n")), Fault::Unsolicited));
}
