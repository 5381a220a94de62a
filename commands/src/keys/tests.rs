use std::collections::BTreeSet;

use slotwise_storage::{DbIndex, ExpiredKeys, Release};

use crate::harness::Node;

#[test]
fn keys_are_counted_as_often_as_named_but_deleted_once() {
    Node::new().check(
        "
        MSET a 1 b 2 => OK | verbatim
        EXISTS a a c => 2
        TOUCH b c    => 1
        TYPE a       => string
        DEL a a c    => 1 | verbatim
        UNLINK a     => 0
        TYPE a       => none
        ",
    );
}

#[test]
fn an_expiry_is_set_and_read_in_every_form() {
    let mut node = Node::new();
    node.check(
        "
        EXPIRE k 5      => 0
        TTL k           => -2
        SET k v         => OK | verbatim
        EXPIRETIME k    => -1
        PERSIST k       => 0
        EXPIRE k 5      => 1 | PEXPIREAT k 1005000
        PERSIST k       => 1 | verbatim
        EXPIREAT k 2000 => 1 | PEXPIREAT k 2000000
        PEXPIRE k 1500  => 1 | PEXPIREAT k 1001500
        TTL k           => 2
        EXPIRETIME k    => 1002
        PEXPIRETIME k   => 1001500
        ",
    );
    node.scope.now.0 += 1500;
    node.check("PTTL k => 0");
    node.scope.now.0 += 1;
    node.check("PTTL k => -2 | DEL k");
}

#[test]
fn a_key_without_an_expiry_counts_as_lasting_forever() {
    Node::new().check(
        "
        SET k v          => OK | verbatim
        EXPIRE k 5 XX    => 0
        EXPIRE k 5 GT    => 0
        EXPIRE k 5 LT XX => 0
        EXPIRE k 5 LT    => 1 | PEXPIREAT k 1005000
        EXPIRE k 6 NX    => 0
        EXPIRE k 5 GT    => 0
        EXPIRE k 5 LT    => 0
        EXPIRE k 6 xx gt => 1 | PEXPIREAT k 1006000
        ",
    );
}

#[test]
fn a_bad_expiry_is_refused_even_for_a_missing_key() {
    Node::new().check(
        "
        EXPIRE k x Soon       => ERR Unsupported option Soon
        EXPIRE k 1 NX GT      => ERR NX and XX, GT or LT options at the same time are not compatible
        EXPIRE k 1 LT GT      => ERR GT and LT options at the same time are not compatible
        EXPIRE k x            => ERR value is not an integer or out of range
        EXPIREAT k -9223372036854776 => ERR invalid expire time in 'expireat' command
        PEXPIRE k 9223372036854775807 => ERR invalid expire time in 'pexpire' command
        ",
    );
}

#[test]
fn a_past_expiry_deletes_on_a_master_and_is_stored_on_a_replica() {
    let mut node = Node::new();
    node.check(
        "
        MSET a 1 b 2 => OK | verbatim
        EXPIRE a 0   => 1 | DEL a
        ",
    );
    node.scope.expired_keys = ExpiredKeys::Keep;
    node.check(
        r#"
        PEXPIREAT b -5 => 1 | verbatim
        GETEX b PXAT 5 => "2" | PEXPIREAT b 5
        TTL b          => 0
        "#,
    );
    node.scope.expired_keys = ExpiredKeys::Hide;
    node.check(
        "
        GET b  => nil
        DBSIZE => 1
        ",
    );
}

#[test]
fn a_renamed_key_brings_its_own_expiry() {
    Node::new().check(
        r#"
        RENAME a a           => ERR no such key
        SET a 1              => OK | verbatim
        SET b 2 PXAT 2000000 => OK | verbatim
        RENAME a a           => OK
        RENAMENX a a         => 0
        RENAMENX a b         => 0
        RENAMENX b c         => 1 | verbatim
        PEXPIRETIME c        => 2000000
        RENAME a c           => OK | verbatim
        PEXPIRETIME c        => -1
        MGET a b c           => [nil, nil, "1"]
        "#,
    );
}

#[test]
fn keys_are_copied_and_moved_between_databases() {
    let mut node = Node::new();
    node.check(
        r#"
        COPY a b             => 0
        MOVE a 1             => 0
        SET a 1 PXAT 2000000 => OK | verbatim
        COPY a b             => 1 | verbatim
        COPY a b             => 0
        COPY a b REPLACE     => 1 | verbatim
        COPY a a DB 1        => 1 | verbatim
        MOVE a 1             => 0
        MOVE b 1             => 1 | verbatim
        KEYS *               => ["a"]
        "#,
    );
    node.scope.db = DbIndex(1);
    node.check(
        r#"
        MGET a b      => ["1", "1"]
        PEXPIRETIME b => 2000000
        "#,
    );
}

#[test]
fn a_bad_destination_is_refused() {
    let mut node = Node::new();
    node.check(
        "
        COPY a a         => ERR source and destination objects are the same
        MOVE a 0         => ERR source and destination objects are the same
        COPY a b DB      => ERR syntax error
        COPY a b DB 16   => ERR DB index is out of range
        MOVE a -1        => ERR DB index is out of range
        MOVE a x         => ERR value is not an integer or out of range
        ",
    );
    let beyond_32_bits = "ERR value is out of range, value must between -2147483648 and 2147483647";
    assert_eq!(node.run("MOVE a 2147483648"), beyond_32_bits);
    node.environment.cluster_enabled = true;
    node.check(
        "
        MOVE a 1      => ERR MOVE is not allowed in cluster mode
        COPY a b DB 1 => ERR Copying to another database is not allowed in cluster mode
        ",
    );
}

#[test]
fn listings_filter_and_leave_out_expired_keys() {
    Node::new().check(
        r#"
        RANDOMKEY                   => nil
        SET one 1                   => OK | verbatim
        RANDOMKEY                   => "one"
        SET two 2                   => OK | verbatim
        SET old 3 PXAT 1            => OK | verbatim
        KEYS o*                     => ["one"]
        SCAN 0 MATCH o* TYPE STRING => ["0", ["one"]]
        SCAN +00 TYPE hash          => ["0", []]
        SCAN -1                     => ["0", []]
        SCAN 18446744073709551616   => ERR invalid cursor
        SCAN ' 0'                   => ERR invalid cursor
        SCAN 0 COUNT 0              => ERR syntax error
        SCAN 0 COUNT x              => ERR value is not an integer or out of range
        SCAN 0 MATCH                => ERR syntax error
        "#,
    );
}

#[test]
fn a_scan_in_steps_finds_every_key() {
    let mut node = Node::new();
    let keys: BTreeSet<_> = (0..50).map(|n| format!("key{n}")).collect();
    keys.iter().for_each(|key| node.check(&format!("SET {key} v => OK | verbatim")));
    let (mut cursor, mut seen, mut calls) = ("0".to_owned(), BTreeSet::new(), 0);
    while calls == 0 || cursor != "0" {
        let reply = node.run(&format!("SCAN {cursor} COUNT 5"));
        let mut quoted = reply.split('"').skip(1).step_by(2).map(str::to_owned);
        cursor = quoted.next().unwrap();
        seen.extend(quoted);
        calls += 1;
    }
    assert_eq!(seen, keys);
    assert!(calls > 5);
}

#[test]
fn a_flush_empties_one_database_or_all() {
    let mut node = Node::new();
    node.run("SET k v");
    node.check(
        "
        COPY k k DB 1     => 1 | verbatim
        FLUSHDB NOW       => ERR syntax error
        FLUSHDB SYNC SYNC => ERR syntax error
        FLUSHDB           => OK | verbatim
        DBSIZE            => 0
        ",
    );
    node.scope.db = DbIndex(1);
    node.check(
        "
        DBSIZE   => 1
        FLUSHALL => OK | SELECT 1; FLUSHALL
        DBSIZE   => 0
        ",
    );
}

#[test]
fn a_flush_is_lazy_by_option_or_else_by_setting() {
    for (command, default_release, is_lazy) in [
        ("FLUSHALL", Release::Now, false),
        ("FLUSHALL", Release::Lazily, true),
        ("FLUSHALL async", Release::Now, true),
        ("FLUSHDB SYNC", Release::Lazily, false),
    ] {
        let mut node = Node::new();
        node.environment.default_release = default_release;
        (0..2000).for_each(|n| node.check(&format!("SET {n} v => OK | verbatim")));
        node.run(command);
        assert_eq!(node.shard.free_some(), is_lazy, "{command}");
    }
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        MSET a 1 b 2     => new a; set a; new b; set b
        PERSIST a        =>
        EXPIRE a 9       => expire a
        PERSIST a        => persist a
        RENAME a a       =>
        RENAMENX a b     =>
        RENAME a b       => new b; rename_from a; rename_to b
        COPY b a         => new a; copy_to a
        COPY b a REPLACE => new a; copy_to a
        MOVE a 1         => new a; move_from a; move_to a
        COPY b a         => new a; copy_to a
        EXPIRE a 0       => del a
        UNLINK a b b     => del b
        ",
    );
}

#[test]
fn databases_are_swapped_unless_in_a_cluster() {
    let mut node = Node::new();
    node.check(
        r#"
        SET k v             => OK | verbatim
        SWAPDB x y          => ERR invalid first DB index
        SWAPDB 0 2147483648 => ERR invalid second DB index
        SWAPDB 0 16         => ERR DB index is out of range
        SWAPDB -1 0         => ERR DB index is out of range
        SWAPDB 0 0          => OK | verbatim
        SWAPDB 0 15         => OK | verbatim
        GET k               => nil
        SWAPDB 15 0         => OK | verbatim
        GET k               => "v"
        "#,
    );
    node.environment.cluster_enabled = true;
    node.check("SWAPDB 0 0 => ERR SWAPDB is not allowed in cluster mode");
}
