//! `maxmemory-clients`: closes the clients whose buffers are largest, while all together are too large.

use super::Worker;
use super::connection::{Connection, Fate};
use crate::node::ClientMemory;

impl Connection {
    pub fn memory_bytes(&self) -> usize {
        self.backlog.capacity() + self.session.queued_bytes() + self.unsent_bytes()
    }
}

impl Worker {
    /// Each worker closes only its own clients, and none that is smaller than another worker's.
    pub(super) fn limit_client_memory(&mut self) {
        let config = self.config();
        let Some(limit) = config.maxmemory_clients.and_then(|share| share.bytes(config.maxmemory))
        else {
            return;
        };
        let clients =
            self.connections.iter().filter(|(_, it)| it.socket.is_some() && it.fate != Fate::Close);
        let (mut total, mut evictable) = (0, Vec::new());
        for (key, connection) in clients {
            total += connection.memory_bytes();
            evictable
                .extend((!connection.session.no_evict).then(|| (connection.memory_bytes(), key)));
        }
        evictable.retain(|&(bytes, _)| bytes > 0);
        evictable.sort_unstable();

        let others = self.node.workers().filter(|&worker| worker != self.id);
        let others: ClientMemory =
            others.map(|worker| self.node.mailbox(worker).client_memory()).sum();
        while total + others.total_bytes > limit
            && let Some((bytes, key)) =
                evictable.pop_if(|(bytes, _)| *bytes >= others.largest_bytes)
        {
            tracing::warn!("Closing client {}: over maxmemory-clients", self.connections[key].id);
            self.kill(key, Fate::Close);
            self.stats.evicted_clients += 1;
            total -= bytes;
        }
        let largest_bytes = evictable.last().map_or(0, |&(bytes, _)| bytes);
        self.node
            .mailbox(self.id)
            .report_client_memory(ClientMemory { total_bytes: total, largest_bytes });
    }
}
