//! Replication, reduced to copies of [`Data`](super::Data): masters take writes, and replicas follow
//! a little behind. What a replica has applied while its link stands, it has confirmed to WAIT.

use super::{Local, Sim, millis};
use crate::{History, Input, RoleChange, Stream};

impl Sim {
    pub(super) fn change_role(&mut self, host: usize, role: RoleChange) {
        self.scheduled += 1;
        let reign = self.scheduled;
        let process = self.process_mut(host);
        let former = std::mem::replace(&mut process.role, role);
        let was_streaming = process.upstream.is_some();
        (process.upstream, process.unapplied, process.reign) = (None, None, reign);
        if matches!(role, RoleChange::Replica { history: History::Void, .. }) {
            process.replication.synced_with = None;
        }
        if role == RoleChange::Master {
            let synced_with = process.replication.synced_with.take();
            if let RoleChange::Replica { master, .. } = former {
                if synced_with != Some(master) {
                    self.forfeit_foreign_keys(host);
                }
                self.check_promotion(host, master, was_streaming);
            }
        }
    }

    /// One tick's worth.
    pub(super) fn replicate(&mut self, host: usize) {
        if !self.is_master(host) {
            self.pull(host);
        } else if self.takes_writes(host) && !self.process(host).table.shard_slots().is_empty() {
            self.hosts[host].data.offset += self.rng.u64(1..100);
            self.write_watched_slots(host);
        }
        if self.rng.u8(..20) == 0 {
            self.hosts[host].snapshot = self.hosts[host].data;
        }
        self.report_replication(host);
    }

    pub(super) fn takes_writes(&self, host: usize) -> bool {
        let process = self.process(host);
        self.writing && self.is_master(host) && process.table.is_up() && !process.is_paused
    }

    pub(super) fn report_replication(&mut self, host: usize) {
        let offset = Some(self.hosts[host].data.offset);
        let process = self.process_mut(host);
        process.replication.offset = offset;
        process.replication.stream = match (process.upstream, process.unapplied) {
            (Some(_), _) => Stream::Flowing,
            (None, Some(_)) => Stream::Draining,
            (None, None) => Stream::Ended,
        };
        let status = process.replication;
        self.input(host, Input::Replication(status));
    }

    fn pull(&mut self, host: usize) {
        let RoleChange::Replica { master, address, .. } = self.process(host).role else { return };
        let source = address.and_then(|address| self.host_at(address.ip())).filter(|&source| {
            self.hosts[source].process.as_ref().is_some_and(|process| {
                (process.bus.id(), process.role) == (master, RoleChange::Master)
                    && process.allows_sync
            }) && self.network.connects(host, source)
                && !self.is_frozen(source)
        });
        let upstream = source.map(|source| (source, self.hosts[source].life));
        let was_streaming = self.process(host).upstream == upstream;
        if !was_streaming {
            self.end_stream(host);
        }
        let is_draining = !was_streaming && self.process(host).unapplied.is_some();
        let Some(source) = source.filter(|_| !is_draining) else { return };
        let (now, data) = (self.clock(host), self.hosts[source].data);
        let is_applied = !was_streaming || self.rng.u8(..4) > 0;
        let process = self.process_mut(host);
        process.upstream = upstream;
        process.unapplied = (!is_applied).then_some(data);
        process.replication.synced_with = Some(master);
        process.replication.last_contact = now;
        if is_applied {
            process.confirmed_offset = data.offset;
            self.hosts[host].data = data;
            self.ledger.confirm(data);
        }
    }

    pub(super) fn end_stream(&mut self, host: usize) {
        if self.process_mut(host).upstream.take().is_some() {
            let half = self.hosts[host].drain_time / 2;
            let delay = half + self.up_to(half);
            self.schedule_local(host, delay, Local::Drained);
        }
    }

    pub(super) fn finish_draining(&mut self, host: usize) {
        let process = self.process_mut(host);
        if process.upstream.is_none()
            && let Some(data) = process.unapplied.take()
        {
            self.hosts[host].data = data;
            self.report_replication(host);
        }
    }

    /// Has both ends notice the end of each replication link that `is_reset`: master and replica.
    pub(super) fn reset_streams(&mut self, is_reset: impl Fn(usize, usize) -> bool) {
        let link = |replica| Some((self.process(replica).upstream?.0, replica));
        let links = self.running().filter_map(link).filter(|&(a, b)| is_reset(a, b));
        for (master, replica) in links.collect::<Vec<_>>() {
            let delay = millis(1) + self.up_to(self.network.max_delay);
            self.schedule_local(replica, delay, Local::StreamClosed);
            if self.hosts[master].process.is_some() {
                self.schedule_local(master, delay, Local::Input(Input::ReplicaLost));
            }
        }
    }
}
