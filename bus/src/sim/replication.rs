//! Replication, reduced to offsets: masters take writes, and replicas follow a little behind.

use super::Sim;
use crate::{Input, RoleChange, Stream};

impl Sim {
    pub(super) fn change_role(&mut self, host: usize, role: RoleChange) {
        let process = self.process_mut(host);
        let former = std::mem::replace(&mut process.role, role);
        process.upstream = None;
        if role == RoleChange::Master {
            process.replication.synced_with = None;
            if let RoleChange::Replica { master, .. } = former {
                self.check_promotion(host, master);
            }
        }
    }

    /// One tick's worth.
    pub(super) fn replicate(&mut self, host: usize) {
        let process = self.process(host);
        if process.role != RoleChange::Master {
            self.pull(host);
        } else if self.writing && process.table.is_up() && !process.is_paused {
            let has_slots = !process.table.shard_slots().is_empty();
            self.hosts[host].data.offset += if has_slots { self.rng.u64(1..100) } else { 0 };
        }
        let offset = Some(self.hosts[host].data.offset);
        let process = self.process_mut(host);
        process.replication.offset = offset;
        process.replication.stream = process.upstream.map_or(Stream::Ended, |_| Stream::Flowing);
        let status = process.replication;
        self.input(host, Input::Replication(status));
    }

    fn pull(&mut self, host: usize) {
        let RoleChange::Replica { master, address, .. } = self.process(host).role else { return };
        let source = self.running().find(|&source| {
            let process = self.process(source);
            address.is_some_and(|address| address.ip() == self.hosts[source].ip)
                && (process.bus.id(), process.role) == (master, RoleChange::Master)
                && process.allows_sync
                && self.network.connects(host, source)
                && !self.is_frozen(source)
        });
        let upstream = source.map(|source| (source, self.hosts[source].life));
        let was_streaming =
            std::mem::replace(&mut self.process_mut(host).upstream, upstream) == upstream;
        let Some(source) = source else { return };
        if !was_streaming || self.rng.u8(..4) > 0 {
            self.hosts[host].data = self.hosts[source].data;
        }
        let now = self.clock(host);
        let replication = &mut self.process_mut(host).replication;
        replication.synced_with = Some(master);
        replication.last_contact = now;
    }
}
