//! Whether the cluster is up, as this node sees it.

use std::time::Duration;

use slotwise_protocol::{Slot, UnixMillis};
use tracing::{info, warn};

use crate::Bus;

/// Time for a restarted master to hear that it has been replaced.
const START_DELAY: Duration = Duration::from_secs(2);
const MIN_REJOIN_DELAY: Duration = Duration::from_millis(500);
const MAX_REJOIN_DELAY: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct State {
    up: bool,
    has_majority: bool,
    started_at: UnixMillis,
    last_in_minority: Option<UnixMillis>,
}

impl State {
    pub fn new(now: UnixMillis) -> Self {
        Self { up: false, has_majority: false, started_at: now, last_in_minority: None }
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    pub fn has_majority(&self) -> bool {
        self.has_majority
    }

    pub fn name(&self) -> &'static str {
        if self.up { "ok" } else { "fail" }
    }
}

impl Bus {
    pub(crate) fn update_state(&mut self) {
        let (mut voters, mut reachable, mut covered) = (0, 0, 0);
        for voter in self.topology.voters() {
            voters += 1;
            reachable += usize::from(voter.is_reachable());
            covered += if voter.failed { 0 } else { voter.slot_count() };
        }
        let has_majority = reachable > voters / 2;
        self.state.has_majority = has_majority;
        if voters > 0 && !has_majority {
            self.state.last_in_minority = Some(self.now);
        }
        let up = has_majority
            && (covered == Slot::COUNT || !self.settings.require_full_coverage)
            && self.guard.is_open()
            && (self.state.up || !self.must_wait_for_news());
        if up != self.state.up {
            self.state.up = up;
            self.table_is_stale = true;
            if up {
                info!("Cluster state changed: ok");
            } else {
                warn!("Cluster state changed: fail");
            }
        }
    }

    /// A master that has been out of touch may have been replaced, and must not take writes yet.
    pub(crate) fn must_wait_for_news(&self) -> bool {
        let rejoin_delay = self.settings.node_timeout.clamp(MIN_REJOIN_DELAY, MAX_REJOIN_DELAY);
        let has_just_started = self.now.since(self.state.started_at) < START_DELAY;
        let has_just_rejoined =
            self.state.last_in_minority.is_some_and(|at| self.now.since(at) < rejoin_delay);
        self.topology.me().is_master() && (has_just_started || has_just_rejoined)
    }
}
