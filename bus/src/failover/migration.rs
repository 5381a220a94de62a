//! Replica migration: a master that has lost all its replicas gets one from the best covered.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use tracing::info;

use crate::{Bus, NodeId};

/// Time for the replicas of a promoted master to follow it by themselves.
const DELAY: Duration = Duration::from_secs(5);

/// The replicas of each master that have not failed, smallest ID first.
type Coverage = BTreeMap<NodeId, Vec<NodeId>>;

impl Bus {
    pub(crate) fn migrate_to_an_orphan(&mut self) {
        let master = self.topology.me().role.master();
        if master.is_none_or(|master| self.topology.replicas_of(master).nth(1).is_none()) {
            return self.failover.orphans.clear();
        }
        if let Some(orphan) = self.find_orphan().filter(|_| self.is_the_spare(&self.coverage())) {
            info!("Migrating to master {orphan}, which has no replica");
            self.follow(orphan);
        }
    }

    fn coverage(&self) -> Coverage {
        let mut coverage = Coverage::new();
        for replica in self.topology.nodes().filter(|node| !node.failed) {
            if let Some(master) = replica.role.master() {
                coverage.entry(master).or_default().push(replica.id);
            }
        }
        coverage
    }

    /// Notes since when each master has been an orphan, and returns one that has waited enough.
    fn find_orphan(&mut self) -> Option<NodeId> {
        let orphans = self.topology.select(|node| {
            node.expects_replicas
                && !node.failed
                && node.is_voter()
                && self.topology.replicas_of(node.id).all(|replica| replica.failed)
        });
        let since = |id| self.failover.orphans.get(&id).copied().unwrap_or(self.now);
        self.failover.orphans = orphans.into_iter().map(|id| (id, since(id))).collect();
        let mut orphans = self.failover.orphans.iter();
        orphans.find(|(_, since)| self.now.since(**since) > DELAY).map(|(id, _)| *id)
    }

    /// Every replica works this out alike, so that only one moves.
    fn is_the_spare(&self, coverage: &Coverage) -> bool {
        let Some(master) = self.topology.my_master() else { return false };
        let is_sound =
            |id| self.topology.get(id).is_some_and(|node| node.is_master() && !node.failed);
        let donors = coverage.iter().filter(|(id, replicas)| is_sound(**id) && replicas.len() > 1);
        let best = donors.map(|(_, replicas)| replicas).min_by_key(|it| (Reverse(it.len()), it[0]));
        let staying =
            self.topology.replicas_of(master.id).filter(|it| it.is_reachable()).count() - 1;
        self.settings.allow_replica_migration
            && self.state.is_up()
            && staying >= self.settings.migration_barrier
            && best.is_some_and(|replicas| replicas[0] == self.id())
    }
}
