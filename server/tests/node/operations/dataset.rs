//! Data of every type, and what a client sees of it.

use std::collections::BTreeMap;

use slotwise_protocol::Slot;

use crate::support::{Server, Value};

pub const LIBRARY: &str =
    "#!lua name=kept\nredis.register_function('answer', function() return 42 end)";
/// In the year 2100.
pub const DEADLINE: i64 = 4_102_444_810_123;

pub fn slot(key: &str) -> usize {
    Slot::of_key(key.as_bytes()).index()
}

/// A hash tag of that slot.
pub fn tag_of(wanted: usize) -> String {
    (0..).map(|number| format!("{{{number}}}")).find(|tag| slot(tag) == wanted).unwrap()
}

/// Writes each type small, and so large that it takes several pages to read.
pub fn fill(master: &Server, tag: &str) {
    let mut commands = vec![
        format!("SET {tag}text value PXAT {DEADLINE}"),
        format!("SET {tag}empty "),
        format!("SETBIT {tag}bitmap 2000000 1"),
        format!("GEOADD {tag}places 13.361389 38.115556 Palermo 15.087269 37.502669 Catania"),
        format!("ZADD {tag}odd -0 zero inf top 1e300 huge"),
    ];
    for size in [3, 1100] {
        commands.extend((0..size).flat_map(|n| {
            [
                format!("RPUSH {tag}list{size} item{n}"),
                format!("HSET {tag}hash{size} field{n} {n}"),
                format!("SADD {tag}set{size} member{n}"),
                format!("ZADD {tag}ranking{size} {n}.1 member{n}"),
                format!("PFADD {tag}visitors{size} {n} a{n} b{n}"),
                format!("XADD {tag}stream{size} {n}-1 field {n}"),
            ]
        }));
        commands.extend([
            format!("PEXPIREAT {tag}hash{size} {DEADLINE}"),
            format!("XGROUP CREATE {tag}stream{size} idle $"),
            format!("XGROUP CREATE {tag}stream{size} busy 0"),
            format!("XREADGROUP GROUP busy worker COUNT {} STREAMS {tag}stream{size} >", size - 1),
            format!("XACK {tag}stream{size} busy 0-1"),
            format!("XDEL {tag}stream{size} 0-1"),
        ]);
    }
    let replies = master.client().pipeline(commands);
    assert_eq!(replies.iter().find(|reply| reply.is_error("")), None);
    assert_eq!(master.client().call_args(&["FUNCTION", "LOAD", "REPLACE", LIBRARY]), "kept");
}

/// Each key with that tag, as its deadline and its parts.
pub fn contents(master: &Server, tag: &str) -> BTreeMap<String, Vec<Value>> {
    let mut client = master.client();
    let keys = client.call(&format!("KEYS {tag}*"));
    let read = |key: &str| {
        let mut call = |command: &str| client.call(&command.replace("KEY", key));
        let sorted = |mut items: Vec<Value>| {
            items.sort();
            items
        };
        let pairs = |it: Value| it.items().chunks(2).map(|it| Value::Array(it.into())).collect();
        let mut parts = match call("TYPE KEY").text() {
            "string" if key.contains("visitors") => vec![call("PFCOUNT KEY")],
            "string" => vec![call("GET KEY")],
            "list" => vec![call("LRANGE KEY 0 -1")],
            "set" => sorted(call("SMEMBERS KEY").items().into()),
            "hash" => sorted(pairs(call("HGETALL KEY"))),
            "zset" => {
                let members = call("ZRANGE KEY 0 -1 WITHSCORES");
                let respell =
                    |it: &str| it.parse().map_or(it.into(), |it: f64| (it + 0.0).to_string());
                members.texts().into_iter().map(respell).map(Value::Status).collect()
            }
            "stream" => {
                ["XRANGE KEY - +", "XPENDING KEY busy", "XPENDING KEY idle"].map(&mut call).into()
            }
            other => panic!("{key} is a {other}"),
        };
        // MIGRATE carries a lifetime, so a deadline shifts a little.
        parts.push(Value::Integer(call("PEXPIRETIME KEY").integer().div_euclid(100_000)));
        (key.to_owned(), parts)
    };
    let contents = BTreeMap::from_iter(keys.texts().into_iter().map(read));
    assert_eq!(contents.len(), 17, "not all keys of {tag} are there");
    contents
}
