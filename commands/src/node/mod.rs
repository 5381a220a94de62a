//! The commands that the server runs itself, because they need more than the keyspace.

mod acl;
mod client;
mod cluster;
mod config;
mod connection;
mod diagnostics;
mod migrate;
mod persistence;
mod pubsub;
mod replication;
mod scripting;
mod server;
mod slow_log;
#[cfg(test)]
mod tests;
mod transaction;

pub use self::acl::AclCommand;
pub use self::client::ClientCommand;
pub use self::config::ConfigCommand;
pub use self::connection::ConnectionCommand;
pub use self::diagnostics::DiagnosticsCommand;
pub use self::persistence::PersistenceCommand;
pub use self::pubsub::{PubSubCommand, Topic};
pub use self::replication::ReplicationCommand;
pub use self::scripting::{Naming, ProgramKind, ScriptCall, ScriptingCommand};
pub use self::server::ServerCommand;
pub use self::slow_log::SlowLogCommand;
pub use self::transaction::TransactionCommand;
use crate::Family;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeCommand {
    Connection(ConnectionCommand),
    Client(ClientCommand),
    Config(ConfigCommand),
    Server(ServerCommand),
    /// Any CLUSTER subcommand that the bus answers.
    Cluster,
    Transaction(TransactionCommand),
    PubSub(PubSubCommand),
    Persistence(PersistenceCommand),
    Replication(ReplicationCommand),
    Scripting(ScriptingCommand),
    SlowLog(SlowLogCommand),
    Acl(AclCommand),
    Diagnostics(DiagnosticsCommand),
    Migrate,
}

pub(crate) const FAMILY: Family = &[
    acl::COMMANDS,
    client::COMMANDS,
    cluster::COMMANDS,
    config::COMMANDS,
    connection::COMMANDS,
    diagnostics::COMMANDS,
    migrate::COMMANDS,
    persistence::COMMANDS,
    pubsub::COMMANDS,
    replication::COMMANDS,
    scripting::COMMANDS,
    server::COMMANDS,
    slow_log::COMMANDS,
    transaction::COMMANDS,
];
