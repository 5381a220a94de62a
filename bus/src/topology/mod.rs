//! Who is in the cluster, in which role, with which slots.
//!
//! Every change to something that nodes.conf keeps goes through a method here that advances the
//! [`Revision`], which is how the bus knows to save and to renew the slot table.

mod consignments;
mod names;
mod node;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet, UnixMillis};

pub use consignments::{Consignments, Offer};
pub use names::{Address, ClientPort, Epoch, Hostname, HostnameError, NodeId, ShardId};
pub use node::{Node, Profile, Role};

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
    nodes: BTreeMap<NodeId, Node>,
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
}

impl Topology {
    pub fn new(conf: NodesConf, now: UnixMillis) -> Self {
        let epochs = conf.nodes.iter().map(|node| node.config_epoch);
        let mut topology = Self {
            my_id: conf.my_id,
            current_epoch: epochs.fold(conf.current_epoch.max(conf.last_vote_epoch), Epoch::max),
            last_vote_epoch: conf.last_vote_epoch,
            nodes: conf.nodes.into_iter().map(|node| (node.id, Node::new(node, now))).collect(),
            open_slots: conf.open_slots,
            consignments: conf.consignments,
            disowned: SlotSet::EMPTY,
            revision: Revision(1),
        };
        let masters: Vec<_> = topology.nodes().filter_map(|node| node.role.master()).collect();
        for node in topology.nodes.values_mut() {
            node.expects_replicas = masters.contains(&node.id);
        }
        topology
    }

    /// A profile as it is listed: a replica names only a known master, and has its epoch and shard.
    pub fn listing(&self, node: &Node) -> Profile {
        let leader = self.leader_of(node);
        let role = match node.role {
            Role::Master => Role::Master,
            Role::Replica(_) => Role::Replica(self.master_of(node).map(|master| master.id)),
        };
        Profile {
            role,
            config_epoch: leader.config_epoch,
            shard: leader.shard,
            ..node.profile.clone()
        }
    }

    pub fn to_conf(&self) -> NodesConf {
        let profile = |node| Profile { slots: self.claimed_by(node), ..self.listing(node) };
        NodesConf {
            my_id: self.my_id,
            nodes: self.nodes().map(profile).collect(),
            current_epoch: self.current_epoch,
            last_vote_epoch: self.last_vote_epoch,
            open_slots: self.transfers().collect(),
            consignments: self.consignments.clone(),
        }
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    pub fn touch(&mut self) {
        self.revision.0 += 1;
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
        self.nodes.get(&id)
    }

    /// A known node other than us.
    pub fn peer(&self, id: NodeId) -> Option<&Node> {
        self.get(id).filter(|_| id != self.my_id)
    }

    /// In the order of their IDs, as are all the selections below.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.values()
    }

    pub fn peers(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.id != self.my_id)
    }

    /// The IDs of some peers, for callers that go on to change things.
    pub fn select(&self, wanted: impl Fn(&Node) -> bool) -> Vec<NodeId> {
        self.peers().filter(|node| wanted(node)).map(|node| node.id).collect()
    }

    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.is_voter())
    }

    pub fn quorum(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    pub fn replicas_of(&self, master: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes().filter(move |node| node.role.master() == Some(master))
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
        self.select(|node| node.id == leader || node.role.master() == Some(leader))
    }

    pub fn shard_of(&self, id: NodeId) -> ShardId {
        self.leader_of(&self[id]).shard
    }

    pub fn add(&mut self, profile: Profile, now: UnixMillis) {
        let replaced = self.nodes.insert(profile.id, Node::new(profile, now));
        assert!(replaced.is_none(), "a node is added once");
        self.touch();
    }

    pub fn remove(&mut self, id: NodeId) {
        assert!(id != self.my_id && id != self.my_leader().id, "we keep ourselves and our master");
        self.set_role(id, Role::Replica(None));
        self.nodes.remove(&id);
        self.open_slots.retain(|_, transfer| transfer.peer != id);
        for node in self.nodes.values_mut() {
            node.reports.remove(&id);
        }
        self.touch();
    }

    pub fn edit(&mut self, id: NodeId) -> &mut Profile {
        self.touch();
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
        self.edit(id).role = role;
        self[id].last_vote = None;
        self[id].expects_replicas = role == Role::Master && former_master.is_some();
        // A master whose replicas were taken away, rather than lost, is meant to have none.
        for master in former_master.into_iter().chain(role.master()) {
            let has_replicas = self.replicas_of(master).next().is_some();
            if let Some(master) = self.nodes.get_mut(&master) {
                master.expects_replicas = has_replicas;
            }
        }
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
            self.touch();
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
        self.touch();
    }
}

/// Slots.
impl Topology {
    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.nodes().find(|node| node.slots.contains(slot))
    }

    /// The node's slots, less those that it has stopped claiming.
    pub fn claimed_by(&self, node: &Node) -> Arc<SlotSet> {
        if self.disowned.is_empty() {
            return node.slots.clone();
        }
        Arc::new(node.slots.without(&self.disowned))
    }

    pub fn my_claim(&self) -> Claim {
        let leader = self.my_leader();
        let mut slots = self.claimed_by(leader);
        if !self.consignments.offers.is_empty() {
            slots = Arc::new(slots.without(&self.consignments.on_offer()));
        }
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
        self.edit(id).slots = Arc::new(self[id].slots.union(slots));
    }

    pub fn unassign(&mut self, slots: &SlotSet) {
        for node in self.nodes.values_mut().filter(|node| node.slots.intersects(slots)) {
            node.profile.slots = Arc::new(node.slots.without(slots));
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
        &self.nodes[&id]
    }
}

impl IndexMut<NodeId> for Topology {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        self.nodes.get_mut(&id).expect("the node is known")
    }
}
