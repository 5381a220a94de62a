//! Our replicas: taking them on, feeding them the stream, and dropping those that fall behind.

mod full_sync;
mod link;
mod wait;

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

pub use self::wait::{Goal, Waiter};
use super::Journal;
use super::history::History;
use super::persistence::MAX_READ_AHEAD_BYTES;
use crate::config::Config;
use crate::node::Endpoints;
use crate::runtime::{self, Handover, Stream, net};

const KEEPALIVE: Duration = Duration::from_secs(1);

/// What a replica says about itself before it asks for the stream.
#[derive(Clone, Debug, Default)]
pub struct ReplicaGreeting {
    pub host: Option<String>,
    pub port: u16,
    /// It can take a snapshot of unknown length.
    pub takes_eof_mark: bool,
    /// It can resume a stream under a new name.
    pub takes_new_id: bool,
    /// It is a backup tool.
    pub wants_only_snapshot: bool,
    pub request: SyncRequest,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum SyncRequest {
    /// SYNC, whose sender neither resumes nor acknowledges.
    #[default]
    Legacy,
    /// Offsets in PSYNC count from one.
    Psync { id: String, next_offset: i64 },
}

pub struct Replicas {
    /// By client ID. Removing one closes its link.
    pub all: BTreeMap<u64, Replica>,
    waiters: Vec<Waiter>,
    /// The restart guard can forbid it.
    may_sync: bool,
    /// The offset at which the log last asked for acknowledgements.
    acks_requested_at: Option<u64>,
    last_ping: Instant,
    last_keepalive: Instant,
    /// When the backlog was last of use to anyone.
    last_needed: Instant,
    pub stats: SyncStats,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SyncStats {
    pub full: u64,
    pub partial: u64,
    pub partial_refused: u64,
    pub cut_off: u64,
}

pub struct Replica {
    pub endpoints: Endpoints,
    pub greeting: ReplicaGreeting,
    pub phase: Phase,
    pub attached: Instant,
    /// `None` until it has spoken. Offset 0 stands for all that was written before the log began.
    pub acked_offset: Option<u64>,
    /// How much it has said is in its append-only file.
    synced_offset: Option<u64>,
    pub last_heard: Instant,
    /// All that goes before the stream.
    preface: VecDeque<Part>,
    stream: VecDeque<Bytes>,
    /// The offset from which it is owed the stream, once that is known.
    stream_from: Option<u64>,
    pub unsent_bytes: usize,
    read_ahead_bytes: usize,
    over_limit_since: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    AwaitingCut,
    AwaitingFile,
    Receiving,
    /// It finds the end of a snapshot of unknown length by the last bytes that it reads, so
    /// nothing may follow them until it has answered.
    AwaitingFirstAck,
    Online,
}

enum Part {
    Bytes(Bytes),
    /// Part of a snapshot that we read unhurried, so it does not count against the replica.
    ReadAhead(Bytes),
    File(Arc<File>, u64),
    /// The snapshot is out, and the replica moves on to this phase.
    End(Phase),
}

impl Replicas {
    pub fn new(may_sync: bool) -> Self {
        let now = Instant::now();
        Self {
            all: BTreeMap::new(),
            waiters: Vec::new(),
            may_sync,
            acks_requested_at: None,
            last_ping: now,
            last_keepalive: now,
            last_needed: now,
            stats: SyncStats::default(),
        }
    }

    /// Queues the bytes of the stream that start at `offset`.
    pub fn feed(&mut self, offset: u64, bytes: &Bytes, config: &Config) {
        for replica in self.all.values_mut() {
            let Some(from) = replica.stream_from else { continue };
            let owed = bytes.slice((from.saturating_sub(offset) as usize).min(bytes.len())..);
            if !owed.is_empty() {
                replica.unsent_bytes += owed.len();
                replica.stream.push_back(owed);
            }
        }
        self.enforce_limits(config);
    }

    pub fn disconnect_all(&mut self, reason: &str) {
        self.disconnect_if(reason, |_| true);
        (self.last_needed, self.acks_requested_at) = (Instant::now(), None);
    }

    /// Returns how many there were.
    pub fn disconnect_if(
        &mut self,
        reason: &str,
        mut is_doomed: impl FnMut(&mut Replica) -> bool,
    ) -> usize {
        let doomed = self.all.extract_if(.., |_, replica| is_doomed(replica));
        doomed.inspect(|(_, it)| tracing::info!("Dropping replica {}: {reason}", it.name())).count()
    }

    /// How many replicas count for `min-replicas-to-write`, if that is in force.
    pub fn keeping_up(&self, config: &Config) -> Option<usize> {
        let max_lag = config.min_replicas_max_lag.filter(|_| config.min_replicas_to_write > 0)?;
        let keeps_up = |it: &&Replica| it.is_online() && it.lag_s() <= max_lag.as_secs();
        Some(self.all.values().filter(keeps_up).count())
    }

    fn enforce_limits(&mut self, config: &Config) {
        let (mut limit, now) = (config.client_output_buffer_limit.replica, Instant::now());
        // A partial resync may queue the whole backlog at once.
        limit.hard_bytes = limit.hard_bytes.map(|bytes| bytes.max(config.repl_backlog_size));
        let is_over =
            |it: &mut Replica| limit.is_exceeded(it.unsent_bytes, &mut it.over_limit_since, now);
        self.stats.cut_off +=
            self.disconnect_if("it is over client-output-buffer-limit", is_over) as u64;
    }

    /// While a replica waits for its snapshot, empty lines tell it that we are alive.
    fn keep_alive(&mut self) {
        for replica in self.all.values_mut() {
            if matches!(replica.phase, Phase::AwaitingCut | Phase::AwaitingFile) {
                replica.queue("\n");
            }
        }
    }
}

impl Replica {
    pub fn host(&self) -> String {
        self.greeting.host.clone().unwrap_or_else(|| self.endpoints.remote.ip().to_string())
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::AwaitingFirstAck | Phase::Online)
    }

    pub fn lag_s(&self) -> u64 {
        self.last_heard.elapsed().as_secs()
    }

    fn name(&self) -> String {
        format!("{}:{}", self.host(), self.greeting.port)
    }

    fn queue(&mut self, bytes: impl Into<Bytes>) {
        let bytes = bytes.into();
        self.unsent_bytes += bytes.len();
        self.preface.push_back(Part::Bytes(bytes));
    }

    /// The sweep waits for a slow replica. Only what writes force out beyond that is its fault.
    fn queue_snapshot(&mut self, part: Bytes) {
        if self.read_ahead_bytes >= MAX_READ_AHEAD_BYTES {
            return self.queue(part);
        }
        self.read_ahead_bytes += part.len();
        self.preface.push_back(Part::ReadAhead(part));
    }

    /// Returns whether the backlog has all that the replica lacks.
    fn try_resume(&mut self, history: &History) -> bool {
        let SyncRequest::Psync { id, next_offset } = &self.greeting.request else { return false };
        let offset = next_offset.checked_sub(1).and_then(|offset| u64::try_from(offset).ok());
        let Some(missed) = offset.and_then(|offset| history.since(id, offset)) else {
            return false;
        };
        tracing::info!("Replica {} resumes, {} bytes behind", self.name(), missed.len());
        let new_id =
            if self.greeting.takes_new_id { format!(" {}", history.id) } else { "".into() };
        self.queue(format!("+CONTINUE{new_id}\r\n"));
        self.queue(missed);
        (self.phase, self.stream_from) = (Phase::Online, Some(history.offset));
        true
    }
}

impl Journal {
    /// Takes over a client that has sent SYNC or PSYNC.
    pub fn attach_replica(
        &'static self,
        endpoints: Endpoints,
        socket: Handover,
        greeting: ReplicaGreeting,
    ) {
        if let Err(error) = self.check_may_sync() {
            let refuse = async move {
                net::send(&mut Stream::taken_over(socket).await?, error.as_bytes(), KEEPALIVE).await
            };
            let refuse = async move { _ = refuse.await };
            return drop(runtime::spawn(refuse).detach());
        }
        if self.is_master() {
            self.history.borrow_mut().start_keeping();
            self.set_recording(true);
        }
        let now = Instant::now();
        let mut replica = Replica {
            endpoints,
            greeting,
            phase: Phase::AwaitingCut,
            attached: now,
            acked_offset: None,
            synced_offset: None,
            last_heard: now,
            preface: VecDeque::new(),
            stream: VecDeque::new(),
            stream_from: None,
            unsent_bytes: 0,
            read_ahead_bytes: 0,
            over_limit_since: None,
        };
        let mut replicas = self.replicas.borrow_mut();
        if replica.try_resume(&self.history.borrow()) {
            replicas.stats.partial += 1;
        } else {
            tracing::info!("Replica {} needs a full sync", replica.name());
            let had_data =
                matches!(&replica.greeting.request, SyncRequest::Psync { id, .. } if id != "?");
            replicas.stats.partial_refused += u64::from(had_data);
            replicas.stats.full += 1;
        }
        replicas.all.insert(endpoints.id, replica);
        drop(replicas);
        runtime::spawn(self.serve_replica(endpoints.id, socket)).detach();
        self.start_full_sync_if_due();
    }

    pub fn allow_sync(&self, allowed: bool) {
        self.replicas.borrow_mut().may_sync = allowed;
    }

    /// Replicas take each error as "try again later".
    fn check_may_sync(&self) -> Result<(), &'static str> {
        if self.is_handing_over() {
            Err("-NOMASTERLINK Can't SYNC while failing over\r\n")
        } else if self.upstream.borrow().as_ref().is_some_and(|upstream| !upstream.is_streaming()) {
            Err("-NOMASTERLINK Can't SYNC while not connected with my master\r\n")
        } else if !self.replicas.borrow().may_sync || !self.has_whole_data() {
            Err("-LOADING Can't SYNC until this node knows that no replica is ahead of it\r\n")
        } else {
            Ok(())
        }
    }

    pub(super) fn tend_replicas(&self, now: Instant) {
        self.answer_waiters();
        let (config, mut replicas) = (self.node.config(), self.replicas.borrow_mut());
        replicas.enforce_limits(&config);
        replicas.disconnect_if("it has been silent for repl-timeout", |replica| {
            let acknowledges = replica.greeting.request != SyncRequest::Legacy;
            replica.is_online() && acknowledges && now - replica.last_heard > config.repl_timeout
        });
        if now - replicas.last_keepalive >= KEEPALIVE {
            replicas.last_keepalive = now;
            replicas.keep_alive();
        }
        if !replicas.all.is_empty() {
            replicas.last_needed = now;
            if now - replicas.last_ping >= config.repl_ping_replica_period && self.may_chatter() {
                replicas.last_ping = now;
                self.node.journal.append(net::encoded(&["PING"]));
            }
        } else if self.may_append()
            && self.history.borrow().is_kept()
            && config.repl_backlog_ttl.is_some_and(|it| now - replicas.last_needed > it)
        {
            tracing::info!("No replica has come for repl-backlog-ttl, so the backlog is freed");
            self.history.replace_with(|history| History::unrelated(history.offset));
            self.review_recording();
        }
    }

    /// A shutdown's final snapshot must be at the stream's end, or the replicas would be ahead of it.
    fn may_chatter(&self) -> bool {
        self.may_append() && !self.is_shutting_down()
    }

    /// Whether the journal may put a command of its own in the stream.
    fn may_append(&self) -> bool {
        self.is_master() && self.node.journal.is_recording() && !self.freezes.get().failover
    }
}
