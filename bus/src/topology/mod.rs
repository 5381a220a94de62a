//! Who is in the cluster, in which role, with which slots.
//!
//! Every change to something that nodes.conf keeps goes through a method here that advances the
//! [`Revision`], which is how the bus knows to save and to renew the slot table.

mod consignments;
mod names;
mod node;
mod roster;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet, UnixMillis};

pub use consignments::{Consignments, Offer};
pub use names::{Address, ClientPort, Epoch, Hostname, HostnameError, NodeId, ShardId};
pub use node::{Node, Profile, Role};

use self::roster::Roster;
use crate::NodesConf;
use crate::wire::Claim;

/// Counts changes to the topology.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(u64);

/// The slots that are on their way out of or into our shard.
pub type OpenSlots = BTreeMap<Slot, Transfer>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub direction: Direction,
    /// The master at the other end.
    pub peer: NodeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Migrating,
    Importing,
}

#[derive(Debug)]
pub struct Topology {
    my_id: NodeId,
    /// Always holds us and, if we are a replica, our master.
    nodes: Roster,
    /// No node's config epoch is above it.
    current_epoch: Epoch,
    last_vote_epoch: Epoch,
    /// A replica keeps its master's, and acts on them only once it is promoted.
    open_slots: OpenSlots,
    /// Likewise.
    consignments: Consignments,
    /// Slots that their owner has stopped claiming. They route to it until anyone claims them.
    disowned: SlotSet,
    revision: Revision,
    /// The last revision that changed more than the current epoch or our vote.
    reshaped: Revision,
}

impl Topology {
    pub fn new(conf: NodesConf, now: UnixMillis) -> Self {
        let epochs = conf.nodes.iter().map(|node| node.config_epoch);
        let mut topology = Self {
            my_id: conf.my_id,
            current_epoch: epochs.fold(conf.current_epoch.max(conf.last_vote_epoch), Epoch::max),
            last_vote_epoch: conf.last_vote_epoch,
            nodes: Roster::default(),
            open_slots: conf.open_slots,
            consignments: conf.consignments,
            disowned: Arc::unwrap_or_clone(conf.disowned),
            revision: Revision(1),
            reshaped: Revision(1),
        };
        conf.nodes.into_iter().for_each(|node| topology.nodes.insert(Node::new(node, now)));
        for id in topology.nodes().map(|node| node.id).collect::<Vec<_>>() {
            let has_replicas = topology.replicas_of(id).next().is_some();
            topology[id].expects_replicas = has_replicas;
        }
        topology
    }

    /// A profile as it is listed: a replica names only a known master, and has its epoch and shard.
    pub fn listing(&self, node: &Node) -> Profile {
        let master = self.master_of(node);
        let leader = master.unwrap_or(node);
        let role = match node.role {
            Role::Master => Role::Master,
            Role::Replica(_) => Role::Replica(master.map(|master| master.id)),
        };
        Profile {
            role,
            config_epoch: leader.config_epoch,
            shard: leader.shard,
            ..node.profile.clone()
        }
    }

    pub fn to_conf(&self) -> NodesConf {
        let mut nodes: Vec<_> = self.nodes().map(|node| self.listing(node)).collect();
        // Another shard's slots stay with their last owner, or a restart would take any that it has
        // old keys of. Those that our shard has on offer are still its own.
        let gone = self.disowned.without(&self.consignments.on_offer());
        let leader = nodes.iter_mut().find(|node| node.id == self.my_leader().id);
        if let Some(leader) = leader.filter(|node| node.slots.intersects(&gone)) {
            leader.slots = Arc::new(leader.slots.without(&gone));
        }
        NodesConf {
            my_id: self.my_id,
            nodes,
            current_epoch: self.current_epoch,
            last_vote_epoch: self.last_vote_epoch,
            open_slots: self.transfers().collect(),
            consignments: self.consignments.clone(),
            disowned: Arc::new(self.disowned.without(&self.my_leader().slots)),
        }
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    pub fn reshaped(&self) -> Revision {
        self.reshaped
    }

    pub fn touch(&mut self) {
        self.revision.0 += 1;
        self.reshaped = self.revision;
    }
}

/// Nodes and roles.
impl Topology {
    pub fn my_id(&self) -> NodeId {
        self.my_id
    }

    pub fn me(&self) -> &Node {
        &self[self.my_id]
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(id)
    }

    /// A known node other than us.
    pub fn peer(&self, id: NodeId) -> Option<&Node> {
        self.get(id).filter(|_| id != self.my_id)
    }

    /// In the order of their IDs, as are all the selections below.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.all().iter()
    }

    /// Every node once, beginning with the one at this place in the order.
    pub fn nodes_from(&self, place: usize) -> impl Iterator<Item = &Node> {
        let (before, after) = self.nodes.all().split_at(place);
        after.iter().chain(before)
    }

    pub fn suspects(&self) -> impl Iterator<Item = &Node> {
        self.nodes.suspects()
    }

    pub fn set_suspected(&mut self, id: NodeId, suspected: bool) {
        self.nodes.set_suspected(id, suspected);
    }

    pub fn peers(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.id != self.my_id)
    }

    /// The IDs of some peers, for callers that go on to change things.
    pub fn select(&self, wanted: impl Fn(&Node) -> bool) -> Vec<NodeId> {
        self.nodes().filter(|node| wanted(node) && node.id != self.my_id).map(|it| it.id).collect()
    }

    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.is_voter())
    }

    pub fn quorum(&self) -> usize {
        self.nodes.voter_count() / 2 + 1
    }

    pub fn replicas_of(&self, master: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes.replicas_of(master)
    }

    pub fn master_of(&self, node: &Node) -> Option<&Node> {
        self.get(node.role.master()?)
    }

    pub fn my_master(&self) -> Option<&Node> {
        self.master_of(self.me())
    }

    /// The node's master, or else the node itself.
    pub fn leader_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        self.master_of(node).unwrap_or(node)
    }

    pub fn my_leader(&self) -> &Node {
        self.leader_of(self.me())
    }

    /// The other nodes of our shard.
    pub fn shard_mates(&self) -> Vec<NodeId> {
        let leader = self.my_leader().id;
        let shard = self.replicas_of(leader).map(|node| node.id).chain([leader]);
        shard.filter(|id| *id != self.my_id).collect()
    }

    pub fn shard_of(&self, id: NodeId) -> ShardId {
        self.leader_of(&self[id]).shard
    }

    pub fn add(&mut self, profile: Profile, now: UnixMillis) {
        self.nodes.insert(Node::new(profile, now));
        self.touch();
    }

    pub fn remove(&mut self, id: NodeId) {
        assert!(id != self.my_id && id != self.my_leader().id, "we keep ourselves and our master");
        self.set_role(id, Role::Replica(None));
        self.nodes.remove(id);
        self.open_slots.retain(|_, transfer| transfer.peer != id);
        for node in self.nodes.all_mut() {
            node.reports.remove(&id);
        }
        self.touch();
    }

    /// Not for its role or its slots, which are indexed.
    pub fn edit(&mut self, id: NodeId) -> &mut Profile {
        self.touch();
        self[id].endpoint.take();
        &mut self[id].profile
    }

    /// A node that becomes a replica loses its slots; one that stops being one keeps its shard.
    pub fn set_role(&mut self, id: NodeId, role: Role) {
        if self[id].role == role {
            return;
        }
        let former_master = self.master_of(&self[id]).map(|master| master.id);
        match role {
            Role::Master => self.edit(id).shard = self.shard_of(id),
            Role::Replica(_) => self.unassign(&self[id].slots.clone()),
        }
        self.nodes.set_role(id, role);
        self.touch();
        self[id].last_vote = None;
        self[id].expects_replicas = role == Role::Master && former_master.is_some();
        // A master whose replicas were taken away, rather than lost, is meant to have none.
        for master in former_master.into_iter().chain(role.master()) {
            let has_replicas = self.replicas_of(master).next().is_some();
            if let Some(master) = self.nodes.get_mut(master) {
                master.expects_replicas = has_replicas;
            }
        }
    }

    pub fn forget_endpoints(&mut self) {
        self.nodes.all_mut().iter_mut().for_each(|node| drop(node.endpoint.take()));
    }

    /// Starts again as a lone master with no slots and no epochs, under a new name.
    pub fn start_afresh(&mut self, me: Profile, now: UnixMillis) {
        *self = Self { revision: self.revision, ..Self::new(NodesConf::alone(me), now) };
        self.touch();
    }
}

/// Epochs.
impl Topology {
    pub fn current_epoch(&self) -> Epoch {
        self.current_epoch
    }

    pub fn last_vote_epoch(&self) -> Epoch {
        self.last_vote_epoch
    }

    pub fn observe_epoch(&mut self, epoch: Epoch) {
        if epoch > self.current_epoch {
            self.current_epoch = epoch;
            self.revision.0 += 1;
        }
    }

    pub fn open_epoch(&mut self) -> Epoch {
        self.observe_epoch(Epoch(self.current_epoch.0.saturating_add(1)));
        self.current_epoch
    }

    pub fn set_config_epoch(&mut self, id: NodeId, epoch: Epoch) {
        self.edit(id).config_epoch = epoch;
        self.observe_epoch(epoch);
    }

    pub fn record_vote(&mut self) {
        self.last_vote_epoch = self.current_epoch;
        self.revision.0 += 1;
    }
}

/// Slots.
impl Topology {
    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.voters().find(|node| node.slots.contains(slot))
    }

    /// The node's slots, less those that it has stopped claiming or has on offer.
    pub fn claimed_by(&self, node: &Node) -> Arc<SlotSet> {
        let has_offers = !self.consignments.offers.is_empty() && node.id == self.my_leader().id;
        if !has_offers && self.disowned.is_empty() {
            return node.slots.clone();
        }
        let on_offer = if has_offers { self.consignments.on_offer() } else { SlotSet::EMPTY };
        Arc::new(node.slots.without(&self.disowned).without(&on_offer))
    }

    pub fn my_claim(&self) -> Claim {
        let leader = self.my_leader();
        let slots = self.claimed_by(leader);
        Claim { master: self.me().role.master(), epoch: leader.config_epoch, slots }
    }

    /// Notes which of its slots a master still claims, and returns whether that has changed.
    pub fn note_claimed(&mut self, id: NodeId, claimed: &SlotSet) -> bool {
        let owned = &*self[id].slots;
        if self.disowned.is_empty() && owned == claimed {
            return false;
        }
        let disowned = self.disowned.without(owned).union(&owned.without(claimed));
        let has_changed = disowned != self.disowned;
        if has_changed {
            self.disowned = disowned;
            self.touch();
        }
        has_changed
    }

    pub fn assign(&mut self, id: NodeId, slots: &SlotSet) {
        assert!(self[id].is_master(), "only a master owns slots");
        self.unassign(slots);
        if self[id].slots.is_empty() && self.nodes().any(|node| !node.is_master()) {
            self[id].expects_replicas = true;
        }
        self.nodes.set_slots(id, self[id].slots.union(slots));
        if id == self.my_id {
            self.consignments.remove_departed(slots);
        }
    }

    pub fn unassign(&mut self, slots: &SlotSet) {
        let losers = self.voters().filter(|node| node.slots.intersects(slots));
        for id in losers.map(|node| node.id).collect::<Vec<_>>() {
            self.nodes.set_slots(id, self[id].slots.without(slots));
        }
        self.disowned = self.disowned.without(slots);
        self.touch();
    }

    pub fn open_slots(&self) -> &OpenSlots {
        &self.open_slots
    }

    pub fn edit_open_slots(&mut self) -> &mut OpenSlots {
        self.touch();
        &mut self.open_slots
    }

    pub fn consignments(&self) -> &Consignments {
        &self.consignments
    }

    pub fn edit_consignments(&mut self) -> &mut Consignments {
        self.touch();
        &mut self.consignments
    }

    /// The open slots that are in force, which on a replica is none.
    pub fn transfers(&self) -> impl Iterator<Item = (Slot, Transfer)> {
        let in_force = self.me().is_master().then_some(&self.open_slots);
        in_force.into_iter().flatten().map(|(slot, transfer)| (*slot, *transfer))
    }
}

impl Index<NodeId> for Topology {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        self.nodes.get(id).expect("the node is known")
    }
}

impl IndexMut<NodeId> for Topology {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        self.nodes.get_mut(id).expect("the node is known")
    }
}
