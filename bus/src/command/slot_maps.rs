//! SLOTS and SHARDS, from which clients learn where to send commands.

use std::collections::BTreeMap;
use std::iter;

use slotwise_protocol::{Reply, SlotSet};

use crate::topology::Node;
use crate::{Bus, ClientPort, EndpointType};

impl Bus {
    pub(super) fn reply_slots(&self, client: ClientPort, reply: &mut Reply<'_>) {
        // Replicas at offset 0 have nothing to read yet.
        let is_readable = |node: &&Node| !node.failed && self.offset_of(node) != 0;
        let shards: Vec<Vec<_>> = (self.topology.voters())
            .map(|master| {
                let replicas = self.topology.replicas_of(master.id).filter(is_readable);
                iter::once(master).chain(replicas).collect()
            })
            .collect();
        let mut ranges: Vec<_> = (shards.iter())
            .flat_map(|nodes| nodes[0].slots.ranges().map(move |range| (range, nodes)))
            .collect();
        ranges.sort_unstable_by_key(|(range, _)| *range);
        reply.array(ranges.len());
        for ((first, last), nodes) in ranges {
            reply.array(2 + nodes.len());
            reply.integer(first.number());
            reply.integer(last.number());
            nodes.iter().for_each(|node| self.reply_slots_node(reply, node, client));
        }
    }

    fn reply_slots_node(&self, reply: &mut Reply<'_>, node: &Node, client: ClientPort) {
        let preferred = self.settings.preferred_endpoint_type;
        reply.array(4);
        reply.bulk_or_null((preferred != EndpointType::Unknown).then(|| node.endpoint(preferred)));
        reply.integer(node.address.port_for(client));
        reply.bulk(node.id.as_str());
        // The names that were not preferred.
        let ip = (preferred != EndpointType::Ip).then(|| node.address.ip_text());
        let hostname = node.hostname.as_ref().filter(|_| preferred != EndpointType::Hostname);
        reply.map(usize::from(ip.is_some()) + usize::from(hostname.is_some()));
        if let Some(ip) = ip {
            entry(reply, "ip", &ip);
        }
        if let Some(hostname) = hostname {
            entry(reply, "hostname", hostname.as_str());
        }
    }

    pub(super) fn reply_shards(&self, reply: &mut Reply<'_>) {
        let mut shards = BTreeMap::<_, Vec<_>>::new();
        for node in self.topology.nodes() {
            shards.entry(self.topology.shard_of(node.id)).or_default().push(node);
        }
        reply.array(shards.len());
        for mut nodes in shards.into_values() {
            nodes.sort_by_key(|node| !node.is_voter());
            let slots = nodes.iter().fold(SlotSet::EMPTY, |all, node| all.union(&node.slots));
            let bounds: Vec<_> = slots.ranges().flat_map(|(first, last)| [first, last]).collect();
            reply.map(2);
            reply.bulk("slots");
            reply.array(bounds.len());
            bounds.iter().for_each(|slot| reply.integer(slot.number()));
            reply.bulk("nodes");
            reply.array(nodes.len());
            nodes.iter().for_each(|node| self.reply_shards_node(reply, node));
        }
    }

    fn reply_shards_node(&self, reply: &mut Reply<'_>, node: &Node) {
        let (offset, mut ports) =
            (self.offset_of(node), [node.address.port, node.address.other_port]);
        ports.rotate_left(self.settings.uses_tls.into());
        let ports = ["port", "tls-port"].into_iter().zip(ports).filter(|(_, port)| *port != 0);
        let health = match offset {
            _ if node.failed => "fail",
            0 if !node.is_master() => "loading",
            _ => "online",
        };
        reply.map(6 + ports.clone().count() + usize::from(node.hostname.is_some()));
        entry(reply, "id", node.id.as_str());
        for (name, port) in ports {
            reply.bulk(name);
            reply.integer(port);
        }
        entry(reply, "ip", &node.address.ip_text());
        entry(reply, "endpoint", &node.endpoint(self.settings.preferred_endpoint_type));
        if let Some(hostname) = &node.hostname {
            entry(reply, "hostname", hostname.as_str());
        }
        entry(reply, "role", if node.is_master() { "master" } else { "replica" });
        reply.bulk("replication-offset");
        reply.integer(offset);
        entry(reply, "health", health);
    }

    fn offset_of(&self, node: &Node) -> u64 {
        if node.id == self.id() { self.offset().unwrap_or(0) } else { node.offset }
    }
}

fn entry(reply: &mut Reply<'_>, name: &str, value: &str) {
    reply.bulk(name);
    reply.bulk(value);
}
