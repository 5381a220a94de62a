//! The forms of the sorted-set commands, and how their replies compare, since Redis 7.0 writes a
//! score with 17 digits.

use super::generator::{LEX_KEY, Request};
use crate::support::Value::{self, Array, Bulk, Double};

pub const SORTED_SETS: &[&str] = &[
    "ZADD zset index+member float+member|index+value|integer+member*",
    "ZADD zset NX|XX|GT|LT|CH|INCR* float|index member",
    "ZINCRBY zset float|index member",
    "ZREM|ZMSCORE zset member member*",
    "ZSCORE|ZRANK|ZREVRANK zset member",
    "ZCARD zset",
    "ZCOUNT|ZCOUNT|ZREMRANGEBYSCORE zset score_bound score_bound",
    "ZREMRANGEBYRANK zset index index",
    "ZRANGE|ZREVRANGE zset 0+-1|index+index REV? WITHSCORES?",
    "ZRANGE zset score_bound score_bound BYSCORE REV|WITHSCORES|LIMIT+index+index*",
    "ZRANGEBYSCORE|ZREVRANGEBYSCORE zset score_bound score_bound WITHSCORES|LIMIT+index+index*",
    "ZRANGESTORE zset zset index+index|score_bound+score_bound+BYSCORE REV? LIMIT+index+index?",
    "ZPOPMIN|ZPOPMAX zset 2|index?",
    "ZMPOP 1+zset|2+zset+zset MIN|MAX COUNT+index?",
    "ZSCAN zset 0 COUNT 10000 MATCH+pattern?",
    "ZUNION|ZINTER 2 zset zset|set WEIGHTS+float+index? AGGREGATE+MIN|AGGREGATE+MAX? WITHSCORES?",
    "ZUNIONSTORE|ZINTERSTORE zset 2 zset zset|set WEIGHTS+float+index|AGGREGATE+MAX*",
    "ZDIFF 2+zset+zset|3+zset+set+zset WITHSCORES?",
    "ZDIFFSTORE zset 2 zset|set zset",
    "ZINTERCARD 1+zset|2+zset+zset|2+set+zset LIMIT+index?",
    "ZADD lex_key 0+member 0+member|0+value*",
    "ZLEXCOUNT|ZREMRANGEBYLEX lex_key lex_bound lex_bound",
    "ZRANGEBYLEX|ZREVRANGEBYLEX lex_key lex_bound lex_bound LIMIT+index+index?",
    "ZRANGE+lex_key|ZRANGESTORE+zset+lex_key lex_bound lex_bound BYLEX REV?",
];

pub const SCORE_BOUNDS: [&str; 10] =
    ["-inf", "+inf", "(-inf", "0", "(0", "0.1", "(0.1", "-2.5", "(16", "1e400"];
pub const LEX_BOUNDS: [&str; 9] = ["-", "+", "[", "(", "[a", "(a", "[42", "(ca", "[z"];

/// Whether two replies to the sorted-set command `name` hold the same members and scores.
pub fn agree(name: &str, ours: &Value, theirs: &Value) -> bool {
    match (name, ours, theirs) {
        ("ZSCAN", Array(ours), Array(theirs)) => {
            let [our_pairs, their_pairs] = [ours, theirs].map(|step| {
                let mut pairs: Vec<_> = step[1].items().chunks(2).collect();
                pairs.sort();
                Array(pairs.concat())
            });
            ours[0] == theirs[0] && agree_as_numbers(&our_pairs, &their_pairs)
        }
        _ => agree_as_numbers(ours, theirs),
    }
}

/// Requests to the sorted-set command `name`, mostly spoilt ones, that have no one right answer.
pub fn is_known_to_differ(name: &str, request: &Request) -> bool {
    let has = |word: &str| request.iter().any(|argument| argument == word.as_bytes());
    match name {
        // 7.2 added WITHSCORE, and so changed their arity.
        "ZRANK" | "ZREVRANK" => request.len() > 3,
        "ZSCAN" => request.len() < 5 || request[2] != b"0",
        // A range of strings means something only where all scores are equal.
        "ZADD" if has(LEX_KEY) => request.iter().skip(2).step_by(2).any(|score| score != b"0"),
        _ => (name.contains("LEX") || has("BYLEX")) && !has(LEX_KEY),
    }
}

pub fn agree_as_numbers(ours: &Value, theirs: &Value) -> bool {
    let bits = |text: &[u8]| str::from_utf8(text).ok()?.parse().ok().map(f64::to_bits);
    let same_number =
        |ours: &[u8], theirs: &[u8]| bits(ours).is_some_and(|it| Some(it) == bits(theirs));
    match (ours, theirs) {
        _ if ours == theirs => true,
        (Array(ours), Array(theirs)) => {
            ours.len() == theirs.len()
                && ours.iter().zip(theirs).all(|(ours, theirs)| agree_as_numbers(ours, theirs))
        }
        (Bulk(ours), Bulk(theirs)) => same_number(ours, theirs),
        (Double(ours), Double(theirs)) => same_number(ours.as_bytes(), theirs.as_bytes()),
        _ => false,
    }
}
