use crate::harness::Node;

#[test]
fn set_obeys_its_conditions_and_is_logged_as_its_effect() {
    Node::new().check(
        r#"
        SET k a XX     => nil
        SET k a nx NX  => OK | SET k a
        SET k b NX     => nil
        SET k b NX GET => "a"
        SET k b XX GET => "a" | SET k b
        SET new c GET  => nil | SET new c
        GETSET k d     => "b" | SET k d
        SETNX k e      => 0
        SETNX other e  => 1 | verbatim
        set k f        => OK | verbatim
        GET k          => "f"
        "#,
    );
}

#[test]
fn lifetimes_are_logged_as_moments() {
    Node::new().check(
        "
        SET k v EX x EX 5 => OK | SET k v PXAT 1005000
        SET k v PX 5      => OK | SET k v PXAT 1000005
        SET k v EXAT 2000 => OK | SET k v PXAT 2000000
        SETEX k 7 v       => OK | SET k v PXAT 1007000
        PSETEX k 7 v      => OK | SET k v PXAT 1000007
        SET k w KEEPTTL   => OK | verbatim
        PTTL k            => 7
        SET k w           => OK | verbatim
        PTTL k            => -1
        SET k v PXAT 1    => OK | verbatim
        SET k w KEEPTTL   => OK | DEL k; SET k w KEEPTTL
        PTTL k            => -1
        ",
    );
}

#[test]
fn a_bad_set_changes_nothing() {
    Node::new().check(
        "
        SET k v NX XX                  => ERR syntax error
        SET k v EX 1 PX 1              => ERR syntax error
        SET k v EX 1 KEEPTTL           => ERR syntax error
        SET k v PERSIST                => ERR syntax error
        SET k v EX                     => ERR syntax error
        SET k v EX x BAD               => ERR syntax error
        SET k v EX x                   => ERR value is not an integer or out of range
        SET k v GET PX 0               => ERR invalid expire time in 'set' command
        SET k v EX 9223372036854776    => ERR invalid expire time in 'set' command
        PSETEX k 9223372036854775807 v => ERR invalid expire time in 'psetex' command
        SETEX k -1 v                   => ERR invalid expire time in 'setex' command
        DBSIZE                         => 0
        ",
    );
}

#[test]
fn getex_and_getdel_are_logged_as_their_effects() {
    Node::new().check(
        r#"
        GETEX k EX 0    => nil
        GETDEL k        => nil
        SET k v         => OK | verbatim
        GETEX k EX 0    => ERR invalid expire time in 'getex' command
        GETEX k KEEPTTL => ERR syntax error
        GETEX k PERSIST => "v"
        GETEX k EX 5    => "v" | PEXPIREAT k 1005000
        GETEX k         => "v"
        GETEX k PERSIST => "v" | PERSIST k
        GETEX k PXAT 1  => "v" | DEL k
        SET k v         => OK | verbatim
        GETDEL k        => "v" | DEL k
        GET k           => nil
        "#,
    );
}

#[test]
fn several_keys_are_set_together_or_not_at_all() {
    Node::new().check(
        r#"
        MSET a 1 b 2 a 3 => OK | verbatim
        MSET a 1 b       => ERR wrong number of arguments for 'mset' command
        MSETNX c 1 b 1   => 0
        MGET a b c       => ["3", "2", nil]
        MSETNX c 1 c 2   => 1 | verbatim
        GET c            => "2"
        "#,
    );
}

#[test]
fn counters_keep_their_expiry_and_never_wrap() {
    Node::new().check(
        "
        DECR n                        => -1 | verbatim
        SET n 9 PX 50                 => OK | SET n 9 PXAT 1000050
        INCR n                        => 10 | verbatim
        DECRBY n 20                   => -10 | verbatim
        PTTL n                        => 50
        INCRBY n -9223372036854775807 => ERR increment or decrement would overflow
        DECRBY n -9223372036854775808 => ERR decrement would overflow
        INCRBY n 1.0                  => ERR value is not an integer or out of range
        SET n 01                      => OK | verbatim
        INCR n                        => ERR value is not an integer or out of range
        ",
    );
}

#[test]
fn a_float_increment_is_logged_as_its_result() {
    Node::new().check(
        r#"
        INCRBYFLOAT f 0.1    => "0.1" | SET f 0.1 KEEPTTL
        INCRBYFLOAT f 0.2    => "0.3" | SET f 0.3 KEEPTTL
        INCRBYFLOAT f -INF   => ERR increment would produce NaN or Infinity
        SET f 1e4932         => OK | verbatim
        INCRBYFLOAT f 1e4932 => ERR increment would produce NaN or Infinity
        SET f one            => OK | verbatim
        INCRBYFLOAT f 1      => ERR value is not a valid float
        "#,
    );
}

#[test]
fn floats_are_read_and_written_as_long_doubles() {
    for (text, expected) in [
        ("+.5", "0.5"),
        ("-5.E3", "-5000"),
        ("0X1.8p1", "3"),
        ("0x1e", "30"),
        ("1000.1", "1000.09999999999999998"),
        ("18446744073709551615", "18446744073709551615"),
        ("18446744073709551617", "18446744073709551616"),
        ("1e30", "1000000000000000000024696061952"),
        // Both lie halfway between two numbers of seventeen places.
        ("0x1p-18", "0.00000381469726562"),
        ("0x3p-18", "0.00001144409179688"),
        ("-1e-18", "0"),
        ("1e-4940", "0"),
        ("0e99999999999999999999", "0"),
    ] {
        assert_eq!(Node::new().run(&format!("INCRBYFLOAT f {text}")), format!("\"{expected}\""));
    }
}

#[test]
fn other_texts_are_not_floats() {
    let malformed = ["", " 1", "1 ", ".", "1e", "1e+", "1.2.3", "--1", "0x", "0x1p", "1p3", "nan"];
    let too_long = "0".repeat(5120);
    let out_of_range = ["1e4933", "1e-4952", "0x1p99999999999", "1e-99999999999", &too_long];
    for text in malformed.iter().chain(&out_of_range) {
        let reply = Node::new().run(&format!("INCRBYFLOAT f '{text}'"));
        assert_eq!(reply, "ERR value is not a valid float", "{text}");
    }
}

#[test]
fn ranges_are_clamped_to_the_value() {
    Node::new().check(
        r#"
        GETRANGE k 0 -1     => ""
        APPEND k abc        => 3 | verbatim
        APPEND k def        => 6 | verbatim
        GETRANGE k 1 -2     => "bcde"
        SUBSTR k -2 100     => "ef"
        GETRANGE k 4 2      => ""
        GETRANGE k 6 9      => ""
        GETRANGE k -100 -50 => "a"
        GETRANGE k -50 -100 => ""
        GETRANGE k 0 x      => ERR value is not an integer or out of range
        STRLEN k            => 6
        "#,
    );
}

#[test]
fn a_value_grows_only_to_the_limit_unless_the_master_says_so() {
    let mut node = Node::new();
    node.check(
        r#"
        SETRANGE k 5000 '' => 0
        EXISTS k           => 0
        SETRANGE k 2 ab    => 4 | verbatim
        SETRANGE k 0 c     => 4 | verbatim
        GET k              => "c\x00ab"
        SETRANGE k -1 a    => ERR offset is out of range
        SETRANGE k 999 ab  => ERR string exceeds maximum allowed size (proto-max-bulk-len)
        SETRANGE k 999 a   => 1000 | verbatim
        APPEND k a         => ERR string exceeds maximum allowed size (proto-max-bulk-len)
        "#,
    );
    node.environment.max_value_bytes = usize::MAX;
    node.check("APPEND k a => 1001 | verbatim");
}

#[test]
fn lcs_gives_the_text_its_length_or_its_positions() {
    Node::new().check(
        r#"
        MSET a slotwise b lotsofwisdom => OK | verbatim
        LCS a b      => "lotwis"
        LCS a b LEN  => 6
        LCS a missing => ""
        LCS a b IDX  => ["matches", [[[4, 6], [6, 8]], [[1, 3], [0, 2]]], "len", 6]
        LCS a b IDX MINMATCHLEN 4 => ["matches", [], "len", 6]
        LCS a a IDX WITHMATCHLEN => ["matches", [[[0, 7], [0, 7], 8]], "len", 8]
        LCS a b MINMATCHLEN => ERR syntax error
        LCS a b IDX LEN => ERR If you want both the length and indexes, please just use IDX.
        MSET a xy b yx => OK | verbatim
        LCS a b      => "y"
        SETRANGE a 99 x => 100 | verbatim
        LCS a b      => ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len
        "#,
    );
}

#[test]
fn only_reads_count_as_hits_and_misses() {
    for (command, expected) in [
        ("MGET k k missing", (2, 1)),
        ("LCS k missing", (1, 1)),
        ("SET k 1 XX GET", (1, 0)),
        ("GETDEL k", (1, 0)),
        ("GETEX missing", (0, 1)),
        ("SET k 1 NX", (0, 0)),
        ("INCR k", (0, 0)),
        ("APPEND missing 1", (0, 0)),
    ] {
        let mut node = Node::new();
        node.run("SET k 1");
        node.run(command);
        assert_eq!((node.shard.stats.hits, node.shard.stats.misses), expected, "{command}");
    }
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        SET k 1         => new k; set k
        SET k 1 NX      =>
        SETEX k 9 1     => set k; expire k
        SET k 1 KEEPTTL => set k
        DECR k          => incrby k
        INCRBYFLOAT k 1 => incrbyfloat k
        APPEND k ''     => append k
        SETRANGE k 0 '' =>
        SETRANGE k 0 x  => setrange k
        GETEX k PERSIST => persist k
        GETEX k PERSIST =>
        GETEX k EX 9    => expire k
        GETEX k PXAT 1  => del k
        GETSET k v      => keymiss k; new k; set k
        MSETNX a 1 k 2  =>
        MSET a 1 k 2    => new a; set a; set k
        GETDEL k        => del k
        ",
    );
}
