//! What a client has set up on its connection.

use std::mem;

use slotwise_commands::Spec;
use slotwise_protocol::Protocol;
use slotwise_storage::DbIndex;

use crate::access::Login;
use crate::config::Config;
use crate::journal::ReplicaGreeting;
use crate::node::Labels;
use crate::worker::commands::{Import, Subscriptions, Tracking, Transaction, Watching};
use crate::worker::execution::{Caller, Modes, Source};

#[derive(Default)]
pub struct Session {
    pub db: DbIndex,
    pub protocol: Protocol,
    pub source: Source,
    /// Also true of a client that came while there was no password.
    pub authenticated: bool,
    pub login: Login,
    pub modes: Modes,
    pub is_monitor: bool,
    /// Its script has been suspended.
    pub runs_script: bool,
    /// CLIENT NO-EVICT.
    pub no_evict: bool,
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
    pub tracking: Option<Box<Tracking>>,
    pub labels: Labels,
    pub import: Option<Box<Import>>,
    pub replica_greeting: Option<Box<ReplicaGreeting>>,
}

#[derive(Clone, Copy, Default)]
pub struct OneShot {
    /// The modes that are the other way round for one command: ASKING, and CLIENT CACHING.
    pub toggled: Modes,
    /// CLIENT REPLY SKIP.
    pub muted: bool,
}

impl Session {
    #[inline]
    pub fn caller(&self) -> Caller {
        Caller { db: self.db, source: self.source, modes: self.modes ^ self.current.toggled }
    }

    #[inline]
    pub fn needs_auth(&self, config: &Config) -> bool {
        match self.login {
            Login::Unknown => !self.authenticated && config.requirepass.is_some(),
            Login::Stranger => true,
            Login::Restricted(_) | Login::Unrestricted(_) | Login::Exempt => false,
        }
    }

    /// Whether who it is still depends on the state of the default user.
    #[inline]
    pub fn is_anonymous(&self) -> bool {
        !self.authenticated || matches!(self.login, Login::Unknown)
    }

    #[inline]
    pub fn is_muted(&self) -> bool {
        self.muted || self.current.muted
    }

    /// Moves on to the next command. What was toggled before MULTI stays so until the transaction ends.
    #[inline]
    pub fn advance(&mut self) {
        if self.transaction.is_some() {
            self.next.toggled |= self.current.toggled;
        }
        self.current = mem::take(&mut self.next);
    }
}
