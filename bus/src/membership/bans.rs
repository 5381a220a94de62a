//! Forgotten nodes, which gossip may not bring back for a while.

use std::collections::BTreeMap;
use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::info;

use crate::wire::Extension;
use crate::{Bus, NodeId};

/// When each ban ends.
#[derive(Debug, Default)]
pub struct Bans(BTreeMap<NodeId, UnixMillis>);

impl Bans {
    pub const TERM: Duration = Duration::from_secs(60);

    pub fn contains(&self, id: NodeId) -> bool {
        self.0.contains_key(&id)
    }

    pub fn expire(&mut self, now: UnixMillis) {
        self.0.retain(|_, until| now < *until);
    }

    pub(super) fn lift(&mut self, id: NodeId) {
        self.0.remove(&id);
    }

    pub(super) fn extensions(&self, now: UnixMillis) -> impl Iterator<Item = Extension> {
        self.0.iter().map(move |(&id, until)| Extension::Forgotten {
            id,
            ban_secs: until.since(now).as_secs(),
        })
    }
}

impl Bus {
    pub(crate) fn forget(&mut self, id: NodeId, term: Duration) {
        info!("Forgetting node {id}");
        self.remove_node(id);
        self.bans.0.insert(id, self.now + term.min(Bans::TERM));
    }

    /// A peer passes on a ban. As with CLUSTER FORGET, we keep ourselves and our master.
    pub(super) fn on_ban(&mut self, id: NodeId, term: Duration) {
        if self.topology.peer(id).is_some() && self.topology.my_leader().id != id {
            self.forget(id, term);
        }
    }
}
