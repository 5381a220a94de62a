//! The node's settings, with Redis's names, file syntax and CONFIG replies.
//!
//! `table` declares each setting once, and `unused` those of Redis and Valkey that this node does
//! not act on. The file, the flags, `--help` and the CONFIG subcommands all work from those two
//! tables, and name no setting themselves.

mod command_line;
mod error;
mod file;
mod load;
mod rewrite;
mod run_time;
mod setting;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod unused;
mod values;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use slotwise_storage::rdb::Compression;
use slotwise_storage::{EvictionSettings, Limit, PackingLimits};

pub use command_line::help;
pub use error::ConfigError;
pub use rewrite::RewriteError;
pub use run_time::SetError;
pub use table::Config;
pub use values::{
    AppendFsync, BindAddress, ClientCertificates, DefaultChannels, DisklessLoad, EndpointType,
    KeyDelay, KeyspaceEvents, LogLevel, MasterAddress, MemoryShare, OutputLimit, OutputLimits,
    Percentile, Permission, SavePoint, Supervisor, SyslogFacility, TlsVersions,
};

use error::Problem;

/// How far above the client port the bus listens, unless `cluster-port` says otherwise.
pub const BUS_PORT_OFFSET: u16 = 10_000;

impl Config {
    /// The port of the cluster bus. A cluster node that has none does not get past loading.
    pub fn bus_port(&self) -> Result<u16, ConfigError> {
        let base = if self.tls_cluster { self.tls_port.unwrap_or(0) } else { self.port };
        match self.cluster_port.or(base.checked_add(BUS_PORT_OFFSET)) {
            _ if base == 0 => Err(Problem::NoClusterPort.into()),
            None => Err(Problem::NoRoomForBusPort(base).into()),
            Some(port) if port == self.port || Some(port) == self.tls_port => {
                Err(Problem::SharedPort(port).into())
            }
            Some(port) => Ok(port),
        }
    }

    pub fn packing_limits(&self) -> PackingLimits {
        let list = match self.list_max_size {
            size @ ..0 => Limit { entries: usize::MAX, bytes: 2048 << size.unsigned_abs().min(5) },
            count => Limit { entries: count.max(1) as usize, bytes: 8192 },
        };
        PackingLimits {
            hash: Limit { entries: self.hash_max_entries, bytes: self.hash_max_bytes },
            set: Limit { entries: self.set_max_entries, bytes: self.set_max_bytes },
            integers: self.set_max_integers,
            sorted_set: Limit { entries: self.zset_max_entries, bytes: self.zset_max_bytes },
            list,
            stream: Limit {
                entries: self.stream_node_max_entries,
                bytes: self.stream_node_max_bytes,
            },
        }
    }

    pub fn eviction(&self) -> EvictionSettings {
        EvictionSettings {
            max_bytes: self.maxmemory.and_then(NonZeroUsize::new),
            policy: self.maxmemory_policy,
            samples: self.maxmemory_samples,
            lfu_log_factor: self.lfu_log_factor,
            lfu_decay_minutes: self.lfu_decay_minutes,
        }
    }

    pub fn compression(&self) -> Compression {
        if self.rdbcompression { Compression::Lzf } else { Compression::None }
    }

    /// The AUTH that a master, or the target of a migration, is sent.
    pub fn master_login(&self) -> Option<Vec<&[u8]>> {
        let (user, password) = (self.masteruser.as_deref(), self.masterauth.as_deref()?);
        Some([Some(&b"AUTH"[..]), user, Some(password)].into_iter().flatten().collect())
    }

    pub fn rdb_path(&self) -> PathBuf {
        self.dir.join(&self.dbfilename)
    }

    pub fn nodes_conf_path(&self) -> PathBuf {
        self.dir.join(&self.cluster_config_file)
    }
}
