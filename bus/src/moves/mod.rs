//! Atomic slot migration: who owns the slots at each stage. The drivers carry the keys.
//!
//! ```text
//! source                                            target
//! copies the keys, then their changes  ─ driver ─►  keeps them out of sight
//! holds commands on the slots
//! sends the last changes               ─ driver ─►  confirms once its replicas have them
//! stops claiming the slots, saves that
//! has its replicas learn of the offer
//!                                      ─ OFFER ──►  hears that no replica is replacing it
//!                                                   claims them at the offer's epoch, saves that
//!                                                   has its replicas and the source learn of that
//! drops the keys, answers MOVED        ◄─ VERDICT ─ serves
//! ```
//!
//! Before the offer, either side may give up by itself. After it, the source's shard neither serves
//! the slots nor drops their keys until the target's shard has decided. Each shard's replicas know
//! of a step before the other shard can act on it, so a successor on either side carries on rightly.

mod export;
mod import;
mod job;
mod offer;
mod succession;

use std::collections::{BTreeMap, VecDeque};

use slotwise_protocol::SlotSet;

pub use self::export::{Export, Progress};
pub use self::job::{Ending, Job, MoveId, Operation};
use crate::Bus;
use crate::membership::RollCall;

/// How many finished jobs GETSLOTMIGRATIONS lists.
const LOG_LEN: usize = 1000;

#[derive(Debug, Default)]
pub struct Moves {
    exports: BTreeMap<MoveId, export::Exporting>,
    imports: BTreeMap<MoveId, import::Importing>,
    /// Newest first.
    log: VecDeque<(Job, Ending)>,
    begun: u64,
    /// Under way while we hold a claim that was unconfirmed at our restart or promotion.
    inherited: Option<RollCall>,
    /// The slots that we have known to be on their way into our shard.
    arrivals: SlotSet,
}

impl Moves {
    /// Each job with the name of its state and its message, newest first.
    pub fn listing(&self) -> Vec<(&Job, &'static str, &str)> {
        let exports = self.exports.values().map(|it| (&it.job, it.stage.name(), ""));
        let imports = self.imports.values().map(|it| (&it.job, it.stage.name(), ""));
        let ended = self.log.iter().map(|(job, ending)| (job, ending.name(), ending.message()));
        let mut all: Vec<_> = exports.chain(imports).chain(ended).collect();
        all.sort_by_key(|(job, ..)| std::cmp::Reverse(job.serial));
        all
    }

    pub fn arrivals(&self) -> &SlotSet {
        &self.arrivals
    }

    pub fn is_exporting(&self) -> bool {
        !self.exports.is_empty()
    }

    pub fn outgoing(&self) -> SlotSet {
        self.exports.values().fold(SlotSet::EMPTY, |all, it| all.union(&it.job.slots))
    }

    /// The slots that are changing hands, on which commands wait.
    pub fn held(&self) -> SlotSet {
        let leaving = self.exports.values().filter(|it| it.stage.holds()).map(|it| &it.job);
        let arriving = self.imports.values().filter(|it| it.stage.holds()).map(|it| &it.job);
        leaving.chain(arriving).fold(SlotSet::EMPTY, |all, job| all.union(&job.slots))
    }
}

impl Bus {
    pub(crate) fn run_moves(&mut self) {
        for id in self.moves.exports.keys().copied().collect::<Vec<_>>() {
            self.run_export(id);
        }
        for id in self.moves.imports.keys().copied().collect::<Vec<_>>() {
            self.run_import(id);
        }
        self.confirm_inherited_claim();
    }

    /// The slots that have arrived and are claimed, but not served yet.
    pub(crate) fn unconfirmed_claim(&self) -> SlotSet {
        self.topology.consignments().incoming.intersection(&self.topology.me().slots)
    }
}
