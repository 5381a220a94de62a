//! The forms of the list commands. Elements are often literals, so that searches find them.

pub const LISTS: &[&str] = &[
    "LPUSH|RPUSH key A|B|7 A|B|7|value|integer*",
    "LPUSH|RPUSH key A+B+7+A+value+B+A value*",
    "LPUSH|RPUSH|LPUSHX|RPUSHX key value A|B|7*",
    "LPOP|RPOP key 0|2|index?",
    "LLEN key",
    "LINDEX key 0|-1|index",
    "LSET key 0|-1|index A|value",
    "LINSERT key BEFORE|AFTER A|B|7|value A|value",
    "LRANGE key 0+-1|index+index|integer+integer",
    "LTRIM key 0+-1|1+-2|index+index",
    "LREM key 0|1|-1|index A|B|7|value",
    "LPOS key A|B|7 RANK+2|RANK+-1|RANK+index|COUNT+0|COUNT+index|MAXLEN+index*",
    "LMOVE key key LEFT|RIGHT LEFT|RIGHT",
    "RPOPLPUSH key key",
    "LMPOP 1+key|2+key+key|3+key+key+key LEFT|RIGHT COUNT+2|COUNT+index?",
];
