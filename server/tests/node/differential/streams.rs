//! The forms of the stream commands, and how their replies and the streams themselves compare.

use super::generator::Request;
use crate::support::Server;
use crate::support::Value::{self, Array, Error, Integer, Map};

/// Most IDs leave the sequence number to the server, so that a stream goes on growing.
///
/// 7.2 refuses an XSETID below the last deleted entry, so that command has a key of its own.
pub const STREAMS: &[&str] = &[
    "XADD stream 9-*|9-*|9-*|5-*|index A+value|A+integer|member+value+B+value",
    "XADD stream 9-*|9-*|9-0 A member",
    "XADD stream NOMKSTREAM? MAXLEN+index|MAXLEN+=+3|MAXLEN+~+0|MINID+9-2 LIMIT+index? \
     9-*|9-*|index A value",
    "XLEN stream",
    "XRANGE stream -|9|9-1|(9-1|index 99|9|9-3|(9-3|index COUNT+index?",
    "XREVRANGE stream 99|9|9-3|(9-3|index -|9|9-1|(9-1|index COUNT+index?",
    "XDEL stream 9-0|9-1|9-2|index 5-0|9-3|index*",
    "XTRIM stream MAXLEN+index|MAXLEN+~+0|MINID+9-2|MINID+=+index|MINID+~+99 LIMIT+index?",
    "XADD SETID MAXLEN 0|2 9-*|12-*|7 A B",
    "XSETID SETID 9-9|5|12-3 ENTRIESADDED+index? MAXDELETEDID+4-1|MAXDELETEDID+99?",
    "XREAD COUNT+index? STREAMS stream+0|stream+$|stream+9-1|stream+stream+0+index",
    "XGROUP CREATE stream G|H 0|$|9-1|index MKSTREAM? ENTRIESREAD+index?",
    "XGROUP CREATE stream G|H 0 MKSTREAM",
    "XGROUP SETID stream G|H 0|$|9-1|index ENTRIESREAD+index?",
    "XGROUP DESTROY stream H",
    "XGROUP CREATECONSUMER|DELCONSUMER stream G|H IDLER",
    "XGROUP DELCONSUMER stream G|H ANN|BOB",
    "XREADGROUP GROUP G|H ANN|BOB STREAMS stream >",
    "XREADGROUP GROUP G|H ANN|BOB COUNT+1|COUNT+index? NOACK? STREAMS \
     stream+>|stream+>|stream+0|stream+stream+>+9-1",
    "XACK stream G|H 9-0|9-1|9-2|index 5-0|9-3|index*",
    "XPENDING stream G|H -+99+index|(9-0+9-5+9+ANN?",
    "XCLAIM stream G|H ANN|BOB 0|millis 9-0|9-1|9-2 9-3|index? \
     FORCE|JUSTID|RETRYCOUNT+index|LASTID+9-2*",
    "XAUTOCLAIM stream G|H ANN|BOB 0|millis -|9-1|(9-1 COUNT+1|COUNT+index? JUSTID?",
    "XINFO STREAM stream|SETID FULL|FULL+COUNT+index?",
    "XINFO GROUPS stream",
];

/// What depends on the clock or on how Redis lays a stream out.
const INCIDENTAL: [&str; 4] = ["radix-tree-keys", "radix-tree-nodes", "seen-time", "active-time"];
/// What Redis does not pass on to a replica when a consumer reads.
const PROGRESS: [&str; 2] = ["entries-read", "lag"];

/// How much of a stream two servers must have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Full,
    /// Without the counts of entries read and of deliveries.
    ReplicatedByRedis,
}

/// Whether two replies to the stream command `name` say the same.
pub fn agree(name: &str, ours: &Value, theirs: &Value) -> bool {
    match (name, ours, theirs) {
        // 7.2 names the command and its own special ID.
        (_, Error(ours), Error(theirs)) => {
            [ours, theirs].iter().all(|text| text.starts_with("ERR Unbalanced"))
        }
        ("XPENDING", Array(_), Array(_)) => {
            let is_list = |it: &Value| it.items().iter().all(|row| matches!(row, Array(_)));
            is_list(ours) && is_list(theirs) && {
                pending(ours, Detail::Full) == pending(theirs, Detail::Full)
            }
        }
        ("XINFO", Array(_) | Map(_), Array(_) | Map(_)) => {
            essence(ours, Detail::Full) == essence(theirs, Detail::Full)
        }
        _ => false,
    }
}

pub fn is_known_to_differ(name: &str, request: &Request) -> bool {
    match (name, &request[1..]) {
        // A spoilt ID may come below the last deleted one, or let that rise.
        ("XSETID", [key, id, ..]) => {
            key != b"SETID" || id.starts_with(b"0") || id.len() > "12-3".len()
        }
        _ => false,
    }
}

/// Every stream of a server, with its groups.
pub fn all_of(server: &Server, detail: Detail) -> Vec<Value> {
    let mut client = server.client();
    let mut streams = Vec::new();
    for db in 0..16 {
        if client.call(&format!("SELECT {db}")) == "OK" {
            for key in client.call("SCAN 0 COUNT 10000 TYPE stream").items()[1].items() {
                let request: [&[u8]; _] =
                    [b"XINFO", b"STREAM", key.bytes(), b"FULL", b"COUNT", b"0"];
                let stream = essence(&client.call_args(&request), detail);
                streams.push(Array(vec![Integer(db), key.clone(), stream]));
            }
        }
    }
    streams.sort();
    streams
}

/// A description from XINFO, or a list of them, with the fields in one order. Consumers with nothing
/// pending are left out, since 7.2 makes one also for a command that gives it nothing.
fn essence(description: &Value, detail: Detail) -> Value {
    let items = description.items();
    if let [] | [Array(_) | Map(_), ..] = items {
        return Array(items.iter().map(|item| essence(item, detail)).collect());
    }
    let field = |pair: &[Value]| {
        let value = match (pair[0].text(), &pair[1]) {
            (name, _) if INCIDENTAL.contains(&name) => return None,
            (name, _) if PROGRESS.contains(&name) && detail != Detail::Full => return None,
            ("consumers", Integer(_)) => return None,
            ("consumers", Array(all)) => {
                let busy = all.iter().filter(|consumer| *consumer.get("pel-count") != 0);
                Array(busy.map(|consumer| essence(consumer, detail)).collect())
            }
            ("groups", groups @ Array(_)) => essence(groups, detail),
            ("pending", rows @ Array(_)) => pending(rows, detail),
            (_, value) => value.clone(),
        };
        Some([pair[0].clone(), value])
    };
    let mut fields: Vec<_> = items.chunks(2).filter_map(field).collect();
    fields.sort();
    Map(fields.concat())
}

/// Each row ends in a time and a count of deliveries.
fn pending(rows: &Value, detail: Detail) -> Value {
    let timeless = |row: &Value| {
        let [names @ .., _, deliveries] = row.items() else { panic!("{row:?} is too short") };
        let deliveries = (detail == Detail::Full).then_some(deliveries);
        Array(names.iter().chain(deliveries).cloned().collect())
    };
    Array(rows.items().iter().map(timeless).collect())
}
