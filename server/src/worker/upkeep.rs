//! The work that a worker does unasked, in slices short enough for no client to notice.

use std::mem;
use std::time::{Duration, Instant};

use slotwise_protocol::{Slot, SlotSet};
use slotwise_storage::{ExpiredKeys, SnapshotStep, Sweep};

use super::Worker;
use super::commands::Migration;
use super::connection::{Fate, Input};
use super::execution::{Caller, Room};
use crate::node::{ConnectionKey, ShardSet};
use crate::process;

/// How long a chore runs before the worker turns to its clients again.
const SLICE: Duration = Duration::from_micros(250);
/// How soon whatever could not start is tried again.
const RETRY: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
/// While at least one key in this many has expired, sweeping takes a quarter of the worker's time.
const DENSE_EXPIRY: usize = 16;
const KEYS_DROPPED_PER_STEP: usize = 512;

pub struct Upkeep {
    /// When each chore is next due, and the earliest of those times.
    schedule: [Option<Instant>; Chore::ALL.len()],
    next: Instant,
    /// Connections whose next request could not start.
    pub deferred: Vec<ConnectionKey>,
    /// Migrations whose keys could not be deleted yet.
    pub unconcluded: Vec<Migration>,
    /// Slots that went to another node, of which our shard has not been told yet.
    lost_slots: SlotSet,
    snapshot_keys: u64,
    /// DEBUG SET-ACTIVE-EXPIRE.
    pub expires_actively: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Chore {
    Retry,
    AnnounceNewData,
    DropLostSlots,
    Snapshot,
    Expire,
    Evict,
    Compact,
    FreeFlushed,
    TrimTracking,
    LimitClients,
    EachSecond,
}

impl Chore {
    const ALL: [Self; 11] = [
        Self::Retry,
        Self::AnnounceNewData,
        Self::DropLostSlots,
        Self::Snapshot,
        Self::Expire,
        Self::Evict,
        Self::Compact,
        Self::FreeFlushed,
        Self::TrimTracking,
        Self::LimitClients,
        Self::EachSecond,
    ];
}

/// How long until a chore is due again, if it ever is by itself.
type Again = Option<Duration>;

impl Upkeep {
    pub fn new(now: Instant) -> Self {
        Self {
            schedule: Chore::ALL.map(|chore| (chore != Chore::AnnounceNewData).then_some(now)),
            next: now,
            deferred: Vec::new(),
            unconcluded: Vec::new(),
            lost_slots: SlotSet::EMPTY,
            snapshot_keys: 0,
            expires_actively: true,
        }
    }

    /// Whatever could not start may be able to now.
    pub fn retry_at(&mut self, now: Instant) {
        self.plan(Chore::Retry, now);
    }

    pub fn review_limits(&mut self, now: Instant) {
        self.plan(Chore::Evict, now);
    }

    fn plan(&mut self, chore: Chore, at: Instant) {
        let due = self.schedule[chore as usize].get_or_insert(at);
        *due = at.min(*due);
        self.next = self.next.min(at);
    }
}

impl Worker {
    /// Does the chores that are due, and returns when the next one is.
    #[inline]
    pub(super) fn keep_house(&mut self) -> Instant {
        if self.upkeep.next <= self.now {
            self.do_due_chores();
        }
        self.time_out_waiters();
        let Upkeep { deferred, unconcluded, .. } = &self.upkeep;
        if !(self.parked.is_empty() && deferred.is_empty() && unconcluded.is_empty())
            || self.blocking.has_leftovers()
            || self.scripts.has_suspended()
        {
            self.upkeep.plan(Chore::Retry, self.now + RETRY);
        }
        if self.scripts.has_runnable() {
            return self.now;
        }
        self.blocking.next_deadline().map_or(self.upkeep.next, |it| it.min(self.upkeep.next))
    }

    /// The node has got other keys in place of its own, from its master or a file.
    pub fn note_new_data(&mut self) {
        self.upkeep.plan(Chore::AnnounceNewData, self.now);
    }

    /// Starts sending our shard's part of a snapshot that has just been cut.
    pub fn join_snapshot(&mut self) {
        self.upkeep.plan(Chore::Snapshot, self.now);
    }

    /// Drops the keys of slots that went to another node.
    pub fn drop_slots(&mut self, slots: &SlotSet) {
        self.upkeep.lost_slots = self.upkeep.lost_slots.union(slots);
        // Now if at all possible, so that no later command counts them.
        if self.do_chore(Chore::DropLostSlots).is_some() {
            self.upkeep.plan(Chore::DropLostSlots, self.now + RETRY);
        }
    }

    fn do_due_chores(&mut self) {
        self.node.mailbox(self.id).beat(self.now - self.node.started);
        for chore in Chore::ALL {
            if self.upkeep.schedule[chore as usize].take_if(|due| *due <= self.now).is_some() {
                self.upkeep.schedule[chore as usize] = self.do_chore(chore).map(|it| self.now + it);
            }
        }
        let planned = self.upkeep.schedule.iter().flatten().min();
        self.upkeep.next = *planned.expect("some chores always come again");
    }

    fn do_chore(&mut self, chore: Chore) -> Again {
        let on_own_shard: fn(&mut Self) -> Again = match chore {
            Chore::Retry => return self.retry(),
            Chore::LimitClients => {
                self.limit_client_memory();
                return Some(self.tick());
            }
            Chore::AnnounceNewData => |worker| {
                worker.announce_new_data();
                None
            },
            Chore::DropLostSlots => Self::drop_lost_slots,
            Chore::Snapshot => Self::advance_snapshot,
            Chore::Expire => Self::expire,
            Chore::Evict => Self::evict,
            Chore::Compact => |worker| worker.in_slices(|it| it.executor.shard(it.id).compact()),
            Chore::FreeFlushed => {
                |worker| worker.in_slices(|it| it.executor.shard(it.id).free_some())
            }
            Chore::TrimTracking => |worker| worker.in_slices(Self::forget_surplus_read),
            Chore::EachSecond => Self::each_second,
        };
        let own_shard: ShardSet = [self.id].into_iter().collect();
        self.with_locks(&own_shard, on_own_shard).unwrap_or(Some(RETRY))
    }

    fn retry(&mut self) -> Again {
        mem::take(&mut self.upkeep.unconcluded)
            .into_iter()
            .for_each(|it| self.conclude_migration(it));
        self.retry_blocking_leftovers();
        self.retry_parked();
        for key in mem::take(&mut self.upkeep.deferred) {
            if let Some(connection) = self.connections.touch(key) {
                connection.input = Input::Ready;
            }
        }
        None
    }

    fn drop_lost_slots(&mut self) -> Again {
        let lost = mem::take(&mut self.upkeep.lost_slots);
        self.executor.shard(self.id).condemn(&lost);
        for slot in self.executor.shard(self.id).condemned().clone().iter() {
            // It has come back meanwhile.
            if self.executor.gate.admits_keys_of(slot) {
                self.executor.shard(self.id).acquit(slot);
            }
        }
        let may_write = !self.executor.gate.conditions().standing.writes_frozen;
        // CLUSTER RESET answers that the node is empty.
        let (started, slice) =
            (Instant::now(), if lost == SlotSet::FULL { Duration::MAX } else { SLICE });
        while let Some(slot) = self.executor.shard(self.id).condemned().first_from(Slot::FIRST) {
            if !(may_write && self.node.journal.has_room()) {
                return Some(RETRY);
            } else if started.elapsed() >= slice {
                return Some(SLICE * 2);
            }
            if self.executor.keyspace(Caller::default()).thin_slot(slot, KEYS_DROPPED_PER_STEP) {
                self.executor.shard(self.id).acquit(slot);
            }
        }
        None
    }

    fn advance_snapshot(&mut self) -> Again {
        let started = process::thread_time();
        let again = self.sweep_for_snapshot();
        let longest = &mut self.stats.longest_snapshot_step;
        *longest = (process::thread_time() - started).max(*longest);
        again
    }

    fn sweep_for_snapshot(&mut self) -> Again {
        let (started, delay) = (Instant::now(), self.config().rdb_key_save_delay);
        let max_keys = if delay.is_set() { 1 } else { usize::MAX };
        while started.elapsed() < SLICE {
            match self.executor.shard(self.id).advance_snapshot(max_keys) {
                SnapshotStep::Done => return None,
                SnapshotStep::NoRoom => return Some(RETRY),
                SnapshotStep::Taken => self.upkeep.snapshot_keys += 1,
            }
            if let Some(pause) = delay.after_key(self.upkeep.snapshot_keys) {
                return Some(pause);
            }
        }
        Some(Duration::ZERO)
    }

    fn expire(&mut self) -> Again {
        let may_delete = self.executor.gate.expired_keys() == ExpiredKeys::Delete;
        if !(may_delete && self.upkeep.expires_actively && self.node.journal.has_room()) {
            return Some(self.tick());
        }
        let (started, mut total) = (Instant::now(), Sweep::default());
        while started.elapsed() < SLICE {
            let Some(sweep) = self.executor.sweep(self.id) else { return Some(self.tick()) };
            total.examined += sweep.examined;
            total.expired += sweep.expired;
        }
        Some(if total.expired * DENSE_EXPIRY >= total.examined { SLICE * 4 } else { self.tick() })
    }

    fn evict(&mut self) -> Again {
        let is_done = matches!(self.executor.make_room_unasked(), Ok(Room::Enough | Room::Lacking));
        Some(if is_done { self.tick() } else { SLICE * 2 })
    }

    /// Takes steps until one says that there is no more to do.
    fn in_slices(&mut self, step: impl Fn(&mut Self) -> bool) -> Again {
        let started = Instant::now();
        while step(self) {
            if started.elapsed() >= SLICE {
                return Some(SLICE * 2);
            }
        }
        Some(self.tick())
    }

    fn each_second(&mut self) -> Again {
        self.stats.sample_rate(self.now);
        self.executor.shard(self.id).forget_ended_watches();
        self.scripts.engine.refresh();
        self.review_connections();
        Some(SECOND)
    }

    /// Closes idle connections, and has the limits of slow readers checked again.
    fn review_connections(&mut self) {
        let (timeout, mut idle, mut slow) = (self.config().timeout, Vec::new(), Vec::new());
        for (key, connection) in self.connections.iter() {
            let Some(socket) = &connection.socket else { continue };
            let has_requests = connection.fate == Fate::Open
                && connection.input != Input::Exhausted
                && !connection.is_behind;
            let is_waiting = has_requests
                || !connection.replies.is_settled()
                || connection.session.subscriptions.is_some()
                || connection.session.is_monitor
                || !connection.is_client();
            if timeout.is_some_and(|it| self.now - connection.last_active > it) && !is_waiting {
                idle.push(key);
            } else if socket.over_limit_since.is_some() {
                slow.push(key);
            }
        }
        idle.into_iter().for_each(|key| self.kill(key, Fate::Close));
        slow.into_iter().for_each(|key| _ = self.connections.touch(key));
    }

    fn tick(&self) -> Duration {
        SECOND / self.config().hz
    }
}
