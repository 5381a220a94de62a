//! FAILOVER: with cluster mode off, a master and one of its replicas change places.
//!
//! The master stops writing, waits until a replica has all of the stream, and becomes that one's
//! replica. Its PSYNC says FAILOVER, which promotes the other. If that is refused, it leads again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Journal;
use super::replicas::{Phase, Replica};
use super::role::Freezes;
use crate::config::MasterAddress;
use crate::node::Ticket;
use crate::runtime::{self, net};

#[derive(Clone, Debug, Default)]
pub struct Handover {
    /// Without one, the first replica that has caught up.
    pub heir: Option<MasterAddress>,
    pub timeout: Option<Duration>,
    /// FORCE: when the time is up, the heir takes over with what it has.
    pub is_forced: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HandoverState {
    #[default]
    None,
    /// The time tells this attempt from a later one.
    AwaitingReplica(Instant),
    Promoting,
}

impl HandoverState {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "no-failover",
            Self::AwaitingReplica(_) => "waiting-for-sync",
            Self::Promoting => "failover-in-progress",
        }
    }
}

impl Journal {
    /// FAILOVER.
    pub fn hand_over(&'static self, handover: Handover, ticket: Ticket) {
        self.in_turn(async move {
            if let Err(error) = self.check_may_hand_over(&handover) {
                return ticket.answer(self.node, |reply| reply.error(error));
            }
            let started = Instant::now();
            self.enter_handover(HandoverState::AwaitingReplica(started)).await;
            self.node.journal.append(net::encoded(&["REPLCONF", "GETACK", "*"]));
            ticket.answer(self.node, |reply| reply.ok());
            runtime::spawn(self.await_heir(handover, started)).detach();
        });
    }

    /// FAILOVER ABORT.
    pub fn abort_handover(&'static self, ticket: Ticket) {
        self.in_turn(async move {
            if !self.is_handing_over() {
                return ticket.answer(self.node, |it| it.error("ERR No failover in progress."));
            }
            self.call_off_handover("FAILOVER ABORT").await;
            ticket.answer(self.node, |reply| reply.ok());
        });
    }

    /// PSYNC FAILOVER, from a master whose stream has this `id`. `then` hears the outcome.
    pub fn take_over(
        &'static self,
        id: String,
        then: impl FnOnce(Result<(), &'static str>) + 'static,
    ) {
        self.in_turn(async move {
            if self.is_master() {
                return then(Err("ERR PSYNC FAILOVER can't be sent to a master."));
            } else if !self.history.borrow().id.eq_ignore_ascii_case(&id) {
                return then(Err("ERR PSYNC FAILOVER replid must match my replid."));
            } else if self.is_handing_over() || !self.has_whole_data() {
                return then(Err("NOMASTERLINK Can't SYNC while not connected with my master"));
            }
            self.configure_master(None);
            self.lead().await;
            then(Ok(()));
        });
    }

    pub(super) fn is_handing_over(&self) -> bool {
        self.handover.get() != HandoverState::None
    }

    /// Whether our PSYNC is to say FAILOVER.
    pub(super) fn is_promoting_master(&self) -> bool {
        self.handover.get() == HandoverState::Promoting
    }

    /// Our master has answered the handshake.
    pub(super) fn conclude_handover(&'static self, refusal: Option<String>) {
        if !self.is_promoting_master() {
            return;
        }
        let Some(refusal) = refusal else {
            self.handover.set(HandoverState::None);
            self.freezes.update(|freezes| Freezes { failover: false, ..freezes });
            return tracing::info!("FAILOVER is complete");
        };
        self.in_turn(async move {
            if self.is_promoting_master() {
                self.call_off_handover(&refusal).await;
            }
        });
    }

    /// Returns the one that the settings named before.
    pub(super) fn configure_master(&self, master: Option<MasterAddress>) -> Option<MasterAddress> {
        self.node
            .amend(|it| std::mem::replace(&mut Arc::make_mut(&mut it.config).replicaof, master))
    }

    fn check_may_hand_over(&self, handover: &Handover) -> Result<(), &'static str> {
        let replicas = self.replicas.borrow();
        let heir = replicas.all.values().find(|replica| handover.may_go_to(replica));
        Err(match heir {
            _ if self.is_handing_over() => "ERR FAILOVER already in progress.",
            _ if !self.is_master() => "ERR FAILOVER is not valid when server is a replica.",
            _ if replicas.all.is_empty() => "ERR FAILOVER requires connected replicas.",
            _ if handover.is_forced && (handover.timeout.is_none() || handover.heir.is_none()) => {
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
            }
            None => "ERR FAILOVER target HOST and PORT is not a replica.",
            Some(heir) if handover.heir.is_some() && !heir.is_online() => {
                "ERR FAILOVER target replica is not online."
            }
            Some(_) => return Ok(()),
        })
    }

    async fn await_heir(&'static self, handover: Handover, started: Instant) {
        let is_wanted = move || self.handover.get() == HandoverState::AwaitingReplica(started);
        let decision = || {
            let (replicas, end) = (self.replicas.borrow(), Some(self.node.journal.offset()));
            let has_all = |it: &&Replica| it.phase == Phase::Online && it.acked_offset == end;
            let heir = replicas.all.values().filter(has_all).find(|it| handover.may_go_to(it));
            let is_late = handover.timeout.is_some_and(|timeout| started.elapsed() >= timeout);
            let by_force = || handover.heir.clone().filter(|_| handover.is_forced);
            (heir.is_some() || is_late || !is_wanted()).then(|| heir.map(address).or_else(by_force))
        };
        let heir = self.changed.until_some(decision).await;
        self.in_turn(async move {
            match heir {
                _ if !is_wanted() => {}
                None => self.call_off_handover("no replica has caught up in time").await,
                Some(heir) => {
                    tracing::info!("Failing over to {heir}");
                    self.handover.set(HandoverState::Promoting);
                    self.configure_master(Some(heir.clone()));
                    self.follow(Some(heir), None).await;
                }
            }
        });
    }

    async fn call_off_handover(&'static self, reason: &str) {
        tracing::warn!("FAILOVER is called off: {reason}");
        self.configure_master(None);
        self.lead().await;
        self.enter_handover(HandoverState::None).await;
    }

    async fn enter_handover(&self, state: HandoverState) {
        self.handover.set(state);
        self.freezes.update(|freezes| Freezes { failover: self.is_handing_over(), ..freezes });
        self.publish_standing().await;
    }
}

impl Handover {
    fn may_go_to(&self, replica: &Replica) -> bool {
        self.heir.as_ref().is_none_or(|heir| {
            heir.port == replica.greeting.port && heir.host.eq_ignore_ascii_case(&replica.host())
        })
    }
}

fn address(replica: &Replica) -> MasterAddress {
    MasterAddress { host: replica.host(), port: replica.greeting.port }
}
