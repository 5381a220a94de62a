//! Whether a cluster is in a state to be changed.

use super::{Node, Survey};
use crate::cluster_tool::console::{Pending, Progress, list, ranges};
use crate::cluster_tool::error::{Error, refuse_for};
use crate::cluster_tool::network::{Address, Network};

impl Survey {
    /// The survey to plan from. It refuses a cluster in which a slot has no master that answers.
    pub fn of_sound_cluster(network: &Network, entry: &Address) -> Result<Self, Error> {
        let mut survey = Self::take(network, entry)?;
        refuse_for(survey.absent_owners().collect())?;
        if survey.unsettled().is_some() {
            survey = Self::once_settled(network, entry, &Progress::new(1, "step"))?;
        }
        let uncovered = survey.uncovered();
        if !uncovered.is_empty() {
            return Err(Error::refused(format!(
                "no master has slots {}; `slotwise cluster status {entry}` tells what to do",
                ranges(&uncovered)
            )));
        }
        Ok(survey)
    }

    /// Waits until all nodes that answer agree on each other's roles and slots.
    pub fn once_settled(
        network: &Network,
        entry: &Address,
        progress: &Progress,
    ) -> Result<Self, Error> {
        let mut latest = None;
        progress.wait(|| Ok(latest.insert(Self::take(network, entry)?).unsettled()))?;
        Ok(latest.expect("the check has passed"))
    }

    pub fn unsettled(&self) -> Pending {
        if let Some(owner) = self.owners().find(|owner| owner.answer.is_err()) {
            return Some(format!("the master {owner} to answer"));
        }
        self.answers().filter(|(node, _)| !node.has_left()).find_map(|(node, _)| {
            Some(format!("{} to hear from {node}", self.dissenters(node).next()?))
        })
    }

    fn absent_owners(&self) -> impl Iterator<Item = String> {
        self.owners().filter_map(|owner| {
            let fault = owner.answer.as_ref().err()?;
            Some(format!("the master {owner} {fault}; {}", fault.remedy()))
        })
    }

    /// The node that the operator means by an address, or by the start of an ID.
    pub fn find(&self, name: &str) -> Result<&Node, Error> {
        const SHORTEST_PREFIX: usize = 6;
        let has_id = |node: &&Node| name.len() >= SHORTEST_PREFIX && node.id().starts_with(name);
        let mut found = Vec::from_iter(self.nodes.iter().filter(has_id));
        if let (true, Ok(address)) = (found.is_empty(), name.parse::<Address>()) {
            let places = address.lookup();
            found.extend(self.nodes.iter().filter(|node| places.contains(&node.address)));
        }
        // A node that has been replaced may still be listed at its successor's address.
        if found.len() > 1 {
            found.retain(|node| node.answer.is_ok());
        }
        match found[..] {
            [node] => Ok(node),
            _ => Err(Error::Usage(format!(
                "{name} is not the address or ID of one node of this cluster, whose masters are {}",
                list(self.owners())
            ))),
        }
    }
}
