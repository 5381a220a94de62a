//! A cluster of any mix of kinds.

use std::ops::RangeInclusive;

use slotwise_protocol::Slot;

use super::{Kind, Server, ServerBuilder, eventually};

/// Short, since news travels with pings that are half of it apart. A test that must see no
/// failure on a busy machine sets a longer one.
const NODE_TIMEOUT_MILLIS: u32 = 3000;

#[must_use]
pub struct ClusterBuilder {
    nodes: Vec<ServerBuilder>,
    /// For each replica, the index of its master.
    masters_of_replicas: Vec<usize>,
}

impl ClusterBuilder {
    /// Adds a replica of the master at that index.
    pub fn replica(mut self, kind: Kind, master: usize) -> Self {
        self.nodes.push(Cluster::node(kind));
        self.masters_of_replicas.push(master);
        self
    }

    /// Applies to every node added so far.
    pub fn set(self, name: &str, value: impl ToString) -> Self {
        self.each(|node| node.set(name, value.to_string()))
    }

    /// Applies to every node added so far.
    pub fn each(self, change: impl FnMut(ServerBuilder) -> ServerBuilder) -> Self {
        Self { nodes: self.nodes.into_iter().map(change).collect(), ..self }
    }

    /// Starts the nodes as strangers with no slots.
    pub fn start_unformed(self) -> Cluster {
        let masters = self.nodes.len() - self.masters_of_replicas.len();
        Cluster { nodes: self.nodes.into_iter().map(ServerBuilder::start).collect(), masters }
    }

    /// Returns once every node serves, knows every role and, if a replica, is in sync.
    pub fn start(self) -> Cluster {
        let masters_of_replicas = self.masters_of_replicas.clone();
        let cluster = self.start_unformed();
        cluster.form(&masters_of_replicas);
        cluster
    }
}

pub struct Cluster {
    /// The masters, and then the replicas in the order they were added.
    pub nodes: Vec<Server>,
    masters: usize,
}

impl Cluster {
    /// One master of each of these kinds, with even shares of the slots.
    pub fn of(masters: &[Kind]) -> ClusterBuilder {
        let nodes = masters.iter().copied().map(Self::node).collect();
        ClusterBuilder { nodes, masters_of_replicas: Vec::new() }
    }

    /// A node that is set up like those of a cluster.
    pub fn node(kind: Kind) -> ServerBuilder {
        Server::of(kind).cluster_enabled().set("cluster-node-timeout", NODE_TIMEOUT_MILLIS)
    }

    /// The slots that a master starts with.
    pub fn slots_of(&self, master: usize) -> RangeInclusive<usize> {
        master * Slot::COUNT / self.masters..=(master + 1) * Slot::COUNT / self.masters - 1
    }

    /// Endlessly many keys in the slots that a master starts with.
    pub fn keys_on(&self, master: usize) -> impl Iterator<Item = String> + use<> {
        let slots = self.slots_of(master);
        let keys = (0..).map(|number: u64| format!("key:{number}"));
        keys.filter(move |key| slots.contains(&Slot::of_key(key.as_bytes()).index()))
    }

    pub fn key_on(&self, master: usize) -> String {
        self.keys_on(master).next().unwrap()
    }

    /// Waits until every node serves and is linked to all the others, and suspects none.
    pub fn wait_until_healthy(&self) {
        eventually("the cluster is healthy", || {
            self.nodes.iter().all(|node| {
                let lines = node.cluster_nodes();
                lines.len() == self.nodes.len()
                    && lines.iter().all(NodeLine::is_healthy)
                    && node.cluster_info("cluster_state") == "ok"
            })
        });
    }

    fn form(&self, masters_of_replicas: &[usize]) {
        for (at, node) in self.nodes.iter().enumerate() {
            node.ok(&format!("CLUSTER SET-CONFIG-EPOCH {}", at + 1));
            if at < self.masters {
                let (first, last) = self.slots_of(at).into_inner();
                node.ok(&format!("CLUSTER ADDSLOTSRANGE {first} {last}"));
            }
            for earlier in &self.nodes[..at] {
                node.ok(&format!("CLUSTER MEET 127.0.0.1 {}", earlier.port()));
            }
        }
        self.wait_until_healthy();

        let replicas = || self.nodes[self.masters..].iter().zip(masters_of_replicas);
        for (replica, &master) in replicas() {
            replica.ok(&format!("CLUSTER REPLICATE {}", self.nodes[master].id()));
        }
        for (replica, &master) in replicas() {
            let (id, master) = (replica.id(), Some(self.nodes[master].id()));
            let knows = |node: &Server| node.view_of(&id).is_some_and(|line| line.master == master);
            eventually("the replica is in sync", || replica.info("master_link_status") == "up");
            eventually("every node knows the replica's master", || self.nodes.iter().all(knows));
        }
    }
}

/// A line of CLUSTER NODES.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeLine {
    pub id: String,
    pub flags: Vec<String>,
    pub master: Option<String>,
    pub config_epoch: u64,
    pub is_connected: bool,
    pub slots: Vec<String>,
}

impl NodeLine {
    pub fn parse(line: &str) -> Self {
        let words: Vec<_> = line.split(' ').map(str::to_owned).collect();
        let [id, _address, flags, master, _ping, _pong, epoch, link, slots @ ..] = &words[..]
        else {
            panic!("not a line of CLUSTER NODES: {line}");
        };
        Self {
            id: id.clone(),
            flags: flags.split(',').map(str::to_owned).collect(),
            master: (master != "-").then(|| master.clone()),
            config_epoch: epoch.parse().unwrap(),
            is_connected: link == "connected",
            slots: slots.to_vec(),
        }
    }

    pub fn has(&self, flag: &str) -> bool {
        self.flags.iter().any(|other| other == flag)
    }

    pub fn is_healthy(&self) -> bool {
        self.is_connected && !["handshake", "fail?", "fail"].iter().any(|flag| self.has(flag))
    }
}
