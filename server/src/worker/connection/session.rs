//! What a client has set up on its connection.

use std::mem;

use slotwise_commands::Spec;
use slotwise_protocol::Protocol;
use slotwise_storage::DbIndex;

use crate::config::Config;
use crate::journal::ReplicaGreeting;
use crate::node::Labels;
use crate::worker::commands::{Subscriptions, Transaction, Watching};
use crate::worker::execution::{Caller, Source};

#[derive(Default)]
pub struct Session {
    pub db: DbIndex,
    pub protocol: Protocol,
    pub source: Source,
    /// Also true of a client that came while there was no password.
    pub authenticated: bool,
    /// READONLY: the client accepts a replica's answers.
    pub reads_from_replica: bool,
    /// CLIENT REPLY OFF.
    pub muted: bool,
    /// What the previous command asked for the current one, and the current for the next.
    pub current: OneShot,
    pub next: OneShot,
    pub last_command: Option<&'static Spec>,
    pub transaction: Option<Box<Transaction>>,
    pub watching: Option<Box<Watching>>,
    /// Never empty.
    pub subscriptions: Option<Box<Subscriptions>>,
    pub labels: Labels,
    pub replica_greeting: Option<Box<ReplicaGreeting>>,
}

#[derive(Clone, Copy, Default)]
pub struct OneShot {
    /// ASKING.
    pub asking: bool,
    /// CLIENT REPLY SKIP.
    pub muted: bool,
}

impl Session {
    #[inline]
    pub fn caller(&self) -> Caller {
        Caller {
            db: self.db,
            source: self.source,
            asking: self.current.asking,
            reads_from_replica: self.reads_from_replica,
        }
    }

    #[inline]
    pub fn needs_auth(&self, config: &Config) -> bool {
        !self.authenticated && config.requirepass.is_some()
    }

    #[inline]
    pub fn is_muted(&self) -> bool {
        self.muted || self.current.muted
    }

    /// Moves on to the next command. An ASKING before MULTI lasts until the transaction ends.
    #[inline]
    pub fn advance(&mut self) {
        self.next.asking |= self.current.asking && self.transaction.is_some();
        self.current = mem::take(&mut self.next);
    }
}
