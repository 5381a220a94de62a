//! The forms of the commands that give a meaning to the bits of a string.

/// Redis lengthens a string for a write that then fails, but breaks no watch. So `OVERFLOW FAIL`
/// has a key of its own, which nothing watches.
pub const BITMAPS: &[&str] = &[
    "SETBIT key index|700 0|1",
    "GETBIT key index",
    "BITCOUNT key",
    "BITCOUNT key index|integer index|integer BYTE|BIT?",
    "BITPOS key 0|1 index? index?",
    "BITPOS key 0|1 index|integer index|integer BYTE|BIT",
    "BITOP AND|OR|XOR|NOT key key key*",
    "BITFIELD|BITFIELD_RO key GET+bit_type+index|GET+bit_type+#3*",
    "BITFIELD key OVERFLOW+SAT|OVERFLOW+WRAP? SET|INCRBY bit_type index|#2 index|integer",
    "BITFIELD FIELDS OVERFLOW FAIL SET+bit_type+index+integer|INCRBY+bit_type+index+index*",
];

/// The keys in upper case stay HyperLogLogs, so they grow through a whole run.
pub const HYPERLOGLOGS: &[&str] = &[
    "PFADD key value?",
    "PFCOUNT|PFMERGE key key*",
    "PFADD {H}A|{H}B value value* seconds*",
    "PFCOUNT|PFMERGE {H}A|{H}B|{H}C {H}A|{H}B?",
    "PFDEBUG DECODE+key|DECODE+{H}A|ENCODING+{H}D|TODENSE+{H}D",
    "DEL {H}D",
    "PFADD {H}D value*",
    "GET {H}A|{H}B|{H}C",
];
