use crate::CommandTable;
use crate::harness::{Node, args};

#[test]
fn cluster_subcommands_about_keys_need_cluster_mode() {
    let mut node = Node::new();
    node.check(
        "
        CLUSTER KEYSLOT a         => ERR This instance has cluster support disabled
        CLUSTER COUNTKEYSINSLOT x => ERR This instance has cluster support disabled
        CLUSTER GETKEYSINSLOT 1 1 => ERR This instance has cluster support disabled
        CLUSTER HELP              => ERR This instance has cluster support disabled
        ",
    );
    node.environment.cluster_enabled = true;
    node.check(
        r#"
        CLUSTER KEYSLOT {a}1          => 15495
        MSET {a}1 v {a}2 v b v        => OK | verbatim
        CLUSTER COUNTKEYSINSLOT 15495 => 2
        CLUSTER GETKEYSINSLOT 15495 0 => []
        CLUSTER GETKEYSINSLOT 3300 9  => ["b"]
        CLUSTER COUNTKEYSINSLOT 16384 => ERR Invalid slot
        CLUSTER GETKEYSINSLOT 0 -1    => ERR Invalid slot or number of keys
        CLUSTER GETKEYSINSLOT -1 x    => ERR value is not an integer or out of range
        "#,
    );
    assert!(node.run("CLUSTER HELP").contains("KEYSLOT <key>"));
}

#[test]
fn echo_returns_any_bytes() {
    Node::new().check(r#"ECHO "\xff\r\n" => "\xff\r\n""#);
}

#[test]
fn requests_are_routed_by_their_keys_or_shard_channels() {
    for (request, sole_key, keys) in [
        ("PING a", None, &[][..]),
        ("SET k v GET", Some(1), &["k"]),
        ("MSET a 1 b 2", None, &["a", "b"]),
        ("LCS a b LEN", None, &["a", "b"]),
        ("COPY a b DB 1", None, &["a", "b"]),
        ("WATCH a b", None, &["a", "b"]),
        ("PUBLISH news hi", None, &[]),
        ("SPUBLISH news hi", Some(1), &["news"]),
        ("SUNSUBSCRIBE", None, &[]),
        ("MIGRATE host 1 keys 0 9 COPY", None, &["keys"]),
        ("MIGRATE host 1 k 0 9 AUTH keys COPY", None, &["k"]),
        ("MIGRATE host 1 '' 0 9 AUTH2 keys keys KEYS keys b", None, &["keys", "b"]),
        ("MIGRATE host 1 k 0 9 KEYS a", None, &[]),
    ] {
        let args = args(request);
        let spec = CommandTable::global().resolve(args.view()).unwrap();
        let found: Vec<_> = spec.keys(args.view()).map(String::from_utf8_lossy).collect();
        assert_eq!(found, keys, "{request}");
        assert_eq!(spec.sole_key(), sole_key, "{request}");
    }
}
