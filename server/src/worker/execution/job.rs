//! A data command on its way to being run.

use slotwise_bus::ClientPort;
use slotwise_commands::{Action, CommandError, NodeCommand, ServerCommand, Spec};
use slotwise_protocol::{Args, Slot};
use slotwise_storage::{DbIndex, Locator};

use crate::config::Config;
use crate::node::{Node, ShardSet, Ticket};

/// All but the arguments, which stay in the buffer that they arrived in.
#[derive(Clone, Copy)]
pub struct Job {
    pub spec: &'static Spec,
    pub ticket: Ticket,
    pub caller: Caller,
    pub reach: Reach,
}

/// The part of a session that travels with a command.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    pub db: DbIndex,
    pub source: Source,
    pub modes: Modes,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Modes: u8 {
        const ASKING = 1 << 0;
        /// READONLY: the client accepts a replica's answers.
        const READS_FROM_REPLICA = 1 << 1;
        /// The client caches what it reads, and is to hear when that changes.
        const TRACKS_READS = 1 << 2;
        /// CLIENT NO-TOUCH: eviction is not to count its lookups as use.
        const NO_TOUCH = 1 << 3;
        /// The command has blocked, and is being run again.
        const RESUMED = 1 << 4;
        const IN_SCRIPT = 1 << 5;
        const OVER_TLS = 1 << 6;
    }
}

impl Job {
    /// Nobody reads the replies to our master, and an error among them means that we have diverged.
    #[inline]
    pub fn report_if_from_master(&self, reply: &[u8], node: &Node) {
        if let (Source::Master, [b'-', error @ ..]) = (self.caller.source, reply) {
            let failure = format!("{} ({})", self.spec.name, error.trim_ascii().escape_ascii());
            node.journal.run(|journal| journal.note_failed_command(failure));
        }
    }

    /// An import's source hears of errors, although its connection is muted.
    #[inline]
    pub fn is_heard(&self, reply: &[u8]) -> bool {
        !self.ticket.muted || self.caller.source == Source::Import && reply.starts_with(b"-")
    }
}

impl Caller {
    /// For the node's own lookups.
    pub fn the_node_in(db: DbIndex) -> Self {
        Self { db, source: Source::Client, modes: Modes::NO_TOUCH }
    }

    /// Which port of another node suits this client.
    pub fn port(self, config: &Config) -> ClientPort {
        let is_like_the_bus = self.modes.contains(Modes::OVER_TLS) == config.tls_cluster;
        if is_like_the_bus { ClientPort::Main } else { ClientPort::Other }
    }

    pub fn with(self, modes: Modes) -> Self {
        Self { modes: self.modes | modes, ..self }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    Client,
    /// Our master, whose commands are neither refused nor redirected.
    Master,
    /// The source of an atomic migration, which writes to slots that are not ours yet.
    Import,
}

/// The part of the keyspace that a command may touch.
#[derive(Clone, Copy, Debug)]
pub enum Reach {
    Nothing,
    /// With the place of the first key.
    OneSlot(Locator),
    /// Only with cluster mode off.
    SeveralSlots,
    Everything,
}

impl Reach {
    #[inline(always)]
    pub fn of(spec: &Spec, args: Args<'_>, node: &Node) -> Result<Self, CommandError> {
        match spec.sole_key() {
            Some(at) => Ok(Self::OneSlot(node.hasher.key(args.at(at)).locator)),
            None if matches!(spec.action, Action::OnKeyspace(_)) => Ok(Self::Everything),
            None if node.bus.is_none() && spec.strays(args) => Ok(Self::Everything),
            None => Self::of_keys(spec.keys(args), node),
        }
    }

    /// For a command of a transaction or a script, which must hold its locks before it starts.
    pub fn under_shared_locks(
        spec: &Spec,
        args: Args<'_>,
        node: &Node,
    ) -> Result<Self, CommandError> {
        match spec.action {
            Action::Node(NodeCommand::Connection(_) | NodeCommand::Server(ServerCommand::Time)) => {
                Ok(Self::Nothing)
            }
            Action::Node(NodeCommand::PubSub(_)) | Action::OnKeys(_) => Self::of(spec, args, node),
            Action::Node(_) | Action::OnKeyspace(_) | Action::Script(_) => Ok(Self::Everything),
        }
    }

    pub fn of_keys<'a>(
        mut keys: impl Iterator<Item = &'a [u8]>,
        node: &Node,
    ) -> Result<Self, CommandError> {
        let Some(first) = keys.next() else { return Ok(Self::Nothing) };
        let locator = node.hasher.key(first).locator;
        if keys.all(|key| Slot::of_key(key) == locator.slot()) {
            Ok(Self::OneSlot(locator))
        } else if node.bus.is_none() {
            Ok(Self::SeveralSlots)
        } else {
            Err(CommandError::coded("CROSSSLOT Keys in request don't hash to the same slot"))
        }
    }

    #[inline]
    pub fn locator(self) -> Option<Locator> {
        match self {
            Self::OneSlot(locator) => Some(locator),
            _ => None,
        }
    }

    /// Adds the shards that must be locked for a command with this reach.
    #[inline]
    pub fn add_shards(self, spec: &Spec, args: Args<'_>, node: &Node, shards: &mut ShardSet) {
        match self {
            Self::OneSlot(locator) => shards.insert(node.shards.owner_of(locator.slot())),
            _ => shards.extend(self.shards(spec, args, node).iter()),
        }
    }

    pub fn shards(self, spec: &Spec, args: Args<'_>, node: &Node) -> ShardSet {
        match self {
            Self::Nothing => ShardSet::default(),
            Self::OneSlot(locator) => [node.shards.owner_of(locator.slot())].into_iter().collect(),
            Self::SeveralSlots => node.shards.holding(spec.keys(args)),
            Self::Everything => node.workers().collect(),
        }
    }
}
