//! What the generator can send. A new family is a list of forms, and a row in `FAMILIES`.
//!
//! A form is a row of terms. Upper case stands for itself, and lower case for a random argument
//! of that name. `a|b` is a choice and `a+b` a sequence; a term that ends in `?` may be left out,
//! and one that ends in `*` comes up to three times. `request` is a whole request of any family.

use super::bits::{BITMAPS, HYPERLOGLOGS};
use super::blocking::BLOCKING;
use super::geo::GEO;
use super::lists::LISTS;
use super::scripts::SCRIPTS;
use super::sorted_sets::SORTED_SETS;
use super::streams::STREAMS;
use super::unordered::{HASHES, SETS};

/// Each with its weight.
pub const FAMILIES: &[(&[&str], usize)] = &[
    (STRINGS, 40),
    (KEYS, 25),
    (HASHES, 15),
    (LISTS, 15),
    (SETS, 15),
    (SORTED_SETS, 25),
    (STREAMS, 30),
    (BLOCKING, 3),
    (SORTING, 4),
    (SCRIPTS, 20),
    (PAYLOADS, 6),
    (BITMAPS, 10),
    (HYPERLOGLOGS, 5),
    (GEO, 8),
    (DATABASES, 5),
    (CONNECTION, 3),
    (TRANSACTIONS, 10),
    (&["FLUSHDB SYNC|ASYNC?", "FLUSHALL SYNC|ASYNC?", "RESET", "NO-SUCH-COMMAND value*"], 1),
];

const STRINGS: &[&str] = &[
    "SET key value",
    "SET key integer|float",
    "SET key value NX|XX? GET? EX+seconds|PX+millis|EXAT+date|PXAT+date_millis|KEEPTTL?",
    "SET key value NX|XX|GET|KEEPTTL|PERSIST|EX+seconds|PXAT+date_millis*",
    "SETNX|GETSET|APPEND key value",
    "SETEX key seconds value",
    "PSETEX key millis value",
    "MSET|MSETNX key+value key+value*",
    "GET|STRLEN key",
    "GETDEL key",
    "GETEX key EX+seconds|PX+millis|EXAT+date|PXAT+date_millis|PERSIST*",
    "MGET key key*",
    "GETRANGE|SUBSTR key index index",
    "SETRANGE key index value",
    "INCR|DECR key",
    "INCRBY|DECRBY key integer",
    "INCRBYFLOAT key float|integer",
    "LCS key key LEN|IDX|WITHMATCHLEN|MINMATCHLEN+index*",
];

const KEYS: &[&str] = &[
    "DEL|UNLINK key key?",
    "EXISTS|TOUCH key key*",
    "TYPE|PERSIST key",
    "EXPIRE key seconds NX|XX|GT|LT*",
    "PEXPIRE key millis NX|XX|GT|LT?",
    "EXPIREAT key date NX|XX|GT|LT?",
    "PEXPIREAT key date_millis NX|XX|GT|LT?",
    "TTL|PTTL key",
    "EXPIRETIME|PEXPIRETIME key",
    "RENAME|RENAMENX key key",
    "COPY key key REPLACE?",
    "OBJECT ENCODING|ENCODING|REFCOUNT|IDLETIME|FREQ key|hash|set|zset|stream",
];

/// Only a stored result is ordered by bytes whatever the locale of Redis, and has an order even if
/// it is of a set and the weights are missing.
const SORTING: &[&str] = &[
    "SORT|SORT_RO key|set|zset ASC|DESC|LIMIT+index+index|GET+#|GET+lookup*",
    "SORT key|set|zset STORE key BY+lookup? ASC|DESC|LIMIT+index+index|GET+#|GET+lookup*",
    "SORT key|set|zset STORE key ALPHA ASC|DESC|BY+NOSORT|LIMIT+index+index|GET+#|GET+pattern*",
];

const PAYLOADS: &[&str] = &[
    "DUMP key",
    "RESTORE key 0|millis payload REPLACE? IDLETIME+index|FREQ+index*",
    "RESTORE key date_millis payload ABSTTL REPLACE?",
];

const DATABASES: &[&str] = &[
    "SELECT db",
    "MOVE key db",
    "SWAPDB db db",
    "COPY key key DB db REPLACE?",
    "KEYS pattern",
    "SCAN 0 COUNT 10000 MATCH+pattern? TYPE+STRING|TYPE+LIST?",
    "RANDOMKEY",
    "DBSIZE",
];

const CONNECTION: &[&str] = &[
    "HELLO 2|3|3|4? SETNAME+CLIENT-NAME?",
    "PING value?",
    "ECHO value",
    "CLIENT GETNAME|SETNAME+value",
    "COMMAND GETKEYS MSET+key+value+key+value|GET+key|PING+value",
];

const TRANSACTIONS: &[&str] = &["MULTI", "EXEC", "EXEC|EXEC|DISCARD|UNWATCH", "WATCH key key?"];
