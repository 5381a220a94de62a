//! The keys of a few watched slots, and every write that a client has seen acknowledged.
//!
//! A slot's keys are named by the last write to them, and each write knows the one before. So the
//! writes form a tree, which forks where a master has served a slot without all of its keys or
//! beside another master. A failover or a restart may fork it within a shard. A migration may not.

use std::collections::BTreeSet;
use std::iter;

use slotwise_protocol::{Slot, SlotSet};

use super::{Sim, slot};
use crate::membership::Dialect;

pub const WATCHED: usize = 16;

/// A stand-in for a node's keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Data {
    /// The host on which this history began.
    pub origin: usize,
    pub offset: u64,
    pub keys: [Option<WriteId>; WATCHED],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WriteId(u32);

#[derive(Default)]
pub struct Ledger {
    is_kept: bool,
    writes: Vec<Write>,
    latest: [Option<WriteId>; WATCHED],
    /// The slots of which a migration has carried keys.
    pub(super) moved: SlotSet,
    /// The slots of which a replica may keep keys, as in Redis, when it is promoted before it has had
    /// their deletion: its master lost them to a rival's claim, or it has never synced.
    pub(super) forfeited: SlotSet,
    /// The slots that have met with a fault in which docs/ allows a migration to lose keys.
    excused: BTreeSet<usize>,
    /// Hosts that were out of touch, or passed for Redis, as a slot of their shard changed hands.
    uninformed: BTreeSet<(usize, usize)>,
}

struct Write {
    previous: Option<WriteId>,
    host: usize,
    origin: usize,
    reign: u64,
    standing: Standing,
    may_be_taken_back: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// No client's write, but a note that a source had the slot's keys in this state.
    Marker,
    Acknowledged,
    /// By WAIT.
    Confirmed,
}

/// The acknowledged writes that the present owners of their slots lack.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Loss {
    pub unconfirmed: usize,
    /// Those that WAIT had confirmed on a replica.
    pub confirmed: usize,
}

/// They are spread evenly: 512, 1536 and so on.
pub fn watched_slot(watched: usize) -> Slot {
    slot((2 * watched + 1) * Slot::COUNT / (2 * WATCHED))
}

pub(super) fn watched_among(slots: &SlotSet) -> impl Iterator<Item = usize> {
    (0..WATCHED).filter(|watched| slots.contains(watched_slot(*watched)))
}

impl Data {
    pub fn occupied(&self) -> SlotSet {
        (0..WATCHED).filter(|it| self.keys[*it].is_some()).map(watched_slot).collect()
    }
}

impl Ledger {
    pub(super) fn confirm(&mut self, data: Data) {
        for mut next in data.keys {
            while let Some(write) = next.map(|id| &mut self.writes[id.0 as usize])
                && write.origin == data.origin
                && write.standing != Standing::Confirmed
            {
                if write.standing == Standing::Acknowledged {
                    write.standing = Standing::Confirmed;
                }
                next = write.previous;
            }
        }
    }

    pub(super) fn excuse(&mut self, slots: &SlotSet) {
        self.excused.extend(watched_among(slots));
    }

    pub(super) fn excuses_any(&self, slots: &SlotSet) -> bool {
        watched_among(slots).any(|watched| self.excused.contains(&watched))
    }

    /// The host has been promoted.
    pub(super) fn excuse_uninformed(&mut self, host: usize) {
        let unknown = self.uninformed.iter().filter(|(other, _)| *other == host);
        self.excused.extend(unknown.map(|(_, watched)| *watched));
    }

    fn get(&self, id: WriteId) -> &Write {
        &self.writes[id.0 as usize]
    }

    /// The first write on each side of the fork, if `later` does not descend from `earlier`.
    fn fork(&self, mut earlier: WriteId, mut later: WriteId) -> Option<[&Write; 2]> {
        while earlier != later {
            let [a, b] = [earlier, later].map(|id| self.get(id));
            match a.previous.cmp(&b.previous) {
                std::cmp::Ordering::Equal => return Some([a, b]),
                std::cmp::Ordering::Less => later = b.previous?,
                std::cmp::Ordering::Greater => earlier = a.previous?,
            }
        }
        None
    }
}

impl Sim {
    /// From now on, clients write to each watched slot wherever it is served.
    pub fn watch_slots(&mut self) {
        self.ledger.is_kept = true;
        self.running().collect::<Vec<_>>().into_iter().for_each(|it| self.write_watched_slots(it));
        self.run_until(super::secs(10), |sim| {
            let is_copied =
                |it: usize| !sim.hosts[it].data.occupied().is_empty() || sim.is_master(it);
            sim.running().all(|it| is_copied(it) || sim.process(it).table.shard_slots().is_empty())
        });
    }

    pub(super) fn write_watched_slots(&mut self, host: usize) {
        if self.ledger.is_kept && self.takes_writes(host) {
            let table = self.process(host).table.clone();
            for watched in (0..WATCHED).filter(|it| table.serves(watched_slot(*it))) {
                self.hosts[host].data.offset += 1;
                self.write(host, watched, Standing::Acknowledged);
            }
        }
    }

    /// Whether it has no replica, and the source still awaits its verdict.
    fn is_lone_target_unheard(&self, host: usize, watched: usize) -> bool {
        let awaits_verdict = |source| {
            self.bus(source).topology.consignments().on_offer().contains(watched_slot(watched))
        };
        self.bus(host).topology.replicas_of(self.id(host)).next().is_none()
            && self.running().any(awaits_verdict)
    }

    pub(super) fn write(&mut self, host: usize, watched: usize, standing: Standing) {
        if !self.ledger.is_kept {
            return;
        }
        let reign = self.process(host).reign;
        let may_be_taken_back = self.is_lone_target_unheard(host, watched);
        let (ledger, data) = (&mut self.ledger, &mut self.hosts[host].data);
        let id = WriteId(ledger.writes.len() as u32);
        let (previous, origin) = (data.keys[watched].replace(id), data.origin);
        ledger.writes.push(Write { previous, host, origin, reign, standing, may_be_taken_back });
        if ledger.uninformed.contains(&(host, watched)) {
            ledger.excused.insert(watched);
        }
        let latest = ledger.latest[watched].replace(id);
        if let Some(latest) = latest
            && let Some([lost, rival]) = ledger.fork(latest, id)
        {
            assert!(
                lost.origin == rival.origin && lost.reign != rival.reign
                    || [lost, rival, ledger.get(latest)].iter().any(|it| it.may_be_taken_back)
                    || ledger.excused.contains(&watched),
                "host {host} serves slot {} without the writes of host {}, since host {} did",
                watched_slot(watched),
                lost.host,
                rival.host,
            );
        }
    }

    pub(super) fn forfeit_foreign_keys(&mut self, host: usize) {
        let foreign = self.hosts[host].data.occupied().without(&self.view(host, host).slots);
        self.ledger.forfeited = self.ledger.forfeited.union(&foreign);
    }

    /// A master takes part in a migration.
    pub(super) fn note_handover(&mut self, host: usize) {
        let bus = self.bus(host);
        let (held, informed) =
            (bus.moves.held().union(&bus.topology.consignments().incoming), bus.live_replicas());
        for (other, it) in self.hosts.iter().enumerate().filter(|(other, _)| *other != host) {
            let is_informed = it.dialect == Dialect::Slotwise && informed.contains(&self.id(other));
            if it.data.origin == self.hosts[host].data.origin && !is_informed {
                self.ledger.uninformed.extend(watched_among(&held).map(|watched| (other, watched)));
            }
        }
    }

    pub fn loss(&self) -> Loss {
        let mut kept = BTreeSet::new();
        for host in self.running().filter(|&host| self.is_master(host)) {
            for watched in watched_among(&self.view(host, host).slots) {
                let last = self.hosts[host].data.keys[watched];
                kept.extend(iter::successors(last, |id| self.ledger.get(*id).previous));
            }
        }
        let lost = (0..).map(WriteId).zip(&self.ledger.writes).filter(|(id, _)| !kept.contains(id));
        let count = |standing| lost.clone().filter(|(_, it)| it.standing == standing).count();
        Loss { unconfirmed: count(Standing::Acknowledged), confirmed: count(Standing::Confirmed) }
    }

    /// A sign of a migration that is under way, or keys of another shard's slot.
    pub(super) fn leftover(&self, host: usize) -> Option<String> {
        let (process, ledger) = (self.process(host), &self.ledger);
        let consignments = process.bus.topology.consignments();
        let is_moving = !consignments.offers.is_empty()
            || process.table.holds_any()
            || !process.table.incoming().is_empty()
            || process.couriers.len() + process.imports.len() > 0;
        let foreign = self.hosts[host].data.occupied().without(process.table.shard_slots());
        let foreign = foreign.without(&ledger.forfeited);
        let is_excused = |watched: &usize| {
            ledger.excused.contains(watched) || ledger.uninformed.iter().any(|it| it.1 == *watched)
        };
        let stranded = watched_among(&foreign).find(|it| !is_excused(it)).map(watched_slot);
        (stranded.map(|slot| format!("host {host} has keys of slot {slot}")))
            .or_else(|| is_moving.then(|| format!("host {host} is moving slots: {consignments:?}")))
    }
}
