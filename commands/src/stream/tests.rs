use slotwise_protocol::{Protocol, UnixMillis};
use slotwise_storage::{ExpiredKeys, Kind, Limit};

use crate::harness::{Node, args};
use crate::{Until, Wait};

/// A stream `s` of the entries 1 to `count`, two in a node, and a group `g` that has read none.
fn with_entries(count: usize) -> Node {
    let mut node = Node::new();
    node.environment.packing.stream = Limit { entries: 2, bytes: 0 };
    node.run("XGROUP CREATE s g 0 MKSTREAM");
    (1..=count).for_each(|ms| _ = node.run(&format!("XADD s {ms} f v")));
    node
}

/// How replicas are told that `consumer` has an entry of `s` in `g`.
fn claim(consumer: &str, ms: u64, time: i64, deliveries: u64, last_ms: u64) -> String {
    format!(
        "XCLAIM s g {consumer} 0 {ms}-0 TIME {time} RETRYCOUNT {deliveries} FORCE JUSTID LASTID {last_ms}-0"
    )
}

#[test]
fn ids_only_grow_and_replicas_get_them_spelled_out() {
    Node::new().check(
        r#"
        XADD s NOMKSTREAM * f v => nil
        XADD s 0 f v            => ERR The ID specified in XADD must be greater than 0-0
        XADD s * f v g          => ERR wrong number of arguments for 'xadd' command
        XADD s 1-x f v          => ERR Invalid stream ID specified as stream command argument
        EXISTS s                => 0
        XADD s 0-* f v          => "0-1" | XADD s 0-1 f v
        XADD s * f v            => "1000000-0" | XADD s 1000000-0 f v
        XADD s * f v            => "1000000-1" | XADD s 1000000-1 f v
        XADD s 7-* f v          => ERR The ID specified in XADD is equal or smaller than the target stream top item
        XSETID s 2000000-18446744073709551615 => OK | verbatim
        XADD s 2000000-* f v    => ERR The ID specified in XADD is equal or smaller than the target stream top item
        XADD s * f v            => "2000001-0" | XADD s 2000001-0 f v
        XSETID s 5              => ERR The ID specified in XSETID is smaller than the target stream top item
        XSETID s 18446744073709551615-18446744073709551615 => OK | verbatim
        XADD s * f v            => ERR The stream has exhausted the last possible ID, unable to add more items
        TYPE s                  => stream
        LPUSH s x               => WRONGTYPE Operation against a key holding the wrong kind of value
        "#,
    );
}

#[test]
fn ranges_run_both_ways_and_an_empty_stream_stays() {
    with_entries(3).check(
        r#"
        XRANGE s (1 + COUNT 1 => [["2-0", ["f", "v"]]]
        XREVRANGE s (3-0 -    => [["2-0", ["f", "v"]], ["1-0", ["f", "v"]]]
        XRANGE s 3 1          => []
        XRANGE s - + COUNT 0  => nil
        XRANGE s - (0-0       => ERR invalid end ID for the interval
        XDEL s 1 x            => ERR Invalid stream ID specified as stream command argument
        XDEL s 1 2 3 4        => 3 | verbatim
        XLEN s                => 0
        EXISTS s              => 1
        "#,
    );
}

#[test]
fn approximate_trimming_takes_whole_nodes_and_is_logged_as_exact() {
    let mut node = with_entries(9);
    node.check(
        r#"
        XTRIM s MAXLEN ~ 8           => 0
        XTRIM s MAXLEN ~ 0 LIMIT 3   => 2 | XTRIM s MAXLEN = 7
        XTRIM s MINID ~ 6            => 2 | XTRIM s MINID = 5-0
        XTRIM s MINID 6              => 1 | XTRIM s MINID = 6-0
        XADD s MAXLEN ~ 3 10 f v     => "10-0" | XADD s MAXLEN = 4 10-0 f v
        XTRIM s MAXLEN = 1 LIMIT 1   => ERR syntax error, LIMIT cannot be used without the special ~ option
        XTRIM s LIMIT 0              => ERR syntax error, XTRIM must be called with a trimming strategy
        XTRIM s MAXLEN -1            => ERR The MAXLEN argument must be >= 0.
        "#,
    );
    node.scope.expired_keys = ExpiredKeys::Keep;
    node.check("XTRIM s MAXLEN = 1 LIMIT 1 => 3 | XTRIM s MAXLEN = 1");
}

#[test]
fn a_read_waits_at_the_position_that_the_end_had() {
    let mut node = with_entries(2);
    node.check(r#"XREAD COUNT 1 BLOCK 5 STREAMS none s 0 0 => [["s", [["1-0", ["f", "v"]]]]]"#);
    assert_eq!(node.wait, None);
    assert!(node.run_in(Protocol::Resp3, "XREAD STREAMS s 0").starts_with(b"%1\r\n$1\r\ns\r\n*2"));

    node.check("XREAD BLOCK 5 STREAMS none s $ $ => nil");
    let (until, deadline) = (Until::Holds(Kind::Stream), Some(UnixMillis(1_000_005)));
    let resumed_as = Some(args("XREAD BLOCK 5 STREAMS none s 0-0 2-0"));
    assert_eq!(node.wait, Some(Wait { keys: 4..6, until, deadline, resumed_as }));

    node.run("XGROUP SETID s g $");
    node.check("XREADGROUP GROUP g ann BLOCK 0 STREAMS s > => nil | XGROUP CREATECONSUMER s g ann");
    let wait = Wait { keys: 7..8, until: Until::Changes, deadline: None, resumed_as: None };
    assert_eq!(node.wait, Some(wait));
    node.check(
        r#"
        XREADGROUP GROUP g ann STREAMS s > => nil
        XREAD BLOCK -1 STREAMS s 0         => ERR timeout is negative
        XREAD STREAMS s t 0 => ERR Unbalanced 'xread' list of streams: for each stream key an ID or '$' must be specified.
        COMMAND GETKEYS XREADGROUP GROUP streams streams STREAMS streams s 0 0 => ["streams", "s"]
        "#,
    );
}

#[test]
fn a_group_read_is_logged_as_its_results_and_a_failed_one_changes_nothing() {
    let (first, second) = (claim("ann", 1, 1_000_000, 1, 1), claim("ann", 2, 1_000_000, 1, 2));
    with_entries(3).check(&format!(
        r#"
        XREADGROUP GROUP g ann STREAMS s t > > => NOGROUP No such key 't' or consumer group 'g' in XREADGROUP with GROUP option
        XREADGROUP GROUP g ann COUNT 2 STREAMS s > => [["s", [["1-0", ["f", "v"]], ["2-0", ["f", "v"]]]]] | MULTI; {first}; {second}; XGROUP SETID s g 2-0 ENTRIESREAD 2; EXEC
        XREADGROUP GROUP g ann NOACK STREAMS s s > > => [["s", [["3-0", ["f", "v"]]]]] | XGROUP SETID s g 3-0 ENTRIESREAD 3
        XDEL s 1                           => 1 | verbatim
        XREADGROUP GROUP g ann STREAMS s 0 => [["s", [["1-0", nil], ["2-0", ["f", "v"]]]]]
        XPENDING s g                       => [2, "1-0", "2-0", [["ann", "2"]]]
        XPENDING s g - + 9 ann             => [["1-0", "ann", 0, 1], ["2-0", "ann", 0, 2]]
        XACK s g 1 bad                     => ERR Invalid stream ID specified as stream command argument
        XACK s g 1 1 3                     => 1 | verbatim
        XACK s g 1                         => 0
        XGROUP DELCONSUMER s g ann         => 1 | verbatim
        XPENDING s g                       => [0, nil, nil, nil]
        "#
    ));
}

#[test]
fn idle_entries_are_claimed_and_lost_ones_forgotten() {
    let mut node = with_entries(4);
    node.run("XREADGROUP GROUP g ann COUNT 3 STREAMS s >");
    node.run("XDEL s 2");
    node.scope.now.0 += 50;
    let (taken, lost) = (claim("bob", 1, 1_000_050, 2, 3), claim("ann", 2, 1_000_000, 1, 3));
    let (scanned, forced) = (claim("bob", 3, 1_000_050, 1, 3), claim("cy", 4, 7, 9, 4));
    node.check(&format!(
        r#"
        XCLAIM s g bob 51 1     => [] | XGROUP CREATECONSUMER s g bob
        XCLAIM s g bob 50 1 4   => [["1-0", ["f", "v"]]] | {taken}
        XAUTOCLAIM s g bob 9 - COUNT 1 => ["3-0", [], ["2-0"]] | {lost}
        XAUTOCLAIM s g bob 9 3 JUSTID  => ["0-0", ["3-0"], []] | {scanned}
        XCLAIM s g cy 0 4 TIME 7 RETRYCOUNT 9 FORCE JUSTID LASTID 4 => ["4-0"] | {forced}
        XCLAIM s g cy 0 9 LASTID 5     => [] | XGROUP SETID s g 5-0 ENTRIESREAD 3
        XPENDING s g IDLE 1 - + 9      => [["4-0", "cy", 1000043, 9]]
        XCLAIM s g cy 0 1 IDLE         => ERR Unrecognized XCLAIM option 'IDLE'
        XAUTOCLAIM s g cy 0 - COUNT 0  => ERR COUNT must be > 0
        XINFO CONSUMERS s g => [["name", "ann", "pending", 0, "idle", 50, "inactive", 50], ["name", "bob", "pending", 2, "idle", 0, "inactive", 0], ["name", "cy", "pending", 1, "idle", 0, "inactive", 0]]
        "#
    ));
}

#[test]
fn lag_is_unknown_while_a_gap_lies_ahead() {
    let mut node = with_entries(5);
    for (command, progress) in [
        ("XLEN s", r#"nil, "lag", 5"#),
        ("XREADGROUP GROUP g ann COUNT 1 STREAMS s >", r#"1, "lag", 4"#),
        ("XDEL s 3", r#"1, "lag", nil"#),
        ("XREADGROUP GROUP g ann STREAMS s >", r#"5, "lag", 0"#),
        ("XGROUP SETID s g 4 ENTRIESREAD 4", r#"4, "lag", 1"#),
    ] {
        node.run(command);
        let groups = node.run("XINFO GROUPS s");
        assert!(groups.ends_with(&format!(r#""entries-read", {progress}]]"#)), "{groups}");
    }
}

#[test]
fn a_copy_and_a_restored_payload_are_described_alike() {
    let mut node = with_entries(3);
    node.run("XREADGROUP GROUP g ann COUNT 1 STREAMS s >");
    node.run("XDEL s 2");
    let payload = node.run("DUMP s");
    node.run(&format!("RESTORE restored 0 {payload}"));
    node.run("COPY s copy");
    for key in ["s", "restored", "copy"] {
        assert_eq!(
            node.run(&format!("XINFO STREAM {key} FULL COUNT 1")).replace('"', ""),
            "[length, 2, radix-tree-keys, 2, radix-tree-nodes, 1, last-generated-id, 3-0, \
             max-deleted-entry-id, 2-0, entries-added, 3, recorded-first-entry-id, 1-0, \
             entries, [[1-0, [f, v]]], groups, [[name, g, last-delivered-id, 1-0, entries-read, 1, \
             lag, nil, pel-count, 1, pending, [[1-0, ann, 1000000, 1]], consumers, [[name, ann, \
             seen-time, 1000000, active-time, 1000000, pel-count, 1, pending, [[1-0, 1000000, 1]]]]]]]"
        );
    }
}

#[test]
fn changes_publish_their_events() {
    Node::new().check_events(
        "
        XGROUP CREATE s g $ MKSTREAM       => new s; xgroup-create s
        XADD s 1 f v                       => xadd s
        XADD s MAXLEN 1 2 f v              => xadd s; xtrim s
        XREADGROUP GROUP g ann STREAMS s > => xgroup-createconsumer s
        XGROUP CREATECONSUMER s g ann      =>
        XGROUP DELCONSUMER s g ann         => xgroup-delconsumer s
        XGROUP SETID s g 0                 => xgroup-setid s
        XGROUP DESTROY s g                 => xgroup-destroy s
        XSETID s 3                         => xsetid s
        XTRIM s MAXLEN 1                   =>
        XDEL s 2                           => xdel s
        ",
    );
}

#[test]
fn only_changes_that_can_end_a_wait_leave_a_notice() {
    let mut node = with_entries(1);
    for (command, is_noticed) in [
        ("XADD s 2 f v", true),
        ("XREADGROUP GROUP g ann STREAMS s >", false),
        ("XCLAIM s g bob 0 1", false),
        ("XACK s g 1", false),
        ("XGROUP SETID s g 0", true),
        ("XGROUP DESTROY s g", true),
        ("XGROUP DESTROY s g", false),
    ] {
        node.run(command);
        assert_eq!(node.changed_keys() == [b"s"], is_noticed, "{command}");
    }
}
