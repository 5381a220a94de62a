//! The roles in a new cluster, and whether the nodes are fit to take them.

use slotwise_protocol::Slot;

use crate::cluster_tool::console::{count, list};
use crate::cluster_tool::formation::Role;
use crate::cluster_tool::placement::{self, Shard};
use crate::cluster_tool::survey::Answer;

/// Of fewer masters, those that outlive one are no majority.
const FEWEST_FOR_FAILOVER: usize = 3;

pub struct Plan<'a> {
    nodes: &'a [Answer],
    pub shards: Vec<Shard>,
    pub roles: Vec<Role>,
}

impl<'a> Plan<'a> {
    pub fn new(nodes: &'a [Answer], masters: usize) -> Self {
        let hosts = Vec::from_iter(nodes.iter().map(|node| &*node.address.host));
        let shards = placement::arrange(&hosts, masters);
        let mut roles = vec![Role::Replica(0); nodes.len()];
        for (index, shard) in shards.iter().enumerate() {
            roles[shard.master] = Role::Master(Box::new(placement::even_share(index, masters)));
            shard.replicas.iter().for_each(|&node| roles[node] = Role::Replica(shard.master));
        }
        Self { nodes, shards, roles }
    }

    /// Whether these nodes alone are a cluster of this size, though roles and slots may have moved.
    pub fn is_fulfilled(&self) -> bool {
        let members = || self.nodes.iter().map(|node| &node.myself);
        let masters = || members().filter(|member| member.master.is_none());
        masters().count() == self.shards.len()
            && masters().all(|master| master.slot_count() > 0)
            && masters().map(|master| master.slot_count()).sum::<usize>() == Slot::COUNT
            && self.nodes.iter().all(|node| {
                node.peers.len() == self.nodes.len() - 1 && self.outsiders(node).is_empty()
            })
    }

    /// Why nodes are neither fresh nor on their way to the roles of this plan.
    pub fn obstacles(&self) -> Vec<String> {
        let nodes = self.nodes.iter().zip(&self.roles);
        nodes.filter_map(|(node, role)| self.obstacle(node, role)).collect()
    }

    /// Which replicas the hosts leave no choice but to put beside their masters.
    pub fn crowding(&self) -> Option<String> {
        let host = |node: usize| &self.nodes[node].address.host;
        let crowded = Vec::from_iter(self.shards.iter().flat_map(|shard| {
            shard.replicas.iter().filter(|&&replica| host(replica) == host(shard.master))
        }));
        (!crowded.is_empty()).then(|| {
            format!(
                "these hosts leave {} on the same host as the master ({}), so the loss of that \
                 host can lose a whole shard",
                count(crowded.len(), "replica"),
                list(crowded.iter().map(|&&replica| &self.nodes[replica].address)),
            )
        })
    }

    /// What would keep the cluster from replacing its masters by itself.
    pub fn weakness(&self) -> Option<String> {
        if self.nodes.len() == self.shards.len() {
            return Some("without replicas, a master that fails takes its slots with it".into());
        }
        if self.shards.len() < FEWEST_FOR_FAILOVER {
            return Some(
                "with fewer than three masters, no majority is left to replace one".into(),
            );
        }
        let hosts = self.shards.iter().map(|shard| &*self.nodes[shard.master].address.host);
        let (host, masters) = placement::decisive_host(&Vec::from_iter(hosts))?;
        Some(format!(
            "{host} has {masters} of the {} masters, so without it no majority is left to replace \
             them; that takes three hosts or more",
            self.shards.len()
        ))
    }

    fn obstacle(&self, node: &Answer, role: &Role) -> Option<String> {
        let (address, outsiders) = (&node.address, self.outsiders(node));
        if !outsiders.is_empty() {
            return Some(format!(
                "{address} is in another cluster, with {}; leave it out, or take it out of that \
                 cluster and send it CLUSTER RESET HARD",
                list(outsiders)
            ));
        }
        let (slots, master) = (node.myself.slots(), node.myself.master.as_ref());
        let (is_on_its_way, has_arrived) = match role {
            Role::Master(share) => {
                (master.is_none() && slots.without(share).is_empty(), slots == **share)
            }
            Role::Replica(planned) => {
                let follows = master == Some(&self.nodes[*planned].myself.id);
                (slots.is_empty() && (follows || master.is_none()), follows)
            }
        };
        // Clients may have begun to write to a cluster that an interrupted run had all but formed.
        if node.keys() > 0 && (!has_arrived || node.peers.is_empty()) {
            return Some(format!(
                "{address} holds {}; leave it out, or empty it with FLUSHALL",
                count(node.keys(), "key")
            ));
        }
        (!is_on_its_way).then(|| {
            format!(
                "{address} already has other slots or another role; give the arguments of the run \
                 that began this cluster, in their order, or send each node CLUSTER RESET HARD"
            )
        })
    }

    fn outsiders(&self, node: &Answer) -> Vec<String> {
        let is_ours = |id: &String| self.nodes.iter().any(|it| it.myself.id == *id);
        let outsiders = node.peers.values().filter(|peer| !is_ours(&peer.id));
        outsiders.map(|it| it.address.as_ref().map_or(it.id.clone(), ToString::to_string)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster_tool::survey::Survey;

    fn met(lines: &[&str]) -> Vec<Answer> {
        let mut nodes = Vec::from_iter(Survey::sketch(lines).answers().map(|(_, it)| it.clone()));
        nodes.sort_by_key(|node| node.address.port);
        nodes
    }

    fn strangers(lines: &[&str]) -> Vec<Answer> {
        met(lines).into_iter().map(|node| Answer { peers: [].into(), ..node }).collect()
    }

    #[test]
    fn a_half_formed_cluster_is_no_obstacle_even_with_keys() {
        let mut nodes = met(&["a 1 - 0-8191", "b 2 -", "c 3 a", "d 4 -"]);
        nodes[0].tell("db0:keys=5");
        let plan = Plan::new(&nodes, 2);
        assert_eq!((plan.obstacles(), plan.is_fulfilled()), (vec![], false));
    }

    #[test]
    fn data_other_roles_and_other_clusters_are_obstacles() {
        let mut nodes = strangers(&["a 1 - 0-8191", "b 2 - 0", "c 3 -", "d 4 -"]);
        nodes[0].tell("db0:keys=5");
        nodes[2].peers = met(&["c 3 -", "x 9 -"]).remove(0).peers;
        let obstacles = Plan::new(&nodes, 2).obstacles();
        let expected =
            ["7000 holds 5 keys", "7001 already has other", "7002 is in another cluster"];
        assert_eq!(obstacles.len(), expected.len());
        assert!(
            obstacles.iter().zip(expected).all(|(it, part)| it.contains(part)),
            "{obstacles:?}"
        );
    }

    #[test]
    fn a_cluster_of_the_size_asked_for_is_done_whatever_its_roles() {
        let nodes = met(&["a 1 c", "b 2 - 100-16383", "c 3 - 0-99", "d 4 b"]);
        assert!(Plan::new(&nodes, 2).is_fulfilled());
        assert!(!Plan::new(&nodes, 4).is_fulfilled());
    }

    #[test]
    fn too_few_hosts_are_named() {
        let on = |hosts: [u8; 6]| {
            let lines =
                Vec::from_iter(hosts.iter().zip('a'..).map(|(it, id)| format!("{id} {it} -")));
            let nodes = strangers(&Vec::from_iter(lines.iter().map(String::as_str)));
            let plan = Plan::new(&nodes, 3);
            (plan.crowding().unwrap_or_default(), plan.weakness().unwrap_or_default())
        };
        assert_eq!(on([1, 1, 2, 2, 3, 3]), (String::new(), String::new()));
        let (crowding, weakness) = on([1, 1, 1, 2, 2, 2]);
        assert!(crowding.is_empty() && weakness.contains("10.0.0.1 has 2 of the 3 masters"));
        assert!(on([1, 1, 1, 1, 2, 3]).0.contains("leave 1 replica on the same host"));
    }
}
