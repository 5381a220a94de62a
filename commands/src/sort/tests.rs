use super::SORT;
use crate::harness::{Node, args};

fn node() -> Node {
    let mut node = Node::new();
    for command in [
        "RPUSH list 10 9 2.5 9",
        "SADD set 10 9 3",
        "ZADD zset 1 10 2 9 3 3",
        "MSET w_10 -1 w_9 5 name_9 nine name_10-> odd",
        "HSET h_10 f 2",
        "HSET h_9 f 1",
    ] {
        node.run(command);
    }
    node
}

#[test]
fn elements_are_sorted_as_numbers_or_as_bytes_and_then_limited() {
    node().check(
        r#"
        SORT list                        => ["2.5", "9", "9", "10"]
        SORT_RO set DESC                 => ["10", "9", "3"]
        SORT zset ALPHA                  => ["10", "3", "9"]
        SORT list DESC ASC LIMIT 1 2     => ["9", "9"]
        SORT list LIMIT -5 1             => ["2.5"]
        SORT list LIMIT 3 -1             => ["10"]
        SORT list LIMIT 1 0              => []
        SORT list LIMIT 9223372036854775807 9223372036854775807 => []
        SORT none                        => []
        "#,
    );
}

#[test]
fn patterns_give_weights_and_values() {
    node().check(
        r##"
        SORT set BY w_*                           => ["10", "3", "9"]
        SORT set BY w_* ALPHA                     => ["3", "10", "9"]
        SORT set BY h_*->f DESC                   => ["10", "9", "3"]
        SORT set BY none_*                        => ["10", "3", "9"]
        SORT list BY none_* ALPHA DESC            => ["10", "9", "2.5", "9"]
        SORT set LIMIT 1 2 GET # GET name_*       => ["9", "nine", "10", nil]
        SORT set GET name_*->                     => [nil, nil, "odd"]
        SORT set LIMIT 1 1 GET h_* GET w_*->f GET w_9 GET h_*->f => [nil, nil, nil, "1"]
        "##,
    );
}

#[test]
fn a_constant_pattern_keeps_the_order_that_a_value_has() {
    node().check(
        r#"
        SORT list BY nosort BY w_*          => ["10", "9", "2.5", "9"]
        SORT list BY nosort DESC LIMIT 1 2  => ["2.5", "9"]
        SORT zset BY nosort LIMIT 1 9       => ["9", "3"]
        SORT zset BY nosort DESC LIMIT 0 2  => ["3", "9"]
        SORT zset BY nosort DESC LIMIT 4 1  => []
        SORT set BY nosort                  => ["10", "3", "9"]
        "#,
    );
}

#[test]
fn a_result_is_stored_as_a_list() {
    let mut node = node();
    node.check(
        r#"
        SET to v EX 9                      => OK | SET to v PXAT 1009000
        SORT set STORE other STORE to      => 3 | verbatim
        TTL to                             => -1
        SORT to DESC GET name_* STORE to   => 3 | verbatim
        LRANGE to 0 -1                     => ["", "nine", ""]
        SORT none STORE to                 => 0 | verbatim
        SORT none STORE to                 => 0
        "#,
    );
    node.check_events(
        "
        SORT set STORE to           => new to; sortstore to
        SORT set LIMIT 0 0 STORE to => del to
        ",
    );
}

#[test]
fn a_result_that_may_hold_ties_is_logged_by_value() {
    let mut node = node();
    node.run("SORT set BY none_* ALPHA STORE to");
    let logged = node.take_log();
    assert_eq!(logged, format!("RESTORE to 0 {} REPLACE", node.run("DUMP to").trim_matches('"')));
}

#[test]
fn only_what_strtod_reads_in_range_is_a_number() {
    for (text, is_number) in [
        ("", true),
        (" 0", true),
        ("-inf", true),
        ("0x10", true),
        ("1 ", false),
        ("nan", false),
        ("1e999", false),
        ("1e-320", false),
    ] {
        let mut node = Node::new();
        node.run(&format!("RPUSH k '{text}'"));
        let refusal = "ERR One or more scores can't be converted into double";
        assert_eq!(node.run("SORT k LIMIT 0 0"), if is_number { "[]" } else { refusal }, "{text}");
    }
}

#[test]
fn bad_options_and_patterns_in_a_cluster_are_refused() {
    let mut node = node();
    node.environment.cluster_enabled = true;
    node.check(
        r##"
        SORT list LIMIT 1       => ERR syntax error
        SORT list LIMIT 1 x UP  => ERR value is not an integer or out of range
        SORT_RO list STORE to   => ERR syntax error
        SORT w_9 GET            => ERR syntax error
        SORT w_9                => WRONGTYPE Operation against a key holding the wrong kind of value
        SORT list BY w_* UP     => ERR BY option of SORT denied in Cluster mode.
        SORT_RO list GET #      => ERR GET option of SORT denied in Cluster mode.
        SORT zset BY nosort     => ["10", "9", "3"]
        "##,
    );
}

#[test]
fn a_request_declares_its_destination_and_whether_it_reads_other_keys() {
    for (options, keys, strays) in [
        ("ALPHA STORE", "k", false),
        ("STORE a STORE b", "k b", false),
        ("STORE store ALPHA", "k store", false),
        ("BY store GET # LIMIT store 1", "k", false),
        ("STORE by ALPHA*", "k by", false),
        ("BY w_*", "k", true),
        ("GET h_*->f STORE a", "k a", true),
    ] {
        let args = args(&format!("SORT k {options}"));
        let found = SORT.keys(args.view()).collect::<Vec<_>>().join(&b' ');
        assert_eq!((&found[..], SORT.strays(args.view())), (keys.as_bytes(), strays), "{options}");
    }
}
