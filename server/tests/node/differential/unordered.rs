//! The forms of the hash and set commands, and how their replies compare, since neither server
//! promises an order.

use super::generator::Request;
use crate::support::Value;

pub const HASHES: &[&str] = &[
    "HSET|HMSET hash member+value member+value|member+integer|member+float*",
    "HSETNX hash member value",
    "HGET|HSTRLEN|HEXISTS hash member",
    "HMGET|HDEL hash member member*",
    "HLEN|HKEYS|HVALS|HGETALL hash",
    "HINCRBY hash member integer",
    "HINCRBYFLOAT hash member float|integer",
    "HRANDFIELD hash 0|10000 WITHVALUES?",
    "HSCAN hash 0 COUNT 10000 MATCH+pattern?",
];

pub const SETS: &[&str] = &[
    "SADD set member member|value*",
    "SADD set integer|index integer|index*",
    "SREM|SMISMEMBER set member member|integer|index*",
    "SISMEMBER set member|integer",
    "SCARD|SMEMBERS set",
    "SMOVE set set member|integer",
    "SPOP|SRANDMEMBER set 0|10000",
    "SSCAN set 0 COUNT 10000 MATCH+pattern?",
    "SINTER|SUNION|SDIFF set set*",
    "SINTERSTORE|SUNIONSTORE|SDIFFSTORE set set set*",
    "SINTERCARD 1+set|2+set+set|3+set+set LIMIT+index?",
];

/// Whether two replies to the command `name` hold the same items in another order.
pub fn agree(name: &str, request: &Request, ours: &Value, theirs: &Value) -> bool {
    use Value::{Array, Map, Set};

    let ((Array(our_items), Array(their_items))
    | (Map(our_items), Map(their_items))
    | (Set(our_items), Set(their_items))) = (ours, theirs)
    else {
        return false;
    };
    let width = match name {
        "HSCAN" | "SSCAN" => {
            let is_whole = request[2] == b"0" && request.len() >= 5;
            let width = if name == "HSCAN" { 2 } else { 1 };
            let [ours, theirs] =
                [our_items, their_items].map(|step| (&step[0], sorted(step[1].items(), width)));
            return !is_whole || ours == theirs;
        }
        "HGETALL" => 2,
        // RESP3 gives each pair an array of its own.
        "HRANDFIELD" if request.len() > 3 && !matches!(our_items[..], [Array(_), ..]) => 2,
        "HRANDFIELD" | "HKEYS" | "HVALS" => 1,
        "SMEMBERS" | "SPOP" | "SRANDMEMBER" | "SINTER" | "SUNION" | "SDIFF" => 1,
        _ => return false,
    };
    sorted(our_items, width) == sorted(their_items, width)
}

fn sorted(items: &[Value], width: usize) -> Vec<&[Value]> {
    let mut groups: Vec<_> = items.chunks(width).collect();
    groups.sort();
    groups
}
