//! What a command means in a stream of writes, whether that comes from a master or from a file.

use slotwise_commands::{
    Action, CommandTable, ConnectionCommand, Flags, NodeCommand, PubSubCommand, ReplicationCommand,
    TransactionCommand,
};
use slotwise_protocol::Args;
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request::Limits;
use slotwise_storage::DbIndex;

/// Such a stream holds whatever its writer took, whatever our own limits are.
pub const NO_LIMITS: Limits = Limits { max_bulk_bytes: isize::MAX as usize, authenticated: true };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Select(DbIndex),
    Multi,
    Exec,
    AckRequest,
    /// It leaves the data as it is.
    Chatter,
    Change {
        may_block: bool,
    },
}

impl Meaning {
    /// The error names a command that has no place in such a stream.
    pub fn of(args: Args<'_>, databases: usize) -> Result<Self, String> {
        let Some(name) = args.get(0) else { return Ok(Self::Chatter) };
        // The arguments are the user's data, and do not belong in a log.
        let unfit = || name[..name.len().min(32)].escape_ascii().to_string().to_uppercase();
        let spec = CommandTable::global().resolve(args).map_err(|_| unfit())?;
        let change = Self::Change { may_block: spec.flags.contains(Flags::BLOCKING) };
        let Action::Node(command) = spec.action else { return Ok(change) };
        Ok(match command {
            NodeCommand::Connection(ConnectionCommand::Select) => {
                let index = parse_i64(args.at(1)).filter(|it| (0..databases as i64).contains(it));
                Self::Select(DbIndex(index.ok_or("SELECT of a database that it lacks")? as u32))
            }
            NodeCommand::Transaction(TransactionCommand::Multi) => Self::Multi,
            NodeCommand::Transaction(TransactionCommand::Exec) => Self::Exec,
            NodeCommand::Replication(ReplicationCommand::ReplConf) => Self::AckRequest,
            NodeCommand::Scripting(_) => change,
            // During FAILOVER, Redis pings once a second and waits to hear that we have all that it
            // has sent. Our routine acknowledgements could fall into step, and always lack the last.
            NodeCommand::Connection(ConnectionCommand::Ping) => Self::AckRequest,
            NodeCommand::PubSub(PubSubCommand::Publish | PubSubCommand::ShardPublish) => {
                Self::Chatter
            }
            // Valkey tells its replicas of open slots in this way. The workers pass over it.
            NodeCommand::Cluster if spec.name == "cluster|setslot" => Self::Chatter,
            _ => return Err(unfit()),
        })
    }
}
