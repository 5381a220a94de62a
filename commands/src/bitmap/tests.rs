use crate::CommandError;
use crate::harness::Node;

#[test]
fn a_bit_is_logged_only_if_it_changes_or_lengthens_the_string() {
    Node::new().check(
        r#"
        GETBIT k 1   => 0
        SETBIT k 1 1 => 0 | verbatim
        SETBIT k 1 1 => 1
        PEXPIRE k 50 => 1 | PEXPIREAT k 1000050
        SETBIT k 7 1 => 0 | verbatim
        SETBIT k 9 0 => 0 | verbatim
        SETBIT k 9 0 => 0
        GET k        => "A\x00"
        GETBIT k 7   => 1
        GETBIT k 99  => 0
        PTTL k       => 50
        "#,
    );
}

#[test]
fn offsets_stay_within_the_longest_value_except_for_a_master() {
    let mut node = Node::new();
    node.check(
        "
        SETBIT k 8000 1          => ERR bit offset is not an integer or out of range
        GETBIT k -1              => ERR bit offset is not an integer or out of range
        SETBIT k #1 1            => ERR bit offset is not an integer or out of range
        BITFIELD k GET u8 #1000  => ERR bit offset is not an integer or out of range
        BITFIELD k GET i64 #9223372036854775807 => ERR bit offset is not an integer or out of range
        SETBIT k 0 2             => ERR bit is not an integer or out of range
        EXISTS k                 => 0
        SETBIT k 7999 1          => 0 | verbatim
        ",
    );
    node.environment.max_value_bytes = usize::MAX;
    node.check(
        "
        SETBIT k 800000 1 => 0 | verbatim
        BITPOS k 1 1000   => 800000
        BITCOUNT k        => 2
        ",
    );
}

#[test]
fn ranges_are_counted_in_bytes_or_bits() {
    Node::new().check(
        "
        BITCOUNT k x         => 0
        SET k foobar         => OK | verbatim
        BITCOUNT k           => 26
        BITCOUNT k 1 1       => 6
        BITCOUNT k 1 -2 BYTE => 18
        BITCOUNT k 5 30 bit  => 17
        BITCOUNT k 1 1 BIT   => 1
        BITCOUNT k -7 -8     => 0
        BITCOUNT k 4 2       => 0
        BITCOUNT k -9223372036854775808 9223372036854775807 => 26
        BITCOUNT k 0         => ERR syntax error
        BITCOUNT k 0 1 WORD  => ERR syntax error
        BITCOUNT k 0 x       => ERR value is not an integer or out of range
        ",
    );
}

#[test]
fn only_an_open_range_finds_a_zero_past_the_end() {
    Node::new().check(
        r#"
        BITPOS k 0           => 0
        BITPOS k 1           => -1
        BITPOS k 2           => ERR The bit argument must be 1 or 0.
        BITFIELD k SET i16 0 -1 => [0] | verbatim
        BITPOS k 0           => 16
        BITPOS k 0 1         => 16
        BITPOS k 0 2         => -1
        BITPOS k 0 0 -1      => -1
        SETBIT k 11 0        => 1 | verbatim
        BITPOS k 0 3 10 BIT  => -1
        BITPOS k 0 3 11 BIT  => 11
        BITPOS k 1 11 -1 BIT => 12
        BITPOS k 1 0 x WORD  => ERR syntax error
        "#,
    );
}

#[test]
fn shorter_strings_are_combined_as_if_padded_with_zeros() {
    Node::new().check(
        r#"
        MSET a abc b A      => OK | verbatim
        BITOP AND d a b     => 3 | verbatim
        GET d               => "A\x00\x00"
        BITOP or d b a none => 3 | verbatim
        GET d               => "abc"
        BITOP XOR d d b     => 3 | verbatim
        GET d               => " bc"
        BITOP NOT d b       => 1 | verbatim
        GET d               => "\xbe"
        BITOP NOT d a b     => ERR BITOP NOT must be called with a single source key.
        BITOP NAND d a b    => ERR syntax error
        BITOP OR d none     => 0 | verbatim
        BITOP OR d none     => 0
        "#,
    );
}

#[test]
fn fields_overflow_as_asked() {
    Node::new().check(
        "
        BITFIELD k SET u8 #1 255 GET i8 8 GET u4 6         => [0, -1, 3] | verbatim
        BITFIELD k INCRBY u8 8 3                           => [2] | verbatim
        BITFIELD k OVERFLOW SAT INCRBY u8 8 -3 SET u8 8 -1 => [0, 0] | verbatim
        BITFIELD k OVERFLOW FAIL INCRBY u8 8 1 GET u8 8    => [nil, 255]
        BITFIELD k OVERFLOW SAT INCRBY i8 8 -500           => [-128] | verbatim
        BITFIELD k OVERFLOW SAT SET i8 8 -9223372036854775808 GET i8 8 => [-128, 127] | verbatim
        BITFIELD w SET i64 7 9223372036854775807           => [0] | verbatim
        BITFIELD w OVERFLOW SAT INCRBY i64 7 1             => [9223372036854775807]
        BITFIELD w INCRBY i64 7 1 GET u63 7 => [-9223372036854775808, 4611686018427387904] | verbatim
        BITFIELD grown OVERFLOW FAIL SET u1 8 2            => [nil] | verbatim
        STRLEN grown                                       => 2
        ",
    );
}

#[test]
fn fields_are_all_checked_before_any_is_written() {
    Node::new().check(
        r#"
        BITFIELD k SET u8 0 1 GET u8       => ERR syntax error
        BITFIELD k SET u8 0 1 OVERFLOW NO  => ERR Invalid OVERFLOW type specified
        BITFIELD k SET u8 0 1 SET u8 0 x   => ERR value is not an integer or out of range
        BITFIELD k SET u8 0 1 GET u64 0    => ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.
        BITFIELD_RO k SET u8 0 1           => ERR BITFIELD_RO only supports the GET subcommand
        BITFIELD_RO k GET u8 0             => [0]
        BITFIELD k                         => []
        EXISTS k                           => 0
        COMMAND GETKEYSANDFLAGS BITFIELD k GET u8 0   => [["k", [RO, access]]]
        COMMAND GETKEYSANDFLAGS BITFIELD k SET u8 0 1 => [["k", [RW, access, update]]]
        "#,
    );
}

#[test]
fn a_collection_is_refused_as_a_source_but_replaced_as_a_destination() {
    let mut node = Node::new();
    node.run("SADD k member");
    for command in [
        "GETBIT k 0",
        "SETBIT k 0 1",
        "BITCOUNT k",
        "BITPOS k 1",
        "BITFIELD k GET u8 0 SET u8 0 1",
        "BITFIELD_RO k",
        "BITOP OR d none k",
    ] {
        node.check(&format!("{command} => {}", CommandError::WrongType));
    }
    node.check("BITOP OR k none => 0 | verbatim");
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        SETBIT k 0 0                        => new k; setbit k
        SETBIT k 0 0                        =>
        BITFIELD k SET u4 0 1 INCRBY u4 4 1 => setbit k
        BITFIELD k SET u4 0 1               =>
        BITFIELD k OVERFLOW FAIL SET u1 8 2 =>
        BITOP NOT to k                      => new to; set to
        BITOP NOT to none                   => keymiss none; del to
        ",
    );
}
