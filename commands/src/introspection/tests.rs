use slotwise_protocol::Protocol;
use slotwise_protocol::frame::Frame;

use crate::harness::Node;

#[test]
fn a_command_is_described_with_resp3_types() {
    let expected = "*1 *10 $4 mget :-2 ~2 +readonly +fast :1 :-1 :1 ~3 +@read +@string +@fast \
        ~1 $26 request_policy:multi_shard \
        ~1 %3 $5 flags ~2 +RO +access \
        $12 begin_search %2 $4 type $5 index $4 spec %1 $5 index :1 \
        $9 find_keys %2 $4 type $5 range $4 spec %3 $7 lastkey :-1 $7 keystep :1 $5 limit :0 \
        ~0 ";
    let reply = Node::new().run_in(Protocol::Resp3, "COMMAND INFO MGET");
    assert_eq!(String::from_utf8(reply).unwrap(), expected.replace(' ', "\r\n"));
}

#[test]
fn descriptions_hold_what_clients_route_by() {
    for (name, part) in [
        ("rename", "[write], 1, 2, 1, [@keyspace, @write, @slow]"),
        ("lcs", "[readonly], 1, 2, 1"),
        ("mset", "[write, denyoom], 1, -1, 2"),
        ("blpop", "[write, blocking], 1, -2, 1"),
        ("bzpopmin", r#"["lastkey", -2, "keystep", 1, "limit", 0]"#),
        ("migrate", "[write, movablekeys], 3, 3, 1"),
        ("migrate", r#"["keyword", "KEYS", "startfrom", -2]"#),
        ("lmpop", "[write, movablekeys], 0, 0, 0, [@write, @list, @slow]"),
        ("lmpop", r#""keynum", "spec", ["keynumidx", 0, "firstkey", 1, "keystep", 1]"#),
        ("eval_ro", "[@slow, @scripting]"),
        ("publish", "[pubsub, loading, stale, fast], 0, 0, 0"),
        ("CONFIG|Get", "[@admin, @slow, @dangerous]"),
        ("config", r#"[["config|get", -3"#),
        ("nope get|x config|get|x", "[nil, nil, nil]"),
    ] {
        let description = Node::new().run(&format!("COMMAND INFO {name}"));
        assert!(description.contains(part), "{description}");
    }
}

#[test]
fn every_command_is_described_and_counted() {
    let mut node = Node::new();
    let all = node.run_in(Protocol::Resp2, "COMMAND");
    let Ok((Frame::Array(descriptions), [])) = Frame::decode(&all) else { panic!("no array") };
    assert_eq!(node.run("COMMAND COUNT"), descriptions.len().to_string());
    assert_eq!(node.run_in(Protocol::Resp2, "COMMAND INFO"), all);
}

#[test]
fn a_command_is_documented_with_resp3_types() {
    let expected = "%1 $6 substr %8 $7 summary $51 Returns_the_bytes_of_a_value_between_two_positions. \
        $5 since $5 1.0.0 $5 group $6 string $10 complexity $25 O(N)_for_N_bytes_returned \
        $9 doc_flags ~1 +deprecated $16 deprecated_since $5 2.0.0 $11 replaced_by $8 GETRANGE \
        $9 arguments *3 \
        %4 $4 name $3 key $4 type $3 key $12 display_text $3 key $14 key_spec_index :0 \
        %3 $4 name $5 start $4 type $7 integer $12 display_text $5 start \
        %3 $4 name $3 end $4 type $7 integer $12 display_text $3 end ";
    let reply = Node::new().run_in(Protocol::Resp3, "COMMAND DOCS nope SUBSTR");
    assert_eq!(String::from_utf8(reply).unwrap().replace(' ', "_").replace("\r\n", " "), expected);
}

#[test]
fn documentation_holds_what_hints_are_made_from() {
    for (name, part) in [
        ("lcs", r#""key2", "key_spec_index", 0]"#),
        ("sort", r#""key_spec_index", 1, "token", "GET", "flags", [optional, multiple, multiple_"#),
        ("sort", r#""destination", "key_spec_index", 2, "token", "STORE""#),
        ("sort", r#""limit", "type", "block", "token", "LIMIT", "flags", [optional], "arguments""#),
        (
            "set",
            r#""oneof", "flags", [optional], "arguments", [["name", "nx", "type", "pure-token""#,
        ),
        ("debug", r#""doc_flags", [syscmd]"#),
        ("script", r#""subcommands", ["script|debug", ["summary""#),
        ("PUBSUB|help", r#""group", "pubsub""#),
    ] {
        let documentation = Node::new().run(&format!("COMMAND DOCS {name}"));
        assert!(documentation.contains(part), "{documentation}");
    }
}

#[test]
fn every_command_is_documented() {
    let mut node = Node::new();
    let all = node.run_in(Protocol::Resp2, "COMMAND DOCS");
    let Ok((Frame::Array(entries), [])) = Frame::decode(&all) else { panic!("no array") };
    assert_eq!(node.run("COMMAND COUNT"), (entries.len() / 2).to_string());
}

#[test]
fn names_are_listed_through_a_filter() {
    Node::new().check(
        r#"
        COMMAND LIST FILTERBY PATTERN CONFIG|?ET => ["config|get", "config|set"]
        COMMAND LIST FILTERBY aclcat Transaction => ["discard", "exec", "multi", "unwatch", "watch"]
        COMMAND LIST FILTERBY ACLCAT nope        => []
        COMMAND LIST FILTERBY MODULE json        => []
        COMMAND LIST FILTERBY COLOUR red         => ERR syntax error
        COMMAND LIST FILTERBY                    => ERR syntax error
        "#,
    );
}

#[test]
fn the_keys_of_a_request_are_picked_out() {
    Node::new().check(
        r#"
        COMMAND GETKEYS MSET a 1 b 2        => ["a", "b"]
        COMMAND GETKEYSANDFLAGS SET k get   => [["k", [OW, update]]]
        COMMAND GETKEYSANDFLAGS SET k v GET => [["k", [RW, access, update]]]
        COMMAND GETKEYSANDFLAGS COPY a b    => [["a", [RO, access]], ["b", [OW, update]]]
        COMMAND GETKEYS LMPOP 2 a b LEFT    => ["a", "b"]
        COMMAND GETKEYS LMPOP 4 a b LEFT    => ERR Invalid arguments specified for command
        COMMAND GETKEYS BRPOP a b 0         => ["a", "b"]
        COMMAND GETKEYS EVAL script 0 a     => []
        COMMAND GETKEYS NOPE k              => ERR Invalid command specified
        COMMAND GETKEYS SPUBLISH news hi    => ERR The command has no key arguments
        COMMAND GETKEYS GET                 => ERR Invalid number of arguments specified for command
        COMMAND GETKEYS MIGRATE h 1 k 0 9 KEYS a => ERR Invalid arguments specified for command
        "#,
    );
}

#[test]
fn help_shows_each_subcommand_with_its_arguments() {
    let help = Node::new().run("config help");
    assert!(help.starts_with("[CONFIG <subcommand> "), "{help}");
    assert!(help.contains(", GET <parameter> [<parameter> ...],     Shows the settings"), "{help}");
    assert!(help.ends_with(", HELP,     Shows this list.]"), "{help}");
    assert!(Node::new().run("XINFO HELP").contains("STREAM <key> [FULL [COUNT <count>]],"));
}
