use std::collections::BTreeSet;

use slotwise_protocol::Protocol;

use crate::harness::{Node, strings};

/// Hashes stay packed, outgrow that form at their third field, or never have it.
fn nodes() -> [Node; 3] {
    [512, 2, 0].map(|entries| {
        let mut node = Node::new();
        node.environment.packing.hash.entries = entries;
        node
    })
}

fn check(transcript: &str) {
    nodes().iter_mut().for_each(|node| node.check(transcript));
}

#[test]
fn fields_are_set_read_and_removed() {
    check(
        r#"
        HSET h a 1 b two a 3 => 2 | verbatim
        HSET h b two         => 0 | verbatim
        HMSET h b six c -70  => OK | verbatim
        HSETNX h c other     => 0
        HSETNX h d 007       => 1 | verbatim
        HSET h a longer      => 0 | verbatim
        HGET h b             => "six"
        HGET h z             => nil
        HMGET h d z a        => ["007", nil, "longer"]
        HSTRLEN h c          => 3
        HSTRLEN h z          => 0
        HEXISTS h a          => 1
        HEXISTS h six        => 0
        HLEN h               => 4
        HKEYS h              => ["a", "b", "c", "d"]
        HVALS h              => ["longer", "six", "-70", "007"]
        HDEL h z             => 0
        HDEL h a b b z c     => 3 | verbatim
        HGETALL h            => ["d", "007"]
        HDEL h d d           => 1 | verbatim
        EXISTS h             => 0
        "#,
    );
}

#[test]
fn a_missing_key_is_an_empty_hash() {
    check(
        r#"
        HMGET h a b       => [nil, nil]
        HLEN h            => 0
        HGETALL h         => []
        HDEL h a          => 0
        HRANDFIELD h      => nil
        HRANDFIELD h -9   => []
        HSCAN h 7 COUNT 0 => ["0", []]
        HSET h a 1 b      => ERR wrong number of arguments for 'hset' command
        HMSET h a 1 b     => ERR wrong number of arguments for 'hmset' command
        EXISTS h          => 0
        "#,
    );
}

#[test]
fn counters_add_up_and_keep_the_lifetime() {
    check(
        r#"
        HINCRBY h n 5                    => 5 | verbatim
        EXPIRE h 9                       => 1 | PEXPIREAT h 1009000
        HINCRBY h n -7                   => -2 | verbatim
        HINCRBY h n -9223372036854775807 => ERR increment or decrement would overflow
        HINCRBYFLOAT h x 0.1             => "0.1" | HSET h x 0.1
        HINCRBYFLOAT h x 0.2             => "0.3" | HSET h x 0.3
        HINCRBYFLOAT h n 1e2             => "98" | HSET h n 98
        HINCRBY h x 1                    => ERR hash value is not an integer
        HSET h text 1x vast inf          => 2 | verbatim
        HINCRBYFLOAT h text 1            => ERR hash value is not a float
        HINCRBYFLOAT h vast 1            => ERR increment would produce NaN or Infinity
        TTL h                            => 9
        HINCRBY new n 1.5                => ERR value is not an integer or out of range
        HINCRBYFLOAT new n nan           => ERR value is not a valid float
        HINCRBYFLOAT new n +inf          => ERR value is NaN or Infinity
        EXISTS new                       => 0
        "#,
    );
}

#[test]
fn other_types_are_refused() {
    let mut node = Node::new();
    node.run("SET k v");
    let commands = "HSET k a 1,HMSET k a 1,HSETNX k a 1,HDEL k a,HGET k a,HMGET k a,HLEN k,\
        HSTRLEN k a,HEXISTS k a,HKEYS k,HVALS k,HGETALL k,HINCRBY k a 1,HINCRBYFLOAT k a 1,\
        HRANDFIELD k,HRANDFIELD k 0,HSCAN k 0 COUNT 0";
    for command in commands.split(',') {
        assert!(node.run(command).starts_with("WRONGTYPE"), "{command}");
    }
    node.check(r#"GET k => "v""#);
}

#[test]
fn counts_and_scan_options_are_checked() {
    check(
        r#"
        HSET h a 1 => 1 | verbatim
        HRANDFIELD h                 => "a"
        HRANDFIELD h 0               => []
        HRANDFIELD h -2 withvalues   => ["a", "1", "a", "1"]
        HRANDFIELD h 9223372036854775807  => ["a"]
        HRANDFIELD h -9223372036854775807 => ERR value is out of range
        HRANDFIELD h 4611686018427387904 WITHVALUES => ERR value is out of range
        HRANDFIELD h x y             => ERR value is not an integer or out of range
        HRANDFIELD h 1 WITHSCORES    => ERR syntax error
        HRANDFIELD h 1 WITHVALUES x  => ERR syntax error
        HSCAN h 0 MATCH a            => ["0", ["a", "1"]]
        HSCAN h 0 MATCH 1            => ["0", []]
        HSCAN h x                    => ERR invalid cursor
        HSCAN h 0 COUNT 0            => ERR syntax error
        HSCAN h 0 TYPE hash          => ERR syntax error
        "#,
    );
}

#[test]
fn repeats_of_a_long_value_are_refused_by_their_size() {
    let mut node = Node::new();
    node.run(&format!("HSET h a {}", "x".repeat(1 << 20)));
    node.check("HRANDFIELD h -600 WITHVALUES => ERR value is out of range");
    assert_eq!(strings(&node.run("HRANDFIELD h -600")), ["a"; 600]);
}

#[test]
fn a_scan_visits_every_field_with_its_value() {
    for mut node in nodes() {
        let pairs: BTreeSet<_> = (0..300).map(|n| format!("f{n} {n}")).collect();
        pairs.iter().for_each(|pair| _ = node.run(&format!("HSET h {pair}")));
        let found = node.scan_to_end("HSCAN h");
        assert_eq!(found.chunks(2).map(|pair| pair.join(" ")).collect::<BTreeSet<_>>(), pairs);
    }
}

#[test]
fn resp3_has_maps_and_nested_pairs() {
    let mut node = Node::new();
    node.run("HSET h a 1");
    for (command, expected) in [
        ("HGETALL h", "%1 $1 a $1 1 "),
        ("HGETALL none", "%0 "),
        ("HRANDFIELD h 1", "*1 $1 a "),
        ("HRANDFIELD h -2 WITHVALUES", "*2 *2 $1 a $1 1 *2 $1 a $1 1 "),
    ] {
        assert_eq!(node.run_in(Protocol::Resp3, command), expected.replace(' ', "\r\n").as_bytes());
    }
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        HSET k a 1 b 2       => new k; hset k
        HMSET k a 1          => hset k
        HSETNX k a 2         =>
        HSETNX k c x         => hset k
        HINCRBY k a 0        => hincrby k
        HINCRBY k c 1        =>
        HINCRBYFLOAT k a 0.5 => hincrbyfloat k
        HDEL k nope          =>
        HDEL k a             => hdel k
        HDEL k b c           => hdel k; del k
        ",
    );
}
