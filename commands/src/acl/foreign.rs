//! Commands of Redis and Valkey that a rule may name whether or not this node has them.
//!
//! Such a rule is kept, so that a file can go back to the server that it came from. Any other
//! unknown name is refused, since a misspelt `-flushall` must not pass unnoticed.

use crate::CommandTable;

/// A command that we lack stands for its subcommands as well.
const NAMES: &str = "\
    bgrewriteaof clusterscan commandlog delex delifeq digest failover hexpire hexpireat \
    hexpiretime hgetdel hgetex host: hpersist hpexpire hpexpireat hpexpiretime hpttl hsetex httl \
    latency lolwut memory module msetex pfdebug pfselftest post sentinel stralgo waitaof xackdel \
    xdelex \
    client|capa client|import-source \
    cluster|cancelslotmigrations cluster|flushslot cluster|getslotmigrations cluster|migrateslots \
    cluster|migration cluster|slot-stats cluster|syncslots \
    latency|doctor latency|graph latency|history latency|latest latency|reset \
    memory|doctor memory|malloc-stats memory|purge memory|stats module|load module|loadex \
    module|unload script|debug script|show";

/// `name` is in lower case.
pub(crate) fn is_foreign_command(name: &[u8]) -> bool {
    let container = name.split(|&byte| byte == b'|').next();
    let container = container.filter(|name| CommandTable::global().find(name).is_none());
    NAMES.split(' ').map(str::as_bytes).any(|known| known == name || Some(known) == container)
}
