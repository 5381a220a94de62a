//! Handshakes: turning an address into a member of the cluster.
//!
//! The node that is told to meet sends MEET. The other answers PONG, and then learns the first
//! node in the same way, with a PING on a link of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::{debug, info};

use super::Dialect;
use super::links::End;
use crate::topology::{Address, Profile, Role};
use crate::wire::{Beat, Header};
use crate::{Bus, LinkId, NodeId};

const MIN_TIMEOUT: Duration = Duration::from_secs(1);

/// By the random stand-in ID under which CLUSTER NODES lists each.
pub type Handshakes = BTreeMap<NodeId, Handshake>;

#[derive(Clone, Copy, Debug)]
pub struct Handshake {
    pub address: Address,
    pub link: Option<LinkId>,
    origin: Origin,
    started_at: UnixMillis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// CLUSTER MEET. Whoever answers is welcome.
    Command,
    /// A MEET from this node. Nobody else is.
    MeetFrom(NodeId),
}

impl Bus {
    pub(crate) fn start_handshake(&mut self, address: Address, origin: Origin) {
        if !self.handshakes.values().any(|it| (it.address, it.origin) == (address, origin)) {
            let handshake = Handshake { address, link: None, origin, started_at: self.now };
            self.handshakes.insert(NodeId::random(&mut self.rng), handshake);
        }
    }

    pub(crate) fn tend_handshakes(&mut self) {
        let timeout = self.settings.node_timeout.max(MIN_TIMEOUT);
        for (stand_in, handshake) in self.handshakes.clone() {
            if self.now.since(handshake.started_at) > timeout {
                info!("The handshake with {} timed out", handshake.address);
                self.drop_handshake(stand_in);
            } else if let (None, Some(address)) = (handshake.link, handshake.address.for_bus()) {
                let link = Some(self.connect(address, End::ToStranger(stand_in)));
                self.handshakes.insert(stand_in, Handshake { link, ..handshake });
            }
        }
    }

    pub(crate) fn drop_handshake(&mut self, stand_in: NodeId) {
        let link = self.handshakes.remove(&stand_in).and_then(|handshake| handshake.link);
        self.close(link);
    }

    /// Opens the conversation, on every new link of the handshake.
    pub(super) fn greet(&mut self, link: LinkId, stand_in: NodeId) {
        let beat = match self.handshakes[&stand_in].origin {
            Origin::Command => Beat::Meet,
            Origin::MeetFrom(_) => Beat::Ping,
        };
        self.send_heartbeat(link, beat, stand_in, Dialect::Plain);
    }

    /// The link passes to the new member, or is closed if there is none.
    pub(super) fn finish_handshake(&mut self, stand_in: NodeId, answer: &Header) {
        let Handshake { address, link, origin, .. } = self.handshakes[&stand_in];
        let id = answer.sender;
        if id == self.id() || ![Origin::Command, Origin::MeetFrom(id)].contains(&origin) {
            return self.drop_handshake(stand_in);
        }
        if self.topology.peer(id).is_some() {
            self.drop_handshake(stand_in);
            self.set_address(
                id,
                Address { ip: answer.address.ip.or(address.ip), ..answer.address },
            );
        } else {
            debug!("The handshake with {address} found node {id}");
            self.handshakes.remove(&stand_in);
            self.bans.lift(id);
            self.topology.add(Profile::new(id, address, Role::Master), self.now);
            self.topology[id].outbound = link;
            self.links.set_end(link.expect("the answer came on it"), End::To(id));
        }
        self.topology[id].owed_meet |= origin == Origin::Command;
    }
}
