//! When two replies that are not identical still say the same.

use super::generator::{FIRST_DATE_SECONDS, LIFETIME_STEP_SECONDS, Request};
use super::{blocking, scripts, sorted_sets, streams, unordered};
use crate::support::Value::{self, Array, Bulk, Error, Integer, Map};

/// A payload ends in its version and checksum.
const PAYLOAD_FOOTER_BYTES: usize = 10;
const STRING: u8 = 0;
const COMPRESSED_STRING: [u8; 2] = [STRING, 0xc3];

pub fn name_of(request: &Request) -> String {
    String::from_utf8_lossy(&request[0]).to_uppercase()
}

/// `queued` holds the requests of the transaction that this request may end.
pub fn agree(request: &Request, queued: &[Request], ours: &Value, theirs: &Value) -> bool {
    let near = |ours: &i64, theirs: &i64, per_second: i64| {
        *ours.min(theirs) > 0 && (ours - theirs).abs() < LIFETIME_STEP_SECONDS / 2 * per_second
    };
    let near_unless_date = |ours, theirs: &i64, per_second: i64| {
        *theirs < FIRST_DATE_SECONDS * per_second && near(ours, theirs, per_second)
    };
    let name = name_of(request);
    if let Some(relayed) = scripts::relayed(&name, request) {
        // Lua reads a double and writes it anew.
        return sorted_sets::agree_as_numbers(ours, theirs) || agree(&relayed, &[], ours, theirs);
    }
    match (&*name, ours, theirs) {
        _ if ours == theirs => true,
        ("OBJECT", Bulk(_), Bulk(_)) => encodings_agree(ours.text(), theirs.text()),
        // Redis shares small integers, and counts idle time in ticks of its own.
        ("OBJECT", Integer(_), Integer(_)) => true,
        ("EXEC", Array(ours), Array(theirs)) => {
            let mut each = queued.iter().zip(ours.iter().zip(theirs));
            ours.len() == theirs.len()
                && each.all(|(request, (ours, theirs))| agree(request, &[], ours, theirs))
        }
        ("TTL", Integer(ours), Integer(theirs)) => near(ours, theirs, 1),
        ("PTTL", Integer(ours), Integer(theirs)) => near(ours, theirs, 1000),
        ("EXPIRETIME", Integer(ours), Integer(theirs)) => near_unless_date(ours, theirs, 1),
        ("PEXPIRETIME", Integer(ours), Integer(theirs)) => near_unless_date(ours, theirs, 1000),
        ("RANDOMKEY", Bulk(_), Bulk(_)) => true,
        ("KEYS", Array(_), Array(_)) => sorted(ours) == sorted(theirs),
        ("SCAN", Array(ours), Array(theirs)) => {
            let is_whole = request[1] == b"0" && request.len() >= 4;
            !is_whole || (ours[0] == theirs[0] && sorted(&ours[1]) == sorted(&theirs[1]))
        }
        ("HELLO", Array(ours), Array(theirs)) | ("HELLO", Map(ours), Map(theirs)) => {
            let is_own = |pair: &&[Value]| pair[0] == "version" || pair[0] == "id";
            ours.chunks(2).filter(|it| !is_own(it)).eq(theirs.chunks(2).filter(|it| !is_own(it)))
        }
        // A collection has several encodings, and may have no order.
        ("DUMP", Bulk(ours), Bulk(theirs)) if ours[0] != STRING && theirs[0] != STRING => true,
        ("DUMP", Bulk(ours), Bulk(theirs)) => {
            // The compressors differ, and so does the length from which they are used.
            [ours, theirs].iter().any(|payload| payload.starts_with(&COMPRESSED_STRING))
                || body(ours) == body(theirs)
        }
        // A cluster node has one database, and says so before it reads the options that follow.
        ("COPY", Error(ours), Error(theirs))
            if ours.starts_with("ERR DB index is out of range") =>
        {
            theirs.contains("not allowed in cluster mode") || theirs.starts_with("ERR syntax error")
        }
        (name, ..) if name.trim_start_matches('B').starts_with('Z') => {
            sorted_sets::agree(name, ours, theirs)
        }
        (name, ..) if name.starts_with('X') => streams::agree(name, ours, theirs),
        (name, ..) => unordered::agree(name, request, ours, theirs),
    }
}

/// Requests that we mean to take differently from Redis 7.0.
pub fn is_known_to_differ(request: &Request) -> bool {
    let name = name_of(request);
    if let Some(relayed) = scripts::relayed(&name, request) {
        // 7.2 lets a script use the blocking pops.
        return blocking::POPS.contains(&&*name_of(&relayed)) || is_known_to_differ(&relayed);
    }
    match (&*name, &request[1..]) {
        (name, _) if blocking::may_wait_long(name, request) => true,
        // 7.2 changed the arity of GETKEYS.
        ("COMMAND", args) => args.len() < 3,
        // Since 7.2, a bad option undoes the SETNAME before it.
        ("HELLO", args) => args.len() > 3,
        // Each server picks its own. The forms ask for none or all, but may be spoilt.
        ("SPOP" | "SRANDMEMBER" | "HRANDFIELD", [_]) => true,
        ("SRANDMEMBER" | "HRANDFIELD", [_, count, ..]) => count == b"-1",
        // 7.2 refuses the one rank that cannot be negated.
        ("LPOS", args) => args.contains(&i64::MIN.to_string().into_bytes()),
        // Redis lets the position after the keys overflow.
        ("LMPOP", [numkeys, ..]) => *numkeys == i64::MAX.to_string().as_bytes(),
        ("BLMPOP", [_, numkeys, ..]) => *numkeys == i64::MAX.to_string().as_bytes(),
        // Redis lets the expiry time overflow, and so drops the key.
        ("RESTORE", [_, lifetime, ..]) => *lifetime == i64::MAX.to_string().as_bytes(),
        (name, _) if name.starts_with('Z') => sorted_sets::is_known_to_differ(name, request),
        (name, _) => streams::is_known_to_differ(name, request),
    }
}

/// 7.2 packs small lists and sets. Redis also tells by its encoding how a value was made.
fn encodings_agree(ours: &str, theirs: &str) -> bool {
    const ALIKE: [&[&str]; 4] = [
        &["int", "embstr", "raw"],
        &["listpack", "quicklist"],
        &["listpack", "skiplist"],
        &["listpack", "intset", "hashtable"],
    ];
    ALIKE.iter().any(|names| names.contains(&ours) && names.contains(&theirs))
}

fn sorted(list: &Value) -> Vec<&Value> {
    let mut items: Vec<_> = list.items().iter().collect();
    items.sort();
    items
}

fn body(payload: &[u8]) -> &[u8] {
    &payload[..payload.len() - PAYLOAD_FOOTER_BYTES]
}
