//! The forms of the stream commands.
//!
//! No reply to them depends on the clock, and they stay clear of what 7.2 changed: XINFO shows a
//! consumer's active time, and a consumer that gets nothing is created all the same.

/// Most IDs leave the sequence number to the server, so that a stream goes on growing.
pub const STREAMS: &[&str] = &[
    "XADD key 9-*|9-*|9-*|5-*|index A+value|A+integer|member+value+B+value",
    "XADD key NOMKSTREAM? MAXLEN+index|MAXLEN+=+3|MAXLEN+~+0|MINID+9-2 LIMIT+index? 9-*|9-*|index A value",
    "XLEN key",
    "XRANGE key -|9|9-1|(9-1|index 99|9|9-3|(9-3|index COUNT+index?",
    "XREVRANGE key 99|9|9-3|(9-3|index -|9|9-1|(9-1|index COUNT+index?",
    "XDEL key 9-0|9-1|9-2|index 5-0|9-3|index*",
    "XTRIM key MAXLEN+index|MAXLEN+~+0|MINID+9-2|MINID+=+index|MINID+~+99 LIMIT+index?",
    "XSETID key 9-9|index ENTRIESADDED+index? MAXDELETEDID+9-1|MAXDELETEDID+index?",
    "XREAD COUNT+index? STREAMS key+0|key+$|key+9-1|key+key+0+index",
    "XGROUP CREATE key G|H 0|$|9-1|index MKSTREAM? ENTRIESREAD+index?",
    "XGROUP SETID key G|H 0|$|9-1|index ENTRIESREAD+index?",
    "XGROUP DESTROY key H",
    "XGROUP CREATECONSUMER|DELCONSUMER key G|H IDLER",
    "XGROUP DELCONSUMER key G|H ANN|BOB",
    "XREADGROUP GROUP G|H ANN|BOB COUNT+1|COUNT+index? NOACK? STREAMS key+>|key+>|key+0|key+key+>+9-1",
    "XACK key G|H 9-0|9-1|9-2|index 5-0|9-3|index*",
    "XPENDING key G|H",
    "XCLAIM key G|H ANN|BOB 0|millis 9-0|9-1|9-2 9-3|index? FORCE|JUSTID|RETRYCOUNT+index|LASTID+9-2*",
    "XAUTOCLAIM key G|H ANN|BOB 0|millis -|9-1|(9-1 COUNT+1|COUNT+index? JUSTID?",
    "XINFO STREAM key",
];
