//! The nodes, with the indexes that spare an input a search through all of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::AHashMap;
use slotwise_protocol::SlotSet;

use super::{Node, NodeId, Role};

#[derive(Debug, Default)]
pub(super) struct Roster {
    /// In the order of their IDs.
    nodes: Vec<Node>,
    places: AHashMap<NodeId, usize>,
    /// By master, which may be unknown.
    replicas: BTreeMap<NodeId, BTreeSet<NodeId>>,
    suspects: BTreeSet<NodeId>,
    voters: usize,
}

impl Roster {
    pub fn all(&self) -> &[Node] {
        &self.nodes
    }

    pub fn all_mut(&mut self) -> &mut [Node] {
        &mut self.nodes
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        self.places.get(&id).map(|&place| &self.nodes[place])
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.places.get(&id).map(|&place| &mut self.nodes[place])
    }

    pub fn voter_count(&self) -> usize {
        self.voters
    }

    pub fn replicas_of(&self, master: NodeId) -> impl Iterator<Item = &Node> {
        self.replicas.get(&master).into_iter().flatten().filter_map(|&id| self.get(id))
    }

    pub fn suspects(&self) -> impl Iterator<Item = &Node> {
        self.suspects.iter().filter_map(|&id| self.get(id))
    }

    pub fn insert(&mut self, node: Node) {
        let id = node.id;
        let place = self.nodes.binary_search_by_key(&id, |it| it.id).expect_err("it is new");
        self.nodes.insert(place, node);
        self.renumber_from(place);
        self.list(place);
    }

    pub fn remove(&mut self, id: NodeId) {
        let place = self.places.remove(&id).expect("the node is known");
        self.unlist(place);
        self.nodes.remove(place);
        self.renumber_from(place);
    }

    pub fn set_role(&mut self, id: NodeId, role: Role) {
        self.alter(id, |node| node.profile.role = role);
    }

    pub fn set_slots(&mut self, id: NodeId, slots: SlotSet) {
        self.alter(id, |node| {
            node.slot_count = slots.len();
            node.profile.slots = Arc::new(slots);
        });
    }

    pub fn set_suspected(&mut self, id: NodeId, suspected: bool) {
        self.alter(id, |node| node.suspected = suspected);
    }

    fn alter(&mut self, id: NodeId, change: impl FnOnce(&mut Node)) {
        let place = self.places[&id];
        self.unlist(place);
        change(&mut self.nodes[place]);
        self.list(place);
    }

    fn list(&mut self, place: usize) {
        let node = &self.nodes[place];
        self.voters += usize::from(node.is_voter());
        self.suspects.extend(node.suspected.then_some(node.id));
        if let Some(master) = node.role.master() {
            self.replicas.entry(master).or_default().insert(node.id);
        }
    }

    fn unlist(&mut self, place: usize) {
        let node = &self.nodes[place];
        self.voters -= usize::from(node.is_voter());
        self.suspects.remove(&node.id);
        if let Some(master) = node.role.master()
            && let Some(siblings) = self.replicas.get_mut(&master)
            && siblings.remove(&node.id)
            && siblings.is_empty()
        {
            self.replicas.remove(&master);
        }
    }

    fn renumber_from(&mut self, first: usize) {
        self.places.extend((first..).zip(&self.nodes[first..]).map(|(at, node)| (node.id, at)));
    }
}
