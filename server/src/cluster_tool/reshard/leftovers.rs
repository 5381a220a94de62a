//! The moves that an interrupted run, or anybody else, has left unfinished.

use std::collections::BTreeMap;

use slotwise_protocol::{Slot, SlotSet};

use super::plan::Move;
use crate::cluster_tool::console::{list, ranges};
use crate::cluster_tool::error::{Error, refuse_for};
use crate::cluster_tool::survey::{Direction, Node, Survey};

#[derive(Default)]
pub struct Leftovers<'a> {
    /// Atomic migrations, which go on by themselves.
    pub running: Vec<Move<&'a Node>>,
    /// Classic moves, whose keys may be at both ends.
    pub open: Vec<Move<&'a Node>>,
    /// Slots that have reached their new owner, while a node still has them marked as on the move.
    pub stale: Vec<(&'a Node, Slot)>,
}

impl<'a> Leftovers<'a> {
    pub fn of(survey: &'a Survey) -> Result<Self, Error> {
        let running = survey.running_jobs().filter_map(|(from, job)| {
            Some(Move { from, to: survey.node(&job.target)?, slots: job.slots.clone() })
        });
        let mut leftovers = Self { running: running.collect(), ..Self::default() };
        let mut marks = BTreeMap::<Slot, Vec<Mark>>::new();
        for node in survey.nodes.iter().filter(|node| node.is_master()) {
            for open in &node.member.open_slots {
                let peer = survey.node(&open.peer);
                // After a failover at the other end, the keys are with its new master.
                let peer = peer.map(|peer| survey.master_of(peer).unwrap_or(peer));
                let to = if open.direction == Direction::Importing { Some(node) } else { peer };
                marks.entry(open.slot).or_default().push(Mark { node, to });
            }
        }
        let mut tangled = Vec::new();
        for (slot, marks) in marks {
            let owner = survey.owners().find(|owner| owner.member.owns(slot));
            if owner.and_then(|owner| leftovers.untangle(slot, owner, &marks)).is_none() {
                tangled.push(format!(
                    "slot {slot} is open on {}, but not towards one live master; bring that master \
                     back, or MIGRATE the slot's keys to its owner and send each of those nodes \
                     CLUSTER SETSLOT {slot} STABLE",
                    list(marks.iter().map(|mark| mark.node))
                ));
            }
        }
        refuse_for(tangled).map(|()| leftovers)
    }

    pub fn under_way(&self) -> Vec<Move<&'a Node>> {
        [&self.running[..], &self.open].concat()
    }

    /// A line for each thing that is to be finished.
    pub fn describe(&self) -> Vec<String> {
        let line = |verb, Move { from, to, slots }: &Move<&Node>| {
            format!("{verb} move of slots {} from {from} to {to}", ranges(slots))
        };
        let running = self.running.iter().map(|it| line("wait for the atomic", it));
        let open = self.open.iter().map(|it| line("finish the open", it));
        let stale = SlotSet::from_iter(self.stale.iter().map(|&(_, slot)| slot));
        let stale = (!stale.is_empty()).then(|| format!("close slots {}", ranges(&stale)));
        running.chain(open).chain(stale).collect()
    }

    /// `None` unless all marks lead to the same live master.
    fn untangle(&mut self, slot: Slot, owner: &'a Node, marks: &[Mark<'a>]) -> Option<()> {
        let to = marks[0].to.filter(|to| to.is_master() && to.answer.is_ok())?;
        if !marks.iter().all(|mark| mark.to.is_some_and(|it| it.id() == to.id())) {
            return None;
        }
        if to.id() == owner.id() {
            self.stale.extend(marks.iter().map(|mark| (mark.node, slot)));
            return Some(());
        }
        if !marks.iter().all(|mark| [owner.id(), to.id()].contains(&mark.node.id())) {
            return None;
        }
        match self.open.iter_mut().find(|it| (it.from.id(), it.to.id()) == (owner.id(), to.id())) {
            Some(known) => _ = known.slots.insert(slot),
            None => self.open.push(Move { from: owner, to, slots: SlotSet::from_iter([slot]) }),
        }
        Some(())
    }
}

/// One node's word that a slot is on its way to another, which may be unknown.
struct Mark<'a> {
    node: &'a Node,
    to: Option<&'a Node>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster_tool::network::Fault;

    fn described(lines: &[&str]) -> Result<Vec<String>, Error> {
        Ok(Leftovers::of(&Survey::sketch(lines))?.describe())
    }

    #[test]
    fn a_move_is_finished_from_whichever_end_shows_it() {
        let lines = ["a 1 - 0-9 [1->-b] [2->-b] [4->-c]", "b 2 - [2-<-a] [3-<-a]", "c 3 b"];
        let expected = "finish the open move of slots 1-4 from 10.0.0.1:7000 to 10.0.0.2:7001";
        assert_eq!(described(&lines).unwrap(), [expected]);
    }

    #[test]
    fn a_slot_that_has_arrived_is_only_closed() {
        assert_eq!(described(&["a 1 - 1-9 [0->-b]", "b 2 - 0"]).unwrap(), ["close slots 0"]);
    }

    #[test]
    fn a_slot_with_two_destinations_or_a_dead_one_is_left_to_the_operator() {
        assert!(described(&["a 1 - 0-9 [1->-b]", "b 2 -", "c 3 - [1-<-a]"]).is_err());
        assert!(described(&["a 1 - 0-9", "b 2 - [1->-c]", "c 3 -"]).is_err());
        assert!(described(&["a 1 - 0-9 [1->-x]"]).is_err());
        let mut survey = Survey::sketch(&["a 1 - 0-9 [1->-b]", "b 2 -"]);
        survey.node_mut("b").answer = Err(Fault::Silent);
        assert!(Leftovers::of(&survey).is_err());
    }
}
