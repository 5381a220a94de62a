use std::ops::Range;

use slotwise_storage::ExpiredKeys;

use super::registers::Observation;
use super::sketch::Sketch;
use crate::harness::Node;

const STALE_SPARSE_HEADER: &str = r"HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80";
const NOT_A_SKETCH: &str = "WRONGTYPE Key is not a valid HyperLogLog string value.";
const CORRUPT: &str = "INVALIDOBJ Corrupted HLL object detected";

fn add_numbers(node: &mut Node, key: &str, numbers: Range<u32>) {
    let elements: Vec<_> = numbers.map(|number| number.to_string()).collect();
    assert_eq!(node.run(&format!("PFADD {key} {}", elements.join(" "))), "1");
}

#[test]
fn only_changes_are_logged_and_the_cached_estimate_is_one() {
    Node::new().check(
        r#"
        PFCOUNT h       => 0
        PFADD h         => 1 | verbatim
        PFADD h         => 0
        PEXPIRE h 50    => 1 | PEXPIREAT h 1000050
        PFADD h a b c   => 1 | verbatim
        PFCOUNT h none  => 3
        PFCOUNT h       => 3 | verbatim
        PFADD h c a     => 0
        PFCOUNT h       => 3
        GET h           => "HYLL\x01\x00\x00\x00\x03\x00\x00\x00\x00\x00\x00\x00`\xf3\x80P\xb1\x84K\xfb\x80BZ"
        PFADD i c d     => 1 | verbatim
        PFMERGE h i     => OK | verbatim
        PFCOUNT h       => 4 | verbatim
        PTTL h          => 50
        PFMERGE new     => OK | verbatim
        STRLEN new      => 18
        "#,
    );
}

#[test]
fn a_replica_caches_an_estimate_only_for_its_master() {
    let mut node = Node::new();
    node.run("PFADD h a");
    node.scope.expired_keys = ExpiredKeys::Hide;
    node.check("PFCOUNT h => 1");
    node.scope.expired_keys = ExpiredKeys::Keep;
    node.check("PFCOUNT h => 1 | verbatim");
}

/// The lengths and estimates are those of Redis.
#[test]
fn a_sketch_turns_dense_when_it_outgrows_the_limit() {
    let mut node = Node::new();
    add_numbers(&mut node, "h", 0..1500);
    node.check("STRLEN h => 2766 \n PFCOUNT h => 1512 | verbatim");
    add_numbers(&mut node, "h", 1500..2000);
    node.check("STRLEN h => 12304 \n PFCOUNT h => 2007 | verbatim");
    add_numbers(&mut node, "h", 0..100_000);
    node.check(
        "
        PFCOUNT h      => 99565 | verbatim
        PFADD h 1 2 3  => 0
        PFMERGE copy h => OK | verbatim
        PFCOUNT copy h => 99565
        STRLEN copy    => 12304
        ",
    );
}

#[test]
fn both_encodings_hold_the_same_registers() {
    let (mut sparse, mut dense) = (Sketch::empty(), Sketch::empty());
    dense.make_dense().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    // Crowded and of few ranks, so that runs are split and joined.
    for _ in 0..2000 {
        let observation = Observation { register: rng.usize(..500), rank: rng.u8(1..4) };
        assert_eq!(sparse.observe(observation).unwrap(), dense.observe(observation).unwrap());
    }
    assert!(!sparse.is_dense());
    let beyond_sparse = Observation { register: 16_383, rank: 33 };
    assert!(sparse.observe(beyond_sparse).unwrap() && dense.observe(beyond_sparse).unwrap());
    assert_eq!(sparse.into_changed(), dense.into_changed());
}

#[test]
fn other_strings_are_refused() {
    let short_dense = STALE_SPARSE_HEADER.replacen("x01", "x00", 1);
    let unknown_encoding = STALE_SPARSE_HEADER.replacen("x01", "x02", 1);
    for string in ["", "12", "HYLL", &short_dense, &unknown_encoding] {
        let mut node = Node::new();
        node.run(&format!("SET h \"{string}\""));
        for command in ["PFADD h", "PFCOUNT h", "PFCOUNT new h", "PFMERGE h", "PFMERGE new h"] {
            node.check(&format!("{command} => {NOT_A_SKETCH}"));
        }
    }
}

#[test]
fn runs_that_miss_the_number_of_registers_are_corrupt() {
    let (too_few, too_many) = (["", r"\x7f", r"\x7f\xfe"], [r"\x7f\xff\x83", r"\x7f\xff\x7f"]);
    for body in too_few.iter().chain(&too_many) {
        let mut node = Node::new();
        node.run(&format!("SET h \"{STALE_SPARSE_HEADER}{body}\""));
        for command in ["PFCOUNT h", "PFCOUNT new h", "PFMERGE h", "PFMERGE new h"] {
            node.check(&format!("{command} => {CORRUPT}"));
        }
    }
}

#[test]
fn an_add_that_meets_corruption_changes_nothing() {
    let mut node = Node::new();
    // It reaches the register of `a`, but not that of `b`.
    node.run(&format!(r#"SET h "{STALE_SPARSE_HEADER}\x75\x00""#));
    node.check(&format!("PFADD h a b => {CORRUPT} \n PFADD h a => 1 | verbatim"));
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        PFADD k     => new k; pfadd k
        PFADD k a   => pfadd k
        PFADD k a   =>
        PFCOUNT k   =>
        PFMERGE k k => pfadd k
        ",
    );
}

#[test]
fn pfdebug_shows_the_encoding_and_logs_only_a_change_of_it() {
    let mut node = Node::new();
    node.check(
        r#"
        PFDEBUG ENCODING k => ERR The specified key does not exist
        PFADD k            => 1 | verbatim
        PFDEBUG DECODE k   => "Z:16384"
        PFDEBUG ENCODING k => sparse
        PFDEBUG Nope k     => ERR Unknown PFDEBUG subcommand 'Nope'
        PFDEBUG TODENSE k  => 1 | verbatim
        PFDEBUG TODENSE k  => 0
        PFDEBUG DECODE k   => ERR HLL encoding is not sparse
        "#,
    );
    assert_eq!(node.run("PFDEBUG GETREG k"), format!("{:?}", [0; 16384]));
}
