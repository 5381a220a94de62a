//! The forms of the commands that may wait. Nothing comes to wake them, so they wait very briefly.

use super::generator::Request;

pub const BLOCKING: &[&str] = &[
    "BLPOP|BRPOP key key* 0.002",
    "BLMOVE key key LEFT|RIGHT LEFT|RIGHT 0.002",
    "BRPOPLPUSH key key 0.002",
    "BLMPOP 0.002 1+key|2+key+key LEFT|RIGHT COUNT+index?",
    "BZPOPMIN|BZPOPMAX zset zset* 0.002",
    "BZMPOP 0.002 1+zset|2+zset+zset MIN|MAX COUNT+index?",
    "XREAD BLOCK 2 STREAMS stream $|9-1",
    "XREADGROUP GROUP G ANN BLOCK 2 STREAMS stream >",
];

pub const POPS: [&str; 8] =
    ["BLPOP", "BRPOP", "BLMOVE", "BRPOPLPUSH", "BLMPOP", "BZPOPMIN", "BZPOPMAX", "BZMPOP"];

/// Whether a spoilt request has a timeout that is valid, but not the one of its form.
pub fn may_wait_long(name: &str, request: &Request) -> bool {
    let timeout = match name {
        "BLMPOP" | "BZMPOP" => request.get(1),
        "XREAD" | "XREADGROUP" => request.iter().skip_while(|word| *word != b"BLOCK").nth(1),
        _ => request.last().filter(|_| POPS.contains(&name)),
    };
    let Some(text) = timeout.and_then(|word| str::from_utf8(word).ok()) else { return false };
    !["0.002", "2"].contains(&text) && text.trim().parse().is_ok_and(|time: f64| time >= 0.0)
}
