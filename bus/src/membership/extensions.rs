//! Heartbeat extensions, and who may be sent which.

use std::sync::Arc;
use std::time::Duration;

use crate::topology::Consignments;
use crate::wire::{Claim, Extension, Header, MessageFlags, Status};
use crate::{Bus, LinkId, NodeId, Stream};

/// The extensions that a peer is known to take, judging by its last heartbeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dialect {
    /// None. Redis 6 drops a heartbeat that has any, and Redis 7.0 looks just like it unless it
    /// announces a hostname.
    Plain,
    /// Redis 7.0, which logs a warning for each extension but the hostname.
    Hostnames,
    /// Redis 7.2 and Valkey: also shard IDs and bans.
    Modern,
    /// Also our status, and the slots that are on the move.
    Slotwise,
}

impl Dialect {
    pub(super) fn of(header: &Header, extensions: &[Extension]) -> Self {
        match extensions {
            _ if header.from_slotwise => Self::Slotwise,
            _ if !header.flags.contains(MessageFlags::EXTENSIONS) => Self::Plain,
            [Extension::Hostname(_)] => Self::Hostnames,
            _ => Self::Modern,
        }
    }
}

impl Bus {
    pub(super) fn extensions_for(
        &self,
        to: NodeId,
        link: LinkId,
        dialect: Dialect,
    ) -> Vec<Extension> {
        let mut extensions = Vec::new();
        if dialect >= Dialect::Hostnames {
            extensions.extend(self.topology.me().hostname.clone().map(Extension::Hostname));
        }
        if dialect >= Dialect::Modern {
            extensions.extend(self.bans.extensions(self.now));
            // Each peer makes up a shard ID for a master that names none, and Redis 7.2 refuses to
            // load a nodes.conf in which a replica's differs from that.
            let is_made_up =
                self.topology.my_master().is_some_and(|it| it.dialect < Dialect::Modern);
            if !is_made_up || dialect == Dialect::Slotwise {
                extensions.push(Extension::Shard(self.outbox.durable_shard()));
            }
        }
        // On one link only, so that an older list never overtakes a newer one.
        let is_our_replica = || {
            let replica = self.topology.get(to).filter(|node| node.outbound == Some(link));
            self.topology.me().is_master()
                && replica.is_some_and(|it| it.role.master() == Some(self.id()))
        };
        if dialect == Dialect::Slotwise {
            extensions.push(Extension::Status(self.status()));
            if is_our_replica() {
                extensions.push(Extension::OpenSlots(self.topology.open_slots().clone()));
                let consignments =
                    Some(self.consignments_to_share()).filter(|it| *it != Consignments::default());
                extensions.extend(consignments.map(Extension::Consignments));
            }
        }
        extensions
    }

    /// Whether a ping in the dialect that we `assumed` left the peer to name our slots by IP.
    pub(super) fn has_withheld_hostname(&self, assumed: Dialect, actual: Dialect) -> bool {
        assumed < Dialect::Hostnames
            && Dialect::Hostnames <= actual
            && self.topology.me().hostname.is_some()
    }

    pub(super) fn has_withheld_briefing(
        &self,
        to: NodeId,
        assumed: Dialect,
        actual: Dialect,
    ) -> bool {
        assumed < actual
            && actual == Dialect::Slotwise
            && self.topology[to].role.master() == Some(self.id())
    }

    /// Our master may stop claiming slots because they are on offer. So we believe that only from a
    /// heartbeat that would tell us of the offer, or we could succeed it with neither. At a new epoch
    /// the slots that we kept for it would outrank the target's claim, so we only note our doubt.
    pub(super) fn effective_claim(&mut self, header: &Header, extensions: &[Extension]) -> Claim {
        let mut claim = header.claim.clone();
        let master = self.topology.my_master().filter(|it| it.id == header.sender);
        let Some(master) = master.filter(|_| header.from_slotwise && claim.master.is_none()) else {
            return claim;
        };
        if extensions.iter().any(|it| matches!(it, Extension::OpenSlots(_))) {
            self.failover.may_have_missed_offer = false;
        } else if claim.epoch != master.config_epoch {
            self.failover.may_have_missed_offer = true;
        } else if claim.slots != master.slots {
            claim.slots = Arc::new(claim.slots.union(&self.topology.claimed_by(master)));
        }
        claim
    }

    fn status(&self) -> Status {
        let mut status = Status::MOVES_SLOTS;
        status.set(Status::FAST_FAILOVER, self.settings.fast_failover);
        status.set(Status::STREAMING, self.replication.stream == Stream::Flowing);
        status.set(Status::STREAM_ENDED, self.replication.stream == Stream::Ended);
        let has_just_won = self.topology.me().is_master() && self.outbox.is_saved_as_replica();
        status.set(Status::CHALLENGING, has_just_won || self.failover.is_canvassing());
        status
    }

    pub(super) fn take_status(
        &mut self,
        header: &Header,
        extensions: &[Extension],
        is_answer: bool,
    ) {
        // A ping may be in a plainer dialect than its sender has, but an answer is not.
        let is_telling = is_answer || !header.from_slotwise;
        if let Some(status) = Status::among(extensions).or(is_telling.then(Status::empty)) {
            let node = &mut self.topology[header.sender];
            // Any other packet may be older than the one that told of the challenge.
            let challenge =
                if is_telling { Status::empty() } else { node.status & Status::CHALLENGING };
            node.status = status | challenge;
            node.final_offset = status.contains(Status::STREAM_ENDED).then_some(header.offset);
        }
    }

    pub(super) fn take_shard(&mut self, header: &Header, extensions: &[Extension]) {
        for extension in extensions {
            if let Extension::Shard(shard) = *extension
                && header.claim.master.is_none()
                && self.topology[header.sender].shard != shard
            {
                self.topology.edit(header.sender).shard = shard;
            }
        }
    }

    pub(super) fn on_extensions(&mut self, header: &Header, extensions: Vec<Extension>) {
        let sender = header.sender;
        if !header.from_slotwise && self.topology.me().role.master() == Some(sender) {
            self.copy_moving_slots(sender, Default::default(), Default::default());
        }
        // The flag alone comes from a peer that does not know yet whether we take extensions.
        if extensions.is_empty() && header.flags.contains(MessageFlags::EXTENSIONS) {
            return;
        }
        self.take_shard(header, &extensions);
        let (mut hostname, mut open_slots, mut consignments) = (None, None, None);
        for extension in extensions {
            match extension {
                Extension::Hostname(announced) => hostname = Some(announced),
                Extension::Forgotten { id, ban_secs } if id != sender => {
                    self.on_ban(id, Duration::from_secs(ban_secs));
                }
                Extension::OpenSlots(listed) => open_slots = Some(listed),
                Extension::Consignments(listed) => consignments = Some(listed),
                Extension::Forgotten { .. } | Extension::Shard(_) | Extension::Status(_) => {}
            }
        }
        if let Some(open_slots) = open_slots {
            self.copy_moving_slots(sender, open_slots, consignments.unwrap_or_default());
        }
        if self.topology[sender].hostname != hostname {
            self.topology.edit(sender).hostname = hostname;
        }
    }
}
