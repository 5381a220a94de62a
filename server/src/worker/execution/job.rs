//! A data command on its way to being run.

use slotwise_commands::{Action, CommandError, Spec};
use slotwise_protocol::{Args, Slot};
use slotwise_storage::{DbIndex, Locator};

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
    pub asking: bool,
    pub reads_from_replica: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    Client,
    /// Our master, whose commands are neither refused nor redirected.
    Master,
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
        let owner_of = |slot| node.shards.owner_of(slot);
        match self {
            Self::Nothing => ShardSet::default(),
            Self::OneSlot(locator) => [owner_of(locator.slot())].into_iter().collect(),
            Self::SeveralSlots => spec.keys(args).map(Slot::of_key).map(owner_of).collect(),
            Self::Everything => node.workers().collect(),
        }
    }
}
