use slotwise_protocol::{Protocol, UnixMillis};
use slotwise_storage::{Kind, Limit};

use crate::harness::Node;
use crate::{Until, Wait};

const WRONG_TYPE: &str = "WRONGTYPE Operation against a key holding the wrong kind of value";

/// Checks a transcript on a packed list, on nodes of a few elements, and on nodes of one.
#[track_caller]
fn check(transcript: &str) {
    for entries in [usize::MAX, 3, 1] {
        let mut node = Node::new();
        node.environment.packing.list = Limit { entries, bytes: 8192 };
        node.check(transcript);
    }
}

#[test]
fn elements_are_pushed_and_popped_at_both_ends() {
    check(
        r#"
        LPUSHX k a         => 0
        RPUSHX k a         => 0
        EXISTS k           => 0
        LPUSH k c b        => 2 | verbatim
        RPUSH k 7 -300     => 4 | verbatim
        LPUSHX k a         => 5 | verbatim
        RPUSHX k "" 007    => 7 | RPUSHX k  007
        LRANGE k 0 -1      => ["a", "b", "c", "7", "-300", "", "007"]
        LPOP k             => "a" | verbatim
        RPOP k             => "007" | verbatim
        LPOP k 0           => []
        RPOP k 2           => ["", "-300"] | verbatim
        LLEN k             => 3
        LPOP k 9223372036854775807 => ["b", "c", "7"] | verbatim
        EXISTS k           => 0
        LPOP k             => nil
        LLEN k             => 0
        "#,
    );
}

#[test]
fn positions_count_from_either_end() {
    check(
        r#"
        RPUSH k a b c d e  => 5 | verbatim
        LINDEX k 3         => "d"
        LINDEX k -5        => "a"
        LINDEX k 5         => nil
        LINDEX k -9223372036854775808 => nil
        LRANGE k -100 1    => ["a", "b"]
        LRANGE k 2 100     => ["c", "d", "e"]
        LRANGE k 3 2       => []
        LSET k -2 D        => OK | verbatim
        LSET k 5 x         => ERR index out of range
        LTRIM k 1 -2       => OK | verbatim
        LRANGE k 0 -1      => ["b", "c", "D"]
        LTRIM k 2 1        => OK | verbatim
        EXISTS k           => 0
        LTRIM k 0 1        => OK
        LRANGE k 0 -1      => []
        "#,
    );
}

#[test]
fn elements_are_inserted_and_removed_by_value() {
    check(
        r#"
        LINSERT k BEFORE a x => 0
        RPUSH k a 1 a 01 a   => 5 | verbatim
        LINSERT k before a x => 6 | verbatim
        LINSERT k AFTER 01 a => 7 | verbatim
        LINSERT k AFTER z a  => -1
        LREM k 1 a           => 1 | verbatim
        LREM k -2 a          => 2 | verbatim
        LRANGE k 0 -1        => ["x", "1", "a", "01"]
        LREM k 0 z           => 0
        LREM k 0 1           => 1 | verbatim
        LREM k -9223372036854775808 x => 1 | verbatim
        LRANGE k 0 -1        => ["a", "01"]
        "#,
    );
}

#[test]
fn a_search_has_a_direction_a_count_and_a_reach() {
    check(
        "
        LPOS k c                           => nil
        LPOS k c COUNT 1                   => []
        RPUSH k a b c 1 2 3 c c            => 8 | verbatim
        LPOS k c                           => 2
        LPOS k 2                           => 4
        LPOS k c RANK 2                    => 6
        LPOS k c RANK -1                   => 7
        LPOS k c RANK 9223372036854775807  => nil
        LPOS k c COUNT 0                   => [2, 6, 7]
        LPOS k c COUNT 2 RANK -2           => [6, 2]
        LPOS k c COUNT 0 MAXLEN 7          => [2, 6]
        LPOS k c COUNT 0 MAXLEN 1 RANK -1  => [7]
        LPOS k c MAXLEN 1 MAXLEN 0         => 2
        ",
    );
}

#[test]
fn an_element_moves_between_lists_or_around_one() {
    check(
        r#"
        RPUSH k a b c d        => 4 | verbatim
        RPOPLPUSH k k          => "d" | verbatim
        LMOVE k k left LEFT    => "d" | verbatim
        LMOVE k to LEFT RIGHT  => "d" | verbatim
        LMOVE k to RIGHT RIGHT => "c" | verbatim
        RPOPLPUSH k to         => "b" | verbatim
        PEXPIREAT k 1005000    => 1 | verbatim
        LMOVE k k LEFT RIGHT   => "a" | verbatim
        LSET k 0 z             => OK | verbatim
        TTL k                  => 5
        RPOPLPUSH k to         => "z" | verbatim
        EXISTS k               => 0
        RPOPLPUSH k to         => nil
        LRANGE to 0 -1         => ["z", "b", "d", "c"]
        "#,
    );
}

#[test]
fn a_pop_from_several_lists_is_logged_as_a_pop_from_one() {
    check(
        r#"
        RPUSH k a b c d                => 4 | verbatim
        SET text x                     => OK | verbatim
        LMPOP 3 none k text LEFT       => ["k", ["a"]] | LPOP k 1
        LMPOP 1 k right count 2        => ["k", ["d", "c"]] | RPOP k 2
        LMPOP 2 k none LEFT COUNT 100  => ["k", ["b"]] | LPOP k 1
        LMPOP 2 k none LEFT            => nil
        "#,
    );
}

#[test]
fn bad_arguments_change_nothing() {
    check(
        r#"
        RPUSH k a                      => 1 | verbatim
        LPOP k -1                      => ERR value is out of range, must be positive
        RPOP k x                       => ERR value is out of range, must be positive
        RPOP k 1 1                     => ERR wrong number of arguments for 'rpop' command
        LINDEX k x                     => ERR value is not an integer or out of range
        LINDEX none x                  => nil
        LSET k x v                     => ERR value is not an integer or out of range
        LSET none x v                  => ERR no such key
        LTRIM none 0 x                 => ERR value is not an integer or out of range
        LINSERT k NEAR a b             => ERR syntax error
        LMOVE k to LEFT UP             => ERR syntax error
        LPOS k a COUNT -1              => ERR COUNT can't be negative
        LPOS k a MAXLEN x              => ERR MAXLEN can't be negative
        LPOS k a RANK                  => ERR syntax error
        LMPOP 0 k LEFT                 => ERR numkeys should be greater than 0
        LMPOP 1x k LEFT                => ERR numkeys should be greater than 0
        LMPOP 2 k LEFT                 => ERR syntax error
        LMPOP 9223372036854775807 k LEFT => ERR syntax error
        LMPOP 1 k LEFT COUNT 0         => ERR count should be greater than 0
        LMPOP 1 k LEFT COUNT 1 COUNT 1 => ERR syntax error
        LRANGE k 0 -1                  => ["a"]
        "#,
    );
    assert!(Node::new().run("LPOS k a RANK 0").starts_with("ERR RANK can't be zero"));
    let lowest = Node::new().run(&format!("LPOS k a RANK {}", i64::MIN));
    assert!(lowest.starts_with("ERR value is out of range, value must between"), "{lowest}");
}

#[test]
fn a_key_of_another_type_is_refused() {
    let mut node = Node::new();
    node.run("SET text x");
    node.run("RPUSH k a");
    let commands = "LPUSH text a, RPUSHX text a, LPOP text, RPOP text 0, LLEN text, LINDEX text x, \
        LSET text x a, LINSERT text AFTER a b, LRANGE text 0 1, LTRIM text 0 1, LREM text 0 a, \
        LPOS text a, RPOPLPUSH text k, RPOPLPUSH k text, LMPOP 2 text k LEFT";
    for command in commands.split(", ") {
        node.check(&format!("{command} => {WRONG_TYPE}"));
    }
    node.check("RPOPLPUSH none text => nil\nLLEN k => 1");
}

#[test]
fn a_missing_list_is_a_null_of_the_type_that_was_asked_for() {
    for (command, in_resp2) in
        [("LPOP k", "$-1\r\n"), ("LPOP k 0", "*-1\r\n"), ("LMPOP 1 k LEFT", "*-1\r\n")]
    {
        assert_eq!(Node::new().run_in(Protocol::Resp2, command), in_resp2.as_bytes());
        assert_eq!(Node::new().run_in(Protocol::Resp3, command), b"_\r\n");
    }
}

#[test]
fn only_reads_count_as_hits_and_misses() {
    let mut node = Node::new();
    let writes = ["RPUSH k a b c", "LPOP k", "LSET k 0 a", "RPOPLPUSH k to", "LMPOP 1 none LEFT"];
    let reads = ["LLEN k", "LINDEX k 9", "LRANGE none 0 1", "LPOS k a"];
    writes.into_iter().chain(reads).for_each(|command| _ = node.run(command));
    assert_eq!((node.shard.stats.hits, node.shard.stats.misses), (3, 1));
}

#[test]
fn a_blocking_command_that_finds_an_element_is_logged_as_one_that_does_not_block() {
    check(&format!(
        r#"
        RPUSH k a b c d e f g            => 7 | verbatim
        SET text v                       => OK | verbatim
        BLPOP none k text 0              => ["k", "a"] | LPOP k
        BRPOP k 1.5                      => ["k", "g"] | RPOP k
        BLMOVE k to left Right 0         => "b" | LMOVE k to left Right
        BRPOPLPUSH k to 0                => "f" | RPOPLPUSH k to
        BLPOP none text k 0              => {WRONG_TYPE}
        BRPOPLPUSH k text 0              => {WRONG_TYPE}
        BLMPOP 0 2 none k RIGHT          => ["k", ["e"]] | RPOP k 1
        BLMPOP 0 2 k to LEFT COUNT 9     => ["k", ["c", "d"]] | LPOP k 2
        LRANGE to 0 -1                   => ["f", "b"]
        "#
    ));
}

#[test]
fn a_blocking_command_that_finds_nothing_says_what_it_waits_for() {
    let mut node = Node::new();
    node.run("SET text v");
    for (command, reply, keys, deadline) in [
        ("BLPOP a b 0", "*-1", 1..3, None),
        ("BLPOP a -0.0001", "*-1", 1..2, None),
        ("BRPOP a 2.5", "*-1", 1..2, Some(1_002_500)),
        ("BRPOP a 1e-400", "*-1", 1..2, Some(1_000_001)),
        ("BLMPOP 0.0001 2 a b LEFT COUNT 2", "*-1", 3..5, Some(1_000_001)),
        ("BLMOVE a text LEFT LEFT 1", "$-1", 1..2, Some(1_001_000)),
        ("BRPOPLPUSH a b 0", "$-1", 1..2, None),
    ] {
        assert_eq!(node.run_in(Protocol::Resp2, command), format!("{reply}\r\n").as_bytes());
        let (until, deadline) = (Until::Holds(Kind::List), deadline.map(UnixMillis));
        assert_eq!(node.wait, Some(Wait { keys, until, deadline, resumed_as: None }), "{command}");
    }
    node.run("RPUSH k 1 2 3");
    for command in ["LMPOP 1 a LEFT", "BLPOP a k 0", "BRPOPLPUSH k k 0", "BLPOP a text 0"] {
        node.run(command);
        assert_eq!(node.wait, None, "{command}");
    }
}

#[test]
fn a_timeout_is_checked_after_the_other_arguments_and_before_the_keys() {
    check(
        r#"
        RPUSH k a                    => 1 | verbatim
        BLPOP k soon                 => ERR timeout is not a float or out of range
        BLPOP k nan                  => ERR timeout is not a float or out of range
        BLPOP k " 1"                 => ERR timeout is not a float or out of range
        BRPOP k -1                   => ERR timeout is negative
        BRPOPLPUSH k to -inf         => ERR timeout is negative
        BLPOP k 0x7FFFFFFFFFFFFF     => ERR timeout is out of range
        BLPOP k 1e400                => ERR timeout is out of range
        BLMOVE k to UP LEFT soon     => ERR syntax error
        BLMPOP soon 0 k LEFT         => ERR numkeys should be greater than 0
        BLMPOP soon 2 k LEFT         => ERR syntax error
        BLMPOP soon 1 k LEFT COUNT 0 => ERR count should be greater than 0
        BLMPOP soon 1 k LEFT         => ERR timeout is not a float or out of range
        COMMAND GETKEYS BLPOP a b 0  => ["a", "b"]
        "#,
    );
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        LPUSHX k a             =>
        RPUSH k a b c d e      => new k; rpush k
        LPUSHX k z             => lpush k
        LINSERT k AFTER nope x =>
        LINSERT k AFTER a x    => linsert k
        LSET k 0 y             => lset k
        LREM k 0 nope          =>
        LREM k 0 x             => lrem k
        LTRIM k 0 -1           => ltrim k
        LPOP k 0               =>
        LPOP k 2               => lpop k
        BRPOP none k 0         => rpop k
        LMOVE k to LEFT RIGHT  => new to; rpush to; lpop k
        RPOPLPUSH to to        => lpush to; rpop to
        BRPOPLPUSH to k 0      => lpush k; rpop to; del to
        LMPOP 2 to k RIGHT     => rpop k
        LTRIM k 1 0            => ltrim k; del k
        LTRIM k 1 0            =>
        ",
    );
}

#[test]
fn a_trim_that_keeps_everything_invalidates_its_key_but_is_not_logged() {
    let mut node = Node::new();
    node.check("LTRIM k 0 -1 => OK");
    assert!(node.changed_keys().is_empty());
    node.run("RPUSH k a");
    let changes = node.shard.changes();
    node.check("LTRIM k 0 -1 => OK");
    assert_eq!((node.changed_keys(), node.shard.changes()), (vec![&b"k"[..]], changes));
}
