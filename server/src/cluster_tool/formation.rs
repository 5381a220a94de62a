//! The commands that make running nodes into a cluster, and the checks that it is whole.
//!
//! Each step looks at what is there and does only the rest, so it can be repeated.

use slotwise_protocol::SlotSet;

use super::Error;
use super::console::Pending;
use super::network::{Address, Command, Network, NodeError};
use super::survey::Answer;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Master(Box<SlotSet>),
    /// Of the node at that index.
    Replica(usize),
}

pub struct Formation<'a> {
    pub network: &'a Network,
    /// By IP, since nodes are introduced to each other at these.
    pub addresses: Vec<Address>,
    pub roles: Vec<Role>,
}

impl Formation<'_> {
    pub fn roll_call(&self) -> Result<Vec<Answer>, NodeError> {
        Answer::ask_all(self.network, &self.addresses)
    }

    pub fn assign_slots_and_meet(&self) -> Result<(), NodeError> {
        let nodes = self.roll_call()?;
        for ((node, role), epoch) in nodes.iter().zip(&self.roles).zip(1..) {
            if let Role::Master(slots) = role {
                let missing = slots.without(&node.myself.slots());
                let add =
                    Command::new("CLUSTER ADDSLOTS").args(missing.iter().map(|it| it.to_string()));
                if !missing.is_empty() {
                    self.network.call(&node.address, add)?;
                }
            }
            // Distinct epochs spare the nodes a round of settling collisions. A node that has an
            // epoch or has met another refuses, and then they do settle them.
            self.network
                .call_if_able(&node.address, format!("CLUSTER SET-CONFIG-EPOCH {epoch}"))?;
        }
        for (at, node) in nodes.iter().enumerate() {
            introduce(self.network, node, nodes[..at].iter())?;
        }
        Ok(())
    }

    pub fn attach_replicas(&self) -> Result<(), NodeError> {
        let nodes = self.roll_call()?;
        for (node, role) in nodes.iter().zip(&self.roles) {
            if let Role::Replica(master) = role {
                attach(self.network, node, &nodes[*master].myself.id)?;
            }
        }
        Ok(())
    }

    /// Every node knows every other, as that one knows itself.
    pub fn all_agree(&self) -> Result<Pending, NodeError> {
        Ok(first_misconception(&self.roll_call()?))
    }

    /// Besides, every node serves, and every replica is in sync.
    pub fn all_serve(&self) -> Result<Pending, NodeError> {
        let nodes = self.roll_call()?;
        let unready = nodes.iter().find_map(|node| {
            if !node.is_up {
                return Some(format!("{} to report cluster_state:ok", node.address));
            }
            let is_behind = node.myself.master.is_some() && !node.is_in_sync();
            is_behind.then(|| format!("the replica {} to sync", node.address))
        });
        Ok(unready.or_else(|| first_misconception(&nodes)))
    }
}

/// Has `node` meet each of the others, unless both know each other. Gossip takes seconds, and does
/// not mend a meeting that only one side completed, as when a firewall was in the way.
pub fn introduce<'a>(
    network: &Network,
    node: &Answer,
    others: impl Iterator<Item = &'a Answer>,
) -> Result<(), NodeError> {
    let strangers = others.filter(|it| it.myself.id != node.myself.id && !node.is_acquainted(it));
    let meetings = strangers.map(|Answer { address: Address { host, port }, myself, .. }| {
        Command::new(format!("CLUSTER MEET {host} {port} {}", myself.bus_port))
    });
    network.call_all(&node.address, &Vec::from_iter(meetings)).map(drop)
}

/// Spares a node that follows that master already, since Redis would sync again.
pub fn attach(network: &Network, replica: &Answer, master: &str) -> Result<(), NodeError> {
    if replica.myself.master.as_deref() != Some(master) {
        network.call(&replica.address, format!("CLUSTER REPLICATE {master}"))?;
    }
    Ok(())
}

/// Refuses two `names` that `nodes` show to be one node.
pub fn require_distinct(names: &[Address], nodes: &[Answer]) -> Result<(), Error> {
    for (at, node) in nodes.iter().enumerate() {
        if let Some(twin) = nodes[..at].iter().position(|it| it.myself.id == node.myself.id) {
            return Err(Error::Usage(format!(
                "{} and {} have the same node ID; name each node once, and give none a copy of \
                 another's nodes.conf",
                names[twin], names[at]
            )));
        }
    }
    Ok(())
}

/// Why `node` could not log in to `master` by itself, as a replica must, if that is plain to see.
pub fn missing_masterauth(
    network: &Network,
    node: &Address,
    master: &Address,
) -> Result<Option<String>, NodeError> {
    let is_missing = network.demands_login(master)?
        && network.setting(node, "masterauth")?.is_some_and(|it| it.is_empty());
    Ok(is_missing.then(|| format!("{node} could not log in to {master}; set its `masterauth`")))
}

/// Why nodes cannot be introduced at these addresses, if only some of them are loopback.
pub fn mixed_loopback<'a>(addresses: impl Iterator<Item = &'a Address>) -> Option<String> {
    let (local, remote): (Vec<_>, Vec<_>) = addresses.partition(|it| it.is_loopback());
    let (local, remote) = local.first().zip(remote.first())?;
    Some(format!("{remote} could not reach {local} there; name each node as the others reach it"))
}

fn first_misconception(nodes: &[Answer]) -> Pending {
    let pairs = nodes.iter().flat_map(|node| nodes.iter().map(move |other| (node, other)));
    let mut pairs = pairs.filter(|(node, other)| node.myself.id != other.myself.id);
    let (node, other) = pairs.find(|(node, Answer { myself: truth, .. })| {
        !node.peers.get(&truth.id).is_some_and(|it| it.agrees_with(truth) && !it.is_suspected())
    })?;
    Some(format!("{} to hear from {} on its bus port", node.address, other.address))
}
