use std::collections::BTreeSet;

use slotwise_protocol::Protocol;

use crate::harness::{Node, strings};

/// Sets stay packed, outgrow that form at their third member, or never have it.
fn nodes() -> [Node; 3] {
    [512, 2, 0].map(|entries| {
        let mut node = Node::new();
        node.environment.packing.set.entries = entries;
        node.environment.packing.integers = entries;
        node
    })
}

fn check(transcript: &str) {
    nodes().iter_mut().for_each(|node| node.check(transcript));
}

/// Each form of set, under the key `s`, with its members.
fn sets_of(len: usize) -> impl Iterator<Item = (Node, BTreeSet<String>)> {
    ["", "m"].into_iter().flat_map(move |prefix| {
        nodes().map(|mut node| {
            let members: Vec<_> = (0..len).map(|n| format!("{prefix}{n}")).collect();
            node.run(&format!("SADD s {}", members.join(" ")));
            (node, members.into_iter().collect())
        })
    })
}

fn distinct(reply: &str) -> BTreeSet<String> {
    let (all, members) = (strings(reply), BTreeSet::from_iter(strings(reply)));
    assert_eq!(members.len(), all.len(), "{reply} repeats a member");
    members
}

#[test]
fn members_are_added_found_and_removed() {
    check(
        r#"
        SADD s 5 -1 5          => 2 | verbatim
        SADD s -1              => 0
        SADD s 70000 3         => 2 | verbatim
        SADD s -5000000000     => 1 | verbatim
        SMISMEMBER s 3 4 -1 05 => [1, 0, 1, 0]
        SADD s 05 word         => 2 | verbatim
        SISMEMBER s 70000      => 1
        SCARD s                => 7
        SREM s none            => 0
        SREM s 5 5 -1 70000 3  => 4 | verbatim
        SREM s -5000000000 05  => 2 | verbatim
        SMEMBERS s             => ["word"]
        SREM s word word       => 1 | verbatim
        EXISTS s               => 0
        SMEMBERS s             => []
        SMISMEMBER s a b       => [0, 0]
        "#,
    );
}

#[test]
fn a_member_moves_only_between_sets() {
    check(
        r#"
        SADD a 1 2 x     => 3 | verbatim
        SET text v       => OK | verbatim
        SMOVE none text 1 => 0
        SMOVE a text 1   => WRONGTYPE Operation against a key holding the wrong kind of value
        SMOVE a a 1      => 1
        SMOVE a b 9      => 0
        EXISTS b         => 0
        SMOVE a b 1      => 1 | verbatim
        SADD b 2         => 1 | verbatim
        SMOVE a b 2      => 1 | verbatim
        SMOVE a b x      => 1 | verbatim
        EXISTS a         => 0
        SMEMBERS b       => ["1", "2", "x"]
        "#,
    );
}

#[test]
fn sets_are_combined() {
    check(
        r#"
        SADD a 1 2 3 4 x          => 5 | verbatim
        SADD b 2 3 4 5            => 4 | verbatim
        SADD c 3 4 y              => 3 | verbatim
        SINTER a b c              => ["3", "4"]
        SINTER a none             => []
        SUNION b none c           => ["2", "3", "4", "5", "y"]
        SDIFF a none b c          => ["1", "x"]
        SDIFF a a                 => []
        SDIFF none a              => []
        SDIFF b c n n n n n n n n => ["2", "5"]
        SINTERCARD 2 a b          => 3
        SINTERCARD 2 a b LIMIT 2  => 2
        SINTERCARD 1 a limit 0    => 5
        SET to v EX 5             => OK | SET to v PXAT 1005000
        SINTERSTORE to a b        => 3 | verbatim
        TTL to                    => -1
        SUNIONSTORE to to c       => 4 | verbatim
        SDIFFSTORE to to b        => 1 | verbatim
        SMEMBERS to               => ["y"]
        SINTERSTORE to a none     => 0 | verbatim
        EXISTS to                 => 0
        SUNIONSTORE to none       => 0
        "#,
    );
}

#[test]
fn bad_arguments_are_refused() {
    Node::new().check(
        "
        SADD s a                    => 1 | verbatim
        SINTERCARD 0 s              => ERR numkeys should be greater than 0
        SINTERCARD x s              => ERR numkeys should be greater than 0
        SINTERCARD 9223372036854775807 s => ERR Number of keys can't be greater than number of args
        SINTERCARD 1 s LIMIT        => ERR syntax error
        SINTERCARD 1 s s            => ERR syntax error
        SINTERCARD 1 s LIMIT -1     => ERR LIMIT can't be negative
        SPOP s -1                   => ERR value is out of range, must be positive
        SPOP s 1 1                  => ERR syntax error
        SRANDMEMBER s x 1           => ERR syntax error
        SRANDMEMBER s -999999999    => ERR value is out of range
        SSCAN s 0 MATCH             => ERR syntax error
        ",
    );
}

#[test]
fn other_types_are_refused() {
    let mut node = Node::new();
    node.run("SET k v");
    node.run("SADD s a");
    let commands = "SADD k a,SREM k a,SCARD k,SISMEMBER k a,SMISMEMBER k a,SMEMBERS k,SMOVE k s a,\
        SMOVE s k none,SPOP k,SPOP k 0,SRANDMEMBER k,SRANDMEMBER k 0,SSCAN k 0,SINTER none k,\
        SUNION s k,SDIFF none k,SINTERCARD 2 none k,SINTERSTORE s none k,SUNIONSTORE s k,\
        SDIFFSTORE s none k";
    for command in commands.split(',') {
        assert!(node.run(command).starts_with("WRONGTYPE"), "{command}");
    }
    node.check("EXISTS k s => 2");
}

#[test]
fn a_pop_is_logged_as_what_it_removed() {
    check(
        r#"
        SADD s a   => 1 | verbatim
        SPOP s 0   => []
        SPOP s     => "a" | SREM s a
        SPOP s     => nil
        SPOP s 3   => []
        SADD s 1 2 => 2 | verbatim
        SPOP s 2   => ["1", "2"] | DEL s
        EXISTS s   => 0
        "#,
    );
    for (mut node, members) in sets_of(20) {
        let popped = strings(&node.run("SPOP s 15"));
        assert_eq!(node.take_log(), format!("SREM s {}", popped.join(" ")));
        let left = distinct(&node.run("SMEMBERS s"));
        assert_eq!((popped.len(), left.len()), (15, 5));
        assert_eq!(left.into_iter().chain(popped).collect::<BTreeSet<_>>(), members);
    }
}

#[test]
fn every_member_is_drawn_about_as_often() {
    for (mut node, members) in sets_of(10) {
        assert_eq!(distinct(&node.run("SRANDMEMBER s 11")), members);
        assert_eq!(distinct(&node.run("SRANDMEMBER s 9")).len(), 9);
        for (count, calls) in [("", 2000), ("4", 500), ("-4", 500), ("-2000", 1)] {
            let command = format!("SRANDMEMBER s {count}");
            let drawn: Vec<_> = (0..calls).flat_map(|_| strings(&node.run(&command))).collect();
            assert_eq!(drawn.len(), 2000);
            for member in &members {
                let times = drawn.iter().filter(|it| *it == member).count();
                assert!((140..260).contains(&times), "{command} drew {member} {times} times");
            }
        }
    }
}

#[test]
fn a_scan_visits_every_member() {
    for (mut node, members) in sets_of(300) {
        assert_eq!(BTreeSet::from_iter(node.scan_to_end("SSCAN s")), members);
    }
}

#[test]
fn resp3_has_sets_where_members_cannot_repeat() {
    let mut node = Node::new();
    node.run("SADD s a");
    for (command, expected) in [
        ("SMEMBERS s", "~1 $1 a "),
        ("SINTER s none", "~0 "),
        ("SRANDMEMBER s 1", "*1 $1 a "),
        ("SPOP s 1", "~1 $1 a "),
        ("SPOP s 1", "~0 "),
        ("SPOP s", "_ "),
    ] {
        assert_eq!(node.run_in(Protocol::Resp3, command), expected.replace(' ', "\r\n").as_bytes());
    }
}

#[test]
fn only_reads_count_as_hits_and_misses() {
    for (command, expected) in [
        ("SADD s b", (0, 0)),
        ("SMOVE s none a", (0, 0)),
        ("SPOP s", (0, 0)),
        ("SSCAN none 0", (0, 1)),
        ("SINTER none s s", (2, 1)),
        ("SUNIONSTORE s s none", (1, 1)),
    ] {
        let mut node = Node::new();
        node.run("SADD s a");
        node.run(command);
        assert_eq!((node.shard.stats.hits, node.shard.stats.misses), expected, "{command}");
    }
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        SADD k a b c d    => new k; sadd k
        SADD k a          =>
        SREM k nope       =>
        SMOVE k k a       =>
        SMOVE k to a      => srem k; new to; sadd to
        SADD k a          => sadd k
        SMOVE to k a      => srem to; del to
        SUNIONSTORE to k  => new to; sunionstore to
        SINTERSTORE to k  => sinterstore to
        SDIFFSTORE to k   => sdiffstore to
        SDIFFSTORE to k k => del to
        SREM k a          => srem k
        SPOP k 0          =>
        SPOP k            => spop k
        SPOP k 1          => spop k
        SPOP k 1          => spop k; del k
        SPOP k 1          =>
        ",
    );
}

#[test]
fn keys_after_one_of_the_wrong_type_are_not_looked_up() {
    Node::new().check_events(
        "
        SET text v      => new text; set text
        SUNION a text b => keymiss a
        ",
    );
}
