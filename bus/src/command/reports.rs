//! INFO, NODES, REPLICAS and LINKS.

use slotwise_protocol::Reply;

use super::{CommandError, SendBuffer};
use crate::ClientPort;
use crate::bus::Tally;
use crate::conf::{Contact, Line, Standing};
use crate::membership::Link;
use crate::topology::{Node, OpenSlots, Profile, Role};
use crate::wire::Kind;
use crate::{Bus, LinkId};

impl Bus {
    pub(super) fn known_nodes(&self) -> usize {
        self.topology.nodes().len() + self.handshakes.len()
    }

    /// The text of CLUSTER INFO.
    pub fn info(&self) -> String {
        let topology = &self.topology;
        let slots = |counts: fn(&Node) -> bool| {
            topology
                .voters()
                .filter(|node| counts(node))
                .map(|node| node.slots.len())
                .sum::<usize>()
        };
        let mut lines = vec![
            format!("cluster_state:{}", self.state.name()),
            format!("cluster_slots_assigned:{}", slots(|_| true)),
            format!("cluster_slots_ok:{}", slots(Node::is_reachable)),
            format!("cluster_slots_pfail:{}", slots(|node| node.suspected)),
            format!("cluster_slots_fail:{}", slots(|node| node.failed)),
            format!("cluster_known_nodes:{}", self.known_nodes()),
            format!("cluster_size:{}", topology.voters().count()),
            format!("cluster_current_epoch:{}", topology.current_epoch()),
            format!("cluster_my_epoch:{}", topology.my_leader().config_epoch),
        ];
        for (verb, Tally(counts)) in
            [("sent", &self.stats.sent), ("received", &self.stats.received)]
        {
            for (name, count) in Kind::NAMES.iter().zip(counts).filter(|(_, count)| **count > 0) {
                lines.push(format!("cluster_stats_messages_{name}_{verb}:{count}"));
            }
            lines.push(format!("cluster_stats_messages_{verb}:{}", counts.iter().sum::<u64>()));
        }
        let overflows = self.stats.send_buffer_overflows;
        lines.push(format!("total_cluster_links_buffer_limit_exceeded:{overflows}"));
        lines.join("\r\n") + "\r\n"
    }

    pub(super) fn describe_nodes(&self, client: ClientPort) -> String {
        let handshakes = self.handshakes.iter().map(|(&stand_in, handshake)| {
            let connected = handshake.link.is_some_and(|link| self.links.is_open(link));
            let node = &Profile::new(stand_in, handshake.address, Role::Master);
            let contact = Contact { connected, ..Contact::default() };
            Line { node, standing: Standing::Handshake, contact }.to_string()
        });
        let members = self.topology.nodes().map(|node| self.describe(node, client));
        members.chain(handshakes).map(|line| line + "\n").collect()
    }

    pub(super) fn describe_replicas(
        &self,
        name: &[u8],
        client: ClientPort,
    ) -> Result<Vec<String>, CommandError> {
        let master = self.named(name)?;
        if !master.is_master() {
            return Err(CommandError::ReplicasOfReplica);
        }
        Ok(self.topology.replicas_of(master.id).map(|node| self.describe(node, client)).collect())
    }

    fn describe(&self, node: &Node, client: ClientPort) -> String {
        let open_slots: OpenSlots;
        let standing = if node.id == self.id() {
            open_slots = self.topology.transfers().collect();
            Standing::Myself(&open_slots)
        } else {
            Standing::Peer
        };
        let contact = Contact {
            suspected: node.suspected,
            ping_sent: node.pings.waiting_since.unwrap_or_default(),
            pong_received: node.pings.pong_at,
            connected: self.open_link_to(node.id).is_some(),
        };
        let mut listing = self.topology.listing(node);
        listing.address.port = listing.address.port_for(client);
        Line { node: &listing, standing, contact }.to_string()
    }

    pub(super) fn reply_links(
        &self,
        reply: &mut Reply<'_>,
        send_buffer: &dyn Fn(LinkId) -> SendBuffer,
    ) {
        let members = (self.topology.peers())
            .flat_map(|node| [("to", node.id, node.outbound), ("from", node.id, node.inbound)]);
        let handshakes = self.handshakes.iter().map(|(&id, handshake)| ("to", id, handshake.link));
        let links: Vec<_> = (members.chain(handshakes))
            .filter_map(|(direction, node, link)| Some((direction, node, link?)))
            .collect();
        reply.array(links.len());
        for (direction, node, link) in links {
            let Link { created_at, open, .. } = self.links.get(link).expect("the link is live");
            let SendBuffer { allocated, used } = send_buffer(link);
            let events = match (open, used) {
                (false, _) => "",
                (true, 0) => "r",
                (true, _) => "rw",
            };
            reply.map(6);
            ["direction", direction, "node", node.as_str(), "create-time"]
                .iter()
                .for_each(|it| reply.bulk(it));
            reply.integer(created_at.0);
            ["events", events, "send-buffer-allocated"].iter().for_each(|it| reply.bulk(it));
            reply.integer(allocated);
            reply.bulk("send-buffer-used");
            reply.integer(used);
        }
    }
}
