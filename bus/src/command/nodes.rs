//! Subcommands that change membership, roles and epochs.

use std::net::IpAddr;

use slotwise_protocol::SlotSet;
use slotwise_protocol::number::parse_i64;
use tracing::info;

use super::{CommandError, text};
use crate::bus::newborn;
use crate::failover::Urgency;
use crate::membership::{Bans, Origin};
use crate::settings::BUS_PORT_OFFSET;
use crate::topology::{Address, Epoch, Profile};
use crate::{Bus, Effect, NodeId};

impl Bus {
    pub(super) fn meet(
        &mut self,
        ip: &[u8],
        port: &[u8],
        bus_port: Option<&[u8]>,
    ) -> Result<(), CommandError> {
        let number = parse_i64(port).ok_or_else(|| CommandError::BadPort(text(port)))?;
        let bus_number = match bus_port {
            Some(given) => parse_i64(given).ok_or_else(|| CommandError::BadBusPort(text(given)))?,
            None => number.saturating_add(BUS_PORT_OFFSET.into()),
        };
        let in_range = |number: i64| u16::try_from(number).ok().filter(|port| *port > 0);
        let (Ok(ip), Some(port), Some(bus_port)) =
            (text(ip).parse::<IpAddr>(), in_range(number), in_range(bus_number))
        else {
            return Err(CommandError::BadAddress(text(ip), text(port)));
        };
        self.start_handshake(
            Address { ip: Some(ip.to_canonical()), port, other_port: 0, bus_port },
            Origin::Command,
        );
        Ok(())
    }

    pub(super) fn forget_by_name(&mut self, name: &[u8]) -> Result<(), CommandError> {
        match NodeId::parse(name) {
            Some(id) if id == self.id() => return Err(CommandError::ForgetMyself),
            Some(id) if id == self.topology.my_leader().id => {
                return Err(CommandError::ForgetMyMaster);
            }
            Some(id) if self.handshakes.contains_key(&id) => self.drop_handshake(id),
            // A peer's ban got here before the operator, who is telling every node in turn.
            Some(id) if self.bans.contains(id) => {}
            _ => self.forget(self.named(name)?.id, Bans::TERM),
        }
        Ok(())
    }

    pub(super) fn replicate(&mut self, name: &[u8], has_keys: bool) -> Result<(), CommandError> {
        let (me, master) = (self.topology.me(), self.named(name)?);
        if master.id == me.id {
            return Err(CommandError::ReplicateMyself);
        }
        if !master.is_master() {
            return Err(CommandError::ReplicateReplica);
        }
        if me.is_master() && (me.is_voter() || has_keys) {
            return Err(CommandError::ReplicateWithData);
        }
        self.follow(master.id);
        Ok(())
    }

    pub(super) fn request_failover(&mut self, option: Option<&[u8]>) -> Result<(), CommandError> {
        let urgency = match option.map(<[u8]>::to_ascii_lowercase).as_deref() {
            None => Urgency::Coordinated,
            Some(b"force") => Urgency::Force,
            Some(b"takeover") => Urgency::Takeover,
            Some(_) => return Err(CommandError::Syntax),
        };
        let master = self.topology.my_master().ok_or(CommandError::FailoverOnMaster)?;
        let is_down = master.failed || self.open_link_to(master.id).is_none();
        if is_down && urgency == Urgency::Coordinated {
            return Err(CommandError::MasterIsDown);
        }
        self.start_manual_failover(master.id, urgency);
        Ok(())
    }

    pub(super) fn reset(
        &mut self,
        option: Option<&[u8]>,
        has_keys: bool,
    ) -> Result<(), CommandError> {
        let hard = match option.map(<[u8]>::to_ascii_lowercase).as_deref() {
            None | Some(b"soft") => false,
            Some(b"hard") => true,
            Some(_) => return Err(CommandError::Syntax),
        };
        if !self.topology.me().is_master() {
            self.secede();
            self.outbox.push_after_table(Effect::DropKeys(Box::new(SlotSet::FULL)));
        } else if has_keys {
            return Err(CommandError::ResetWithKeys);
        }
        self.end_manual_failover();
        self.abandon_moves("This node was reset");
        for stand_in in self.handshakes.clone().into_keys() {
            self.drop_handshake(stand_in);
        }
        self.topology.select(|_| true).into_iter().for_each(|id| self.remove_node(id));
        self.topology.unassign(&SlotSet::FULL);
        self.topology.edit_open_slots().clear();
        self.bans = Bans::default();
        self.collision = None;
        if hard {
            let old = self.topology.me();
            let (hostname, no_failover) = (old.hostname.clone(), old.no_failover);
            let me = Profile { hostname, no_failover, ..newborn(&mut self.rng, old.address) };
            self.topology.start_afresh(me, self.now);
        }
        self.outbox.withdraw_claim(&self.topology);
        info!("This node was reset, and is alone as node {}", self.id());
        Ok(())
    }

    pub(super) fn set_first_epoch(&mut self, epoch: &[u8]) -> Result<(), CommandError> {
        let epoch = parse_i64(epoch).ok_or(CommandError::NotAnInteger)?;
        let epoch = u64::try_from(epoch).map_err(|_| CommandError::NegativeEpoch(epoch))?;
        if self.known_nodes() > 1 {
            return Err(CommandError::EpochInCluster);
        }
        if self.topology.me().config_epoch != Epoch::default() {
            return Err(CommandError::EpochAlreadySet);
        }
        self.topology.set_config_epoch(self.id(), Epoch(epoch));
        Ok(())
    }

    /// Takes a new config epoch unless ours is the greatest already, and returns whether it did.
    pub(super) fn bump_epoch(&mut self) -> bool {
        let ours = self.topology.me().config_epoch;
        let is_needed = ours == Epoch::default() || ours < self.topology.current_epoch();
        if is_needed {
            let epoch = self.take_new_epoch();
            info!("This node's config epoch is now {epoch}");
        }
        is_needed
    }
}
