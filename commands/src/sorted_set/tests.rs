use slotwise_protocol::Protocol;
use slotwise_storage::digest;

use crate::Until;
use crate::harness::Node;

const LETTERS: &str = "ZADD z 1 a 2 b 3 c 4 d 5 e";
const WRONG_TYPE: &str = "WRONGTYPE Operation against a key holding the wrong kind of value";

/// One whose sets stay packed, one where they outgrow that, and one where they start large.
fn nodes(setup: &[&str]) -> [Node; 3] {
    [128, 3, 0].map(|entries| {
        let mut node = Node::new();
        node.environment.packing.sorted_set.entries = entries;
        setup.iter().for_each(|command| _ = node.run(command));
        node
    })
}

#[track_caller]
fn check(setup: &[&str], transcript: &str) {
    for mut node in nodes(setup) {
        node.check(transcript);
    }
}

#[test]
fn zadd_obeys_its_conditions() {
    check(
        &[],
        r#"
        ZADD z XX 1 a               => 0
        EXISTS z                    => 0
        ZADD z 1 a 2 b 3 a          => 2 | verbatim
        ZADD z CH 3 a               => 0
        ZADD z nx 9 a 4 c           => 1 | verbatim
        ZADD z XX CH 5 a 6 d        => 1 | verbatim
        ZADD z GT CH 1 a 7 b 0.1 10 => 2 | verbatim
        ZADD z LT 9 a -inf c        => 0 | verbatim
        ZRANGE z 0 -1 WITHSCORES    => ["c", "-inf", "10", "0.1", "a", "5", "b", "7"]
        ZINCRBY z 0.2 10            => "0.30000000000000004" | verbatim
        ZINCRBY z 0 a               => "5"
        ZINCRBY z 0x10 new          => "16" | verbatim
        ZADD z INCR GT 0 a          => nil
        ZADD z INCR XX 1 none       => nil
        ZADD z INCR NX inf c        => nil
        ZADD z INCR GT inf c        => ERR resulting score is not a number (NaN)
        ZMSCORE z c none a          => ["-inf", nil, "5"]
        ZSCORE none a               => nil
        ZCARD z                     => 5
        "#,
    );
}

#[test]
fn negative_zero_keeps_its_sign_only_in_a_large_set() {
    let scores = nodes(&["ZADD z -0 a"]).map(|mut node| node.run("ZSCORE z a"));
    assert_eq!(scores, [r#""0""#, r#""0""#, r#""-0""#]);
}

#[test]
fn ranks_count_from_either_end() {
    check(
        &[LETTERS],
        r#"
        ZRANK z b                    => 1
        ZREVRANK z b WITHSCORE       => [3, "2"]
        ZRANK z none                 => nil
        ZRANGE z -2 99               => ["d", "e"]
        ZRANGE z 3 2                 => []
        ZRANGE z 0 1 REV             => ["e", "d"]
        ZRANGE z 0 0 LIMIT 3 -1      => ["a"]
        ZREVRANGE z -1 -1 WITHSCORES => ["a", "1"]
        ZREVRANGE none 0 -1          => []
        ZREMRANGEBYRANK z 1 -2       => 3 | verbatim
        ZREM z a none a              => 1 | verbatim
        ZREMRANGEBYRANK z -9223372036854775808 9223372036854775807 => 1 | verbatim
        EXISTS z                     => 0
        "#,
    );
}

#[test]
fn score_ranges_are_open_or_closed_and_limited() {
    check(
        &[LETTERS],
        r#"
        ZCOUNT z (1 3                           => 2
        ZCOUNT z 4 2                            => 0
        ZCOUNT z (3 (3                          => 0
        ZCOUNT z '' 1e999                       => 5
        ZRANGEBYSCORE z -inf (3                 => ["a", "b"]
        ZRANGEBYSCORE z 2 5 LIMIT 1 2           => ["c", "d"]
        ZRANGEBYSCORE z 2 5 LIMIT 2 -7          => ["d", "e"]
        ZRANGEBYSCORE z 2 5 LIMIT -1 2          => []
        ZRANGEBYSCORE z 2 5 LIMIT 4 1           => []
        ZREVRANGEBYSCORE z (5 1 LIMIT 1 2       => ["c", "b"]
        ZRANGE z +inf (4 BYSCORE REV WITHSCORES => ["e", "5"]
        ZREMRANGEBYSCORE z (5 inf               => 0
        ZREMRANGEBYSCORE z 2 (5                 => 3 | verbatim
        ZRANGE z 0 -1                           => ["a", "e"]
        "#,
    );
}

#[test]
fn changes_by_lex_range_are_logged_by_rank() {
    check(
        &["ZADD z 0 b 0 9 0 10 0 '' 0 a"],
        r#"
        ZRANGEBYLEX z - +                        => ["", "10", "9", "a", "b"]
        ZREVRANGEBYLEX z (b [10 LIMIT 1 5        => ["9", "10"]
        ZLEXCOUNT z ( [a                         => 3
        ZLEXCOUNT z + -                          => 0
        ZRANGESTORE to z + - BYLEX REV LIMIT 0 2 => 2 | ZRANGESTORE to z 3 4
        ZRANGE to 0 -1                           => ["a", "b"]
        ZREMRANGEBYLEX z [1 (a                   => 2 | ZREMRANGEBYRANK z 1 2
        ZREMRANGEBYLEX z [1 (a                   => 0
        "#,
    );
}

#[test]
fn a_stored_result_replaces_any_value_and_its_expiry() {
    check(
        &[LETTERS, "SET to text EX 5"],
        r#"
        ZRANGESTORE to z (1 9 BYSCORE => 4 | verbatim
        TTL to                        => -1
        ZRANGESTORE to to 0 0 REV     => 1 | verbatim
        ZRANGE to 0 -1 WITHSCORES     => ["e", "5"]
        ZRANGESTORE to none 0 -1      => 0 | DEL to
        ZRANGESTORE to none 0 -1      => 0
        ZUNIONSTORE z 2 z z           => 5 | verbatim
        ZSCORE z e                    => "10"
        ZDIFFSTORE z 2 z z            => 0 | verbatim
        ZINTERSTORE z 1 z             => 0
        "#,
    );
}

#[test]
fn pops_start_at_their_end() {
    check(
        &[LETTERS, "SET text v"],
        r#"
        ZPOPMIN z                       => ["a", "1"] | verbatim
        ZPOPMIN z 0                     => []
        ZPOPMAX z 2                     => ["e", "5", "d", "4"] | verbatim
        ZMPOP 3 none z text MAX COUNT 9 => ["z", [["c", "3"], ["b", "2"]]] | ZPOPMAX z 2
        ZMPOP 1 z MIN                   => nil
        ZPOPMAX z                       => []
        "#,
    );
}

#[test]
fn sorted_and_plain_sets_combine() {
    check(
        &[LETTERS, "ZADD y 10 a 1 e 0 7", "SADD plain a b 7", "ZADD top inf a", "ZADD low -inf a"],
        r#"
        ZUNION 3 z y none                                 => ["7", "b", "c", "d", "e", "a"]
        ZINTER 2 z y WITHSCORES                           => ["e", "6", "a", "11"]
        ZINTER 2 z y WEIGHTS 3 1 AGGREGATE max WITHSCORES => ["a", "10", "e", "15"]
        ZINTER 2 y plain AGGREGATE MIN WITHSCORES         => ["7", "0", "a", "1"]
        ZINTER 2 z none                                   => []
        ZDIFF 3 z y plain WITHSCORES                      => ["c", "3", "d", "4"]
        ZDIFF 2 plain z WITHSCORES                        => ["7", "1"]
        ZINTERCARD 2 z plain LIMIT 0                      => 2
        ZINTERCARD 2 z z LIMIT 3                          => 3
        ZUNION 2 top low WITHSCORES                       => ["a", "0"]
        ZINTER 1 top WEIGHTS 0 WITHSCORES                 => ["a", "0"]
        "#,
    );
}

#[test]
fn a_sum_starts_at_the_smallest_input() {
    let setup = ["ZADD x 0.1 a 0 b 0 c", "ZADD y 0.2 a 0 b", "ZADD z 0.3 a"];
    check(&setup, r#"ZINTER 3 x y z WITHSCORES => ["a", "0.6"]"#);
}

#[test]
fn samples_and_scans_carry_scores() {
    check(
        &[LETTERS, "ZADD one 1.5 a"],
        r#"
        ZRANDMEMBER one                      => "a"
        ZRANDMEMBER one 5                    => ["a"]
        ZRANDMEMBER one -2 WITHSCORES        => ["a", "1.5", "a", "1.5"]
        ZRANDMEMBER one -9223372036854775807 => ERR value is out of range
        ZRANDMEMBER none                     => nil
        ZRANDMEMBER none -2                  => []
        ZSCAN z 0 MATCH c COUNT 99           => ["0", ["c", "3"]]
        ZSCAN none 0                         => ["0", []]
        "#,
    );
}

#[test]
fn resp3_has_doubles_and_pairs() {
    for (command, expected) in [
        ("ZSCORE z a", ",1.5 "),
        ("ZRANK z a WITHSCORE", "*2 :0 ,1.5 "),
        ("ZRANGE z 0 0 WITHSCORES", "*1 *2 $1 a ,1.5 "),
        ("ZUNION 1 z WITHSCORES", "*1 *2 $1 a ,1.5 "),
        ("ZRANDMEMBER z 1 WITHSCORES", "*1 *2 $1 a ,1.5 "),
        ("ZPOPMIN z", "*2 $1 a ,1.5 "),
        ("ZPOPMIN z 1", "*1 *2 $1 a ,1.5 "),
        ("ZSCAN z 0", "*2 $1 0 *2 $1 a $3 1.5 "),
    ] {
        for mut node in nodes(&["ZADD z 1.5 a"]) {
            let reply = String::from_utf8(node.run_in(Protocol::Resp3, command)).unwrap();
            assert_eq!(reply.replace("\r\n", " "), expected, "{command}");
        }
    }
}

#[test]
fn bad_arguments_change_nothing() {
    let transcript = format!(
        "
        ZADD z 9 a 2                    => ERR syntax error
        ZADD z NX CH                    => ERR syntax error
        ZADD z 9 a nan b                => ERR value is not a valid float
        ZADD z NX XX 9 a                => ERR XX and NX options at the same time are not compatible
        ZADD z GT LT 9 a                => ERR GT, LT, and/or NX options at the same time are not compatible
        ZADD z INCR 9 a 9 b             => ERR INCR option supports a single increment-element pair
        ZRANK z a WITHSCORES            => ERR syntax error
        ZRANK z a WITHSCORE x           => ERR wrong number of arguments for 'zrank' command
        ZRANGE z 0 1 LIMIT 0 1          => ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX
        ZRANGE z - + BYLEX WITHSCORES   => ERR syntax error, WITHSCORES not supported in combination with BYLEX
        ZRANGE z 0 1 BYSCORE LIMIT x    => ERR syntax error
        ZRANGEBYSCORE z 0 1 REV         => ERR syntax error
        ZRANGESTORE z z 0 1 WITHSCORES  => ERR syntax error
        ZREMRANGEBYSCORE text 0 nan     => ERR min or max is not a float
        ZREMRANGEBYLEX z - b            => ERR min or max not valid string range item
        ZPOPMIN z -1                    => ERR value is out of range, must be positive
        ZMPOP 1 z LEFT                  => ERR syntax error
        ZUNIONSTORE z 0 z               => ERR at least 1 input key is needed for 'zunionstore' command
        ZUNIONSTORE z 2 z               => ERR syntax error
        ZUNIONSTORE z 2 z z WEIGHTS x   => ERR syntax error
        ZUNIONSTORE z 2 z z WEIGHTS x 1 => ERR weight value is not a float
        ZDIFF 1 z AGGREGATE MIN         => ERR syntax error
        ZINTERCARD 1 z LIMIT -1         => ERR LIMIT can't be negative
        ZINTERSTORE z 2 none text junk  => {WRONG_TYPE}
        ZRANGESTORE z text 0 1          => {WRONG_TYPE}
        ZMPOP 2 text z MIN              => {WRONG_TYPE}
        ZADD text XX 1 a                => {WRONG_TYPE}
        ZCOUNT z 1 5                    => 5
        "
    );
    check(&[LETTERS, "SET text v"], &transcript);
}

#[test]
fn the_digest_is_that_of_redis_7_0() {
    for node in nodes(&["ZADD z 0.1 a 1e17 b -inf c 1e-5 7 3 e"]) {
        assert_eq!(
            digest([&node.shard].into_iter()).to_string(),
            "1067f6c9b5250f663dab10cff6393f99f215a902"
        );
    }
}

#[test]
fn a_blocking_pop_is_logged_as_a_plain_one_or_waits_for_a_sorted_set() {
    let mut node = Node::new();
    node.check(
        r#"
        ZADD k 1 a 2 b 3 c 4 d 5 e     => 5 | verbatim
        BZPOPMIN k -1                  => ERR timeout is negative
        BZPOPMIN none k 0              => ["k", "a", "1"] | ZPOPMIN k
        BZPOPMAX k 0.5                 => ["k", "e", "5"] | ZPOPMAX k
        BZMPOP 0 2 none k MAX          => ["k", [["d", "4"]]] | ZPOPMAX k 1
        BZMPOP 0 1 k MIN COUNT 3       => ["k", [["b", "2"], ["c", "3"]]] | ZPOPMIN k 2
        BZMPOP 0 2 none k MIN          => nil
        "#,
    );
    let wait = node.wait.take().expect("there is nothing to pop");
    assert_eq!((wait.keys, wait.until), (3..5, Until::Holds(slotwise_storage::Kind::SortedSet)));
    node.run("ZADD k 1.5 a");
    assert_eq!(
        node.run_in(Protocol::Resp3, "BZPOPMIN k 0"),
        b"*3\r\n$1\r\nk\r\n$1\r\na\r\n,1.5\r\n"
    );
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        ZADD k XX 1 a            =>
        ZADD k 1 a 2 b 3 c 4 d   => new k; zadd k
        ZADD k 1 a               =>
        ZINCRBY k 0 a            =>
        ZADD k INCR -1 a         => zincr k
        ZUNIONSTORE to 1 k       => new to; zunionstore to
        ZINTERSTORE to 1 k       => zinterstore to
        ZDIFFSTORE to 1 k        => zdiffstore to
        ZDIFFSTORE to 2 k k      => del to
        ZRANGESTORE to k 1 0     =>
        ZRANGESTORE to k 0 -1    => new to; zrangestore to
        ZREMRANGEBYRANK to 0 0   => zremrangebyrank to
        ZREMRANGEBYSCORE to 2 2  => zremrangebyscore to
        ZREMRANGEBYLEX to - +    => zremrangebylex to; del to
        ZREM k nope              =>
        ZREM k a                 => zrem k
        ZPOPMAX k                => zpopmax k
        BZMPOP 0 1 k MIN COUNT 2 => zpopmin k; del k
        ",
    );
}
