//! Some locks, and all that must be handed on before they are released.

use std::collections::VecDeque;

use slotwise_protocol::UnixMillis;
use slotwise_storage::{Effects, ExpiredKeys, Keyspace, Scope, WriteLog};

use super::{Caller, Modes, Source};
use crate::clock;
use crate::node::{Locks, Node, ReadyKey};
use crate::worker::invalidation::Broadcasts;

/// It lasts for one group of commands, one transaction or one script.
pub struct Hold {
    pub(super) locks: Locks,
    /// When it began. Time stands still until it ends.
    pub(super) now: UnixMillis,
    /// What its clients' lookups do. A pause that comes while a script is suspended leaves it be.
    pub(super) expired_keys: ExpiredKeys,
    pub(super) effects: Effects,
    pub(super) ready_keys: VecDeque<ReadyKey>,
    pub(super) broadcasts: Broadcasts,
    /// Under a memory limit: whether the latest command that may add data found room for it.
    pub(super) had_room: Option<bool>,
}

impl Hold {
    pub(super) fn new(node: &'static Node) -> Self {
        let log =
            if node.bus.is_some() { WriteLog::for_first_database() } else { WriteLog::default() };
        Self {
            locks: Locks::new(&node.shards),
            now: clock::now(),
            expired_keys: ExpiredKeys::Hide,
            effects: Effects { log, ..Effects::default() },
            ready_keys: VecDeque::new(),
            broadcasts: Broadcasts::new(),
            had_room: None,
        }
    }

    #[inline(always)]
    pub(super) fn keyspace<'a>(&'a mut self, node: &'a Node, caller: Caller) -> Keyspace<'a> {
        let expired_keys = match caller.source {
            Source::Client => self.expired_keys,
            Source::Master | Source::Import => ExpiredKeys::Keep,
        };
        let scope = Scope { db: caller.db, now: self.now, expired_keys };
        let mut keyspace = Keyspace::new(&mut self.locks, &node.hasher, &mut self.effects, scope);
        if caller.modes.contains(Modes::NO_TOUCH) {
            keyspace.ignore_uses();
        }
        keyspace
    }

    /// This comes before a lock goes, so that the log has each key's changes in the order made.
    #[inline]
    pub(super) fn hand_on_log(&mut self, node: &Node) {
        if !self.effects.log.is_empty() {
            node.journal.append(self.effects.log.take_chunk());
        }
    }
}
