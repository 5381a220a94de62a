//! A move with all that is needed to judge it and carry it out.

use std::collections::BTreeMap;

use slotwise_protocol::{Slot, SlotSet};

use super::plan::{Move, batches};
use super::{atomic, classic};
use crate::cluster_tool::console::Progress;
use crate::cluster_tool::network::{Command, Network, NodeError};
use crate::cluster_tool::survey::{Answer, Node, Product};
use crate::cluster_tool::{Error, portability};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Atomic,
    Classic,
}

pub struct Transfer<'a> {
    pub network: &'a Network,
    pub from: &'a Node,
    pub to: &'a Node,
    pub slots: SlotSet,
    pub method: Method,
    keys_by_slot: Vec<(Slot, usize)>,
}

impl Method {
    pub fn best_for(step: &Move<&Node>) -> Self {
        let is_able =
            |it: &Answer| it.software.product == Product::Slotwise && it.exports.is_some();
        let are_able =
            [step.from, step.to].iter().all(|end| end.answer.as_ref().is_ok_and(is_able));
        if are_able { Self::Atomic } else { Self::Classic }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Atomic => "atomic",
            Self::Classic => "classic",
        }
    }
}

impl<'a> Transfer<'a> {
    pub fn new(
        network: &'a Network,
        step: Move<&'a Node>,
        method: Method,
    ) -> Result<Self, NodeError> {
        let Move { from, to, slots } = step;
        let questions = slots.iter().map(|slot| format!("CLUSTER COUNTKEYSINSLOT {slot}").into());
        let counts = network.call_all(&from.address, &Vec::from_iter(questions))?;
        let keys_by_slot =
            slots.iter().zip(counts.iter().map(|it| it.integer() as usize)).collect();
        Ok(Self { network, from, to, slots, method, keys_by_slot })
    }

    pub fn keys(&self) -> usize {
        self.keys_by_slot.iter().map(|(_, keys)| keys).sum()
    }

    pub fn carry_out(&self, progress: &Progress) -> Result<(), Error> {
        self.copy_libraries()?;
        match self.method {
            Method::Atomic => atomic::carry_out(self, progress),
            Method::Classic => classic::carry_out(self, progress),
        }
    }

    pub fn batches(&self, most_slots: usize, most_keys: usize) -> Vec<SlotSet> {
        batches(&self.keys_by_slot, most_slots, most_keys)
    }

    /// Clients that follow their keys expect their functions too, and a new master has none.
    fn copy_libraries(&self) -> Result<(), NodeError> {
        let present = portability::libraries(self.network, &self.to.address)?;
        let mut missing = portability::libraries(self.network, &self.from.address)?;
        missing.retain(|name, _| !present.contains_key(name));
        let loads = missing.values().map(|code| Command::new("FUNCTION LOAD").arg(code));
        self.network.call_all(&self.to.address, &Vec::from_iter(loads)).map(drop)
    }

    fn ends(&self) -> (&'a Answer, &'a Answer) {
        let answer =
            |end: &'a Node| end.answer.as_ref().expect("only live masters are planned for");
        (answer(self.from), answer(self.to))
    }
}

/// Why the targets could not take the keys of their sources.
pub fn incompatibilities(transfers: &[Transfer]) -> Result<Vec<String>, NodeError> {
    let mut reasons = Vec::new();
    for transfer in transfers {
        let (source, target) = transfer.ends();
        reasons.extend(portability::obstacles(source, target));
        reasons.extend(portability::hidden_libraries(transfer.network, source, target)?);
        if transfer.keys() > 0 && !target.software.reads_dumps_of(&source.software) {
            reasons.push(format!(
                "{} runs {}, which cannot read the keys that {} sends from {}; upgrade it, or move \
                 the slots to another master",
                transfer.to, target.software, source.software, transfer.from
            ));
        }
    }
    reasons.sort();
    reasons.dedup();
    Ok(reasons)
}

/// Which targets would run out of memory, if the keys that move are of average size.
pub fn shortages(transfers: &[Transfer]) -> Vec<String> {
    let mut targets = BTreeMap::new();
    for transfer in transfers.iter().filter(|transfer| transfer.keys() > 0) {
        let (source, target) = transfer.ends();
        let (_, bytes) = targets.entry(transfer.to.id()).or_insert((target, target.used_memory()));
        *bytes += source.number("used_memory_dataset") / source.keys().max(transfer.keys())
            * transfer.keys();
    }
    targets.into_values().filter_map(|(it, bytes)| portability::lack_of_memory(it, bytes)).collect()
}
