//! The node's settings, with Redis's names, file syntax and CONFIG replies.
//!
//! `table` declares each setting once. The file, the flags, `--help` and the CONFIG subcommands
//! all work from that table, and name no setting themselves.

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
mod values;

use std::path::PathBuf;

pub use command_line::help;
pub use error::ConfigError;
pub use rewrite::RewriteError;
pub use run_time::SetError;
pub use table::Config;
pub use values::{
    BindAddress, DisklessLoad, EndpointType, KeyDelay, LogLevel, MasterAddress, OutputLimit,
    OutputLimits, Permission, SavePoint,
};

use error::Problem;

/// How far above the client port the bus listens, unless `cluster-port` says otherwise.
pub const BUS_PORT_OFFSET: u16 = 10_000;

impl Config {
    /// The port of the cluster bus. A cluster node that has none does not get past loading.
    pub fn bus_port(&self) -> Result<u16, ConfigError> {
        match self.cluster_port.or(self.port.checked_add(BUS_PORT_OFFSET)) {
            None => Err(Problem::NoRoomForBusPort(self.port).into()),
            Some(port) if port == self.port => Err(Problem::SharedPort(port).into()),
            Some(port) => Ok(port),
        }
    }

    pub fn rdb_path(&self) -> PathBuf {
        self.dir.join(&self.dbfilename)
    }

    pub fn nodes_conf_path(&self) -> PathBuf {
        self.dir.join(&self.cluster_config_file)
    }
}
