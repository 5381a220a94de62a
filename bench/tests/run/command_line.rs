//! What a user of the binary sees.

use std::net::{TcpListener, TcpStream};
use std::process::{Command, Output};

use serde_json::Value;

use crate::mock;
use crate::peer::Peer;

fn bench(port: u16, args: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise-bench"));
    command.args(["run", "--port", &port.to_string()]).args(args.split(' ')).output().unwrap()
}

pub fn assert_fails_with(output: &Output, complaint: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{stderr}");
    assert_eq!(stderr.lines().count(), 1, "{stderr}");
    assert!(stderr.contains(complaint), "{stderr}");
}

#[test]
fn the_json_report_leaves_the_fill_out() {
    let peer = Peer::standalone();
    let output = bench(peer.target.address.port, "--fill --keys 1000 --requests 300 --json");
    assert!(output.status.success());
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((report["operations"].as_u64(), report["misses"].as_u64()), (Some(300), Some(0)));
    for figure in ["/latency_micros/p99.9", "/server_cpu_micros_per_op", "/resident_bytes_per_key"]
    {
        assert!(report.pointer(figure).is_some_and(Value::is_f64), "{figure} in {report}");
    }
}

#[test]
fn wrong_replies_are_reported_and_fail_the_run() {
    let output = bench(mock::answering(":7\r\n").address.port, "--keys 1 --requests 5");
    assert_fails_with(&output, "5 wrong replies; the first: GET of key 0 got the integer 7");
    assert!(String::from_utf8_lossy(&output.stdout).contains("0 errors, 5 wrong"));
}

#[test]
fn a_refused_connection_names_the_address() {
    // The near end of a connection holds a port on which nobody listens.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let holder = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let port = holder.local_addr().unwrap().port();
    assert_fails_with(&bench(port, "--requests 1"), &format!("127.0.0.1:{port}: cannot connect"));
}

#[test]
fn a_bad_option_gets_one_line() {
    let port = mock::answering("$-1\r\n").address.port;
    for (args, complaint) in [
        ("--pipeline 0", "the pipeline depth must be from 1 to"),
        ("--threads -1", "invalid value '-1' for '--threads"),
        ("--threads 3 --connections 2", "3 threads need at least as many connections"),
        ("--keys 0", "at least one key"),
        ("--keys 1001 --key-size 3", "need a key size of at least 4"),
        ("--value-size 999999999999", "the value size must be from 0 to 536870912"),
        ("--read-ratio NaN", "the read ratio must be from 0 to 1"),
        ("--command del", "[possible values: get, set, mget,"),
        ("--mix get=1,del=1", "there is no command `del`"),
        ("--mix get=0.5", "`0.5` is not a weight"),
        ("--mix get,get", "GET is named twice"),
        ("--mix get=0", "a weight above 0"),
        ("--mix lpush=2,lpop=1", "need equal weights"),
        ("--command hget --hash-tags 1 --keys 10 --key-size 4", "a key size of at least 5"),
        ("--hash-tags 0", "the number of hash tags must be from 1"),
        ("--members 0", "the number of members must be from 1"),
        ("--max-value-size 31", "the largest value size must be from 32"),
        ("--zipf NaN", "the Zipf exponent must be from 0 to 10"),
        ("--rate 0", "at least 1 request per second"),
        ("--ttl 0.0001", "at least a millisecond"),
        ("--command set --read-ratio 0.5", "cannot be used with"),
        ("--duration 0", "expected a positive number of seconds"),
        ("--requests 0", "at least one request"),
        ("--frobnicate", "unexpected argument"),
    ] {
        assert_fails_with(&bench(port, args), complaint);
    }
}
