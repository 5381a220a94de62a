//! Connections. Two nodes keep two between them: each opens one, and pings on it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use slotwise_protocol::UnixMillis;
use tracing::{info, warn};

use super::Dialect;
use crate::topology::{Address, Node};
use crate::wire::Header;
use crate::{Bus, Effect, History, LinkDownCause, LinkId, NodeId};

#[derive(Debug, Default)]
pub struct Links {
    live: BTreeMap<LinkId, Link>,
    issued: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub created_at: UnixMillis,
    /// An outbound link is not open until it has connected.
    pub open: bool,
    pub(super) end: End,
}

/// Who is at the far end.
#[derive(Clone, Copy, Debug)]
pub(super) enum End {
    To(NodeId),
    /// A handshake, by its stand-in ID.
    ToStranger(NodeId),
    /// `node` is known from the first packet that a member of the cluster sends on it.
    From {
        node: Option<NodeId>,
        peer_ip: IpAddr,
        local_ip: IpAddr,
    },
}

impl Links {
    pub fn get(&self, link: LinkId) -> Option<Link> {
        self.live.get(&link).copied()
    }

    pub fn is_open(&self, link: LinkId) -> bool {
        self.get(link).is_some_and(|link| link.open)
    }

    pub(super) fn set_end(&mut self, link: LinkId, end: End) {
        self.live.get_mut(&link).expect("the link is live").end = end;
    }
}

impl Bus {
    /// An ID for a connection that the driver has accepted.
    pub fn new_link(&mut self) -> LinkId {
        self.links.issued += 1;
        LinkId(self.links.issued)
    }

    /// Whether a member of the cluster is known to be at the far end.
    pub fn leads_to_member(&self, link: LinkId) -> bool {
        let end = self.links.get(link).map(|link| link.end);
        matches!(end, Some(End::To(_) | End::From { node: Some(_), .. }))
    }

    pub(crate) fn open_link_to(&self, id: NodeId) -> Option<LinkId> {
        self.topology.get(id)?.outbound.filter(|link| self.links.is_open(*link))
    }

    pub(crate) fn on_accepted(&mut self, link: LinkId, peer_ip: IpAddr, local_ip: IpAddr) {
        // A dual-stack listener reports IPv4 addresses in IPv6 form.
        let (peer_ip, local_ip) = (peer_ip.to_canonical(), local_ip.to_canonical());
        let end = End::From { node: None, peer_ip, local_ip };
        self.links.live.insert(link, Link { created_at: self.now, open: true, end });
    }

    pub(crate) fn on_connected(&mut self, link: LinkId) {
        let Some(entry) = self.links.live.get_mut(&link) else { return };
        entry.open = true;
        match entry.end {
            End::To(id) => self.ping(id),
            End::ToStranger(stand_in) => self.greet(link, stand_in),
            End::From { .. } => {}
        }
    }

    pub(crate) fn on_link_down(&mut self, link: LinkId, cause: LinkDownCause) {
        let Some(Link { end, .. }) = self.links.get(link) else { return };
        self.detach(link);
        if cause == LinkDownCause::SendBufferFull {
            warn!("A cluster link was dropped: its send buffer passed cluster-link-sendbuf-limit");
            self.stats.send_buffer_overflows += 1;
            return;
        }
        match end {
            End::To(id) => self.on_outbound_lost(id, cause),
            End::From { node: Some(id), .. } => self.on_inbound_lost(id),
            End::ToStranger(_) | End::From { node: None, .. } => {}
        }
    }

    pub(super) fn connect(&mut self, address: SocketAddr, end: End) -> LinkId {
        let link = self.new_link();
        self.links.live.insert(link, Link { created_at: self.now, open: false, end });
        self.outbox.push(Effect::Connect(link, address));
        link
    }

    pub(crate) fn close(&mut self, link: Option<LinkId>) {
        if let Some(link) = link.filter(|link| self.detach(*link)) {
            self.outbox.push(Effect::Close(link));
        }
    }

    /// Returns whether the link was live.
    fn detach(&mut self, link: LinkId) -> bool {
        let Some(Link { end, .. }) = self.links.live.remove(&link) else { return false };
        match end {
            End::To(id) => {
                let node = &mut self.topology[id];
                node.outbound = None;
                node.pings.link_lost();
                // It may come back as another program, which must not be sent our own extension.
                node.dialect = node.dialect.min(Dialect::Modern);
            }
            End::ToStranger(stand_in) => {
                self.handshakes.entry(stand_in).and_modify(|handshake| handshake.link = None);
            }
            End::From { node: Some(id), .. } => self.topology[id].inbound = None,
            End::From { node: None, .. } => {}
        }
        true
    }

    /// Reopens the links that seem dead and opens those that are missing. A failed node, unless it
    /// is our master, is tried only once a second, as it will call us when it is back.
    pub(crate) fn tend_links(&mut self, is_whole_second: bool) {
        for id in self.topology.select(|node| self.has_dead_link(node)) {
            self.close(self.topology[id].outbound);
        }
        let master = self.topology.me().role.master();
        let is_due = |node: &Node| {
            is_whole_second || !node.failed || node.inbound.is_some() || Some(node.id) == master
        };
        for id in self.topology.select(|node| node.outbound.is_none() && is_due(node)) {
            self.dial(id);
        }
    }

    pub(super) fn dial(&mut self, id: NodeId) {
        let Some(address) = self.topology[id].address.for_bus() else { return };
        let link = self.connect(address, End::To(id));
        let node = &mut self.topology[id];
        node.outbound = Some(link);
        // A node that cannot be connected to is as silent as one that does not answer.
        node.pings.waiting_since.get_or_insert(self.now);
    }

    fn has_dead_link(&self, node: &Node) -> bool {
        let timeout = self.settings.node_timeout;
        let is_old = |link: Link| self.now.since(link.created_at) > timeout;
        self.silence(node) > timeout / 2
            && node.outbound.and_then(|link| self.links.get(link)).is_some_and(is_old)
    }

    /// Squares a packet's sender with its link, and returns whether to go on with the packet.
    pub(crate) fn admit(&mut self, link: LinkId, header: &Header) -> bool {
        let Some(Link { end, .. }) = self.links.get(link) else { return false };
        let sender = header.sender;
        match end {
            End::ToStranger(stand_in) => self.finish_handshake(stand_in, header),
            End::To(id) if id != sender => self.on_address_reused(id, sender),
            End::From { node: Some(id), .. } if id != sender => self.close(Some(link)),
            End::From { node: None, peer_ip, local_ip } if self.topology.peer(sender).is_some() => {
                self.close(self.topology[sender].inbound);
                self.topology[sender].inbound = Some(link);
                self.links.set_end(link, End::From { node: Some(sender), peer_ip, local_ip });
            }
            End::To(_) | End::From { .. } => {}
        }
        self.links.get(link).is_some()
    }

    pub(super) fn set_address(&mut self, id: NodeId, address: Address) {
        let known = self.topology[id].address;
        if (Address { other_port: address.other_port, ..known }) == address {
            if known != address {
                self.topology.edit(id).address = address;
            }
            return;
        }
        info!("The address of node {id} is now {address}");
        self.topology.edit(id).address = address;
        self.close(self.topology[id].outbound);
        if self.topology.me().role.master() == Some(id) {
            self.report_role(History::Shared);
        }
    }

    pub(crate) fn remove_node(&mut self, id: NodeId) {
        self.close(self.topology[id].outbound);
        self.close(self.topology[id].inbound);
        self.topology.remove(id);
    }
}
