//! The journal thread: the write log, and all that moves data to disks and to other nodes.
//!
//! Its tasks share one [`Journal`]. They borrow its parts only between two awaits, and wait for one
//! another on its one [`Signal`]. Changes of role take several steps, so they run
//! [in turn](Journal::in_turn).

pub mod aof;
mod export;
mod handle;
mod handover;
mod history;
mod master;
mod meaning;
mod migration;
mod persistence;
mod replicas;
mod reports;
mod role;
mod shutdown;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_lite::future::BoxedLocal;

use self::aof::Aof;
use self::export::Exports;
use self::handle::Mail;
pub use self::handle::{JournalHandle, JournalInbox, channel};
pub use self::handover::Handover;
use self::handover::HandoverState;
use self::history::{History, Reorder};
use self::master::Upstream;
use self::migration::MigrationLinks;
pub use self::migration::{Delivered, Shipment};
use self::persistence::Persistence;
pub use self::persistence::{Reload, SaveMode};
use self::replicas::Replicas;
pub use self::replicas::{Goal, ReplicaGreeting, SyncRequest, Waiter};
use self::role::Freezes;
use self::shutdown::ShutdownAttempts;
pub use self::shutdown::{FinalSave, Shutdown, exit};
use crate::node::{Account, Loading, Node, Ticket};
use crate::runtime::{self, Pacer, Signal};

const TICK: Duration = Duration::from_millis(100);

pub struct Journal {
    node: &'static Node,
    changed: Signal,
    turns: RefCell<VecDeque<BoxedLocal<()>>>,
    history: RefCell<History>,
    /// Present on a replica.
    upstream: RefCell<Option<Upstream>>,
    /// A cluster node hears its role from the bus, shortly after it starts.
    knows_role: Cell<bool>,
    loading: Cell<Option<Loading>>,
    freezes: Cell<Freezes>,
    handover: Cell<HandoverState>,
    shutdown_attempts: RefCell<ShutdownAttempts>,
    replicas: RefCell<Replicas>,
    persistence: RefCell<Persistence>,
    aof: RefCell<Aof>,
    migration_links: RefCell<MigrationLinks>,
    exports: RefCell<Exports>,
}

/// The whole life of the journal thread.
pub async fn run(node: &'static Node, inbox: JournalInbox) {
    let journal: &Journal = Box::leak(Box::new(Journal {
        node,
        changed: Signal::default(),
        turns: RefCell::default(),
        history: RefCell::new(History::unrelated(0)),
        upstream: RefCell::default(),
        knows_role: Cell::new(false),
        loading: Cell::new(node.conditions().standing.loading),
        freezes: Cell::default(),
        handover: Cell::default(),
        shutdown_attempts: RefCell::default(),
        replicas: RefCell::new(Replicas::new(node.bus.is_none())),
        persistence: RefCell::default(),
        aof: RefCell::new(Aof::new(node)),
        migration_links: RefCell::default(),
        exports: RefCell::default(),
    }));
    if node.bus.is_none() {
        journal.take_configured_role();
    }
    runtime::spawn(journal.take_turns()).detach();
    runtime::spawn(journal.load_at_start()).detach();
    runtime::spawn(journal.tick()).detach();
    journal.read_mail(inbox).await;
}

impl Journal {
    /// The settings have changed. Answers OK once they are in force everywhere.
    pub fn reconfigure(&'static self, ticket: Ticket) {
        let confirm = move || {
            self.review_aof();
            self.refresh_standing();
            let node = self.node;
            node.publish(move || ticket.answer(node, |reply| reply.ok()));
        };
        if !self.is_aof_switch_due() {
            return confirm();
        }
        self.in_turn(async move {
            self.switch_aof().await;
            confirm();
        });
    }

    pub fn rewrite_config(&'static self, ticket: Ticket) {
        self.in_turn(async move {
            let config = self.node.config();
            let rewritten = glommio::executor().spawn_blocking(move || config.rewrite()).await;
            ticket.answer(self.node, |reply| match rewritten {
                Ok(()) => reply.ok(),
                Err(error) => reply.error(error),
            });
        });
    }

    /// Runs `work` once all that was passed here before has finished. It must not take long.
    fn in_turn(&self, work: impl Future<Output = ()> + 'static) {
        self.turns.borrow_mut().push_back(Box::pin(work));
        self.changed.notify();
    }

    async fn take_turns(&self) {
        loop {
            self.changed.until_some(|| self.turns.borrow_mut().pop_front()).await.await;
        }
    }

    async fn read_mail(&'static self, inbox: JournalInbox) {
        let (mut reorder, mut pacer) = (Reorder::default(), Pacer::default());
        let meters = &self.node.journal.meters;
        while let Ok(first) = inbox.0.recv_async().await {
            for mail in [first].into_iter().chain(inbox.0.drain()) {
                match mail {
                    Mail::Chunk(offset, chunk) => reorder.insert(offset, chunk),
                    Mail::Applied(offset) => meters.offset.store(offset, Relaxed),
                    Mail::Errand(errand) => {
                        self.take_chunks(&mut reorder);
                        errand(self);
                    }
                }
            }
            self.take_chunks(&mut reorder);
            self.changed.notify();
            // The links get their turn before the next batch.
            futures_lite::future::yield_now().await;
            if !inbox.0.is_empty() {
                pacer.step().await;
            }
        }
    }

    fn take_chunks(&self, reorder: &mut Reorder) {
        let run = reorder.take_from(self.history.borrow().offset);
        if !run.is_empty() {
            self.node.journal.meters.queued_log_bytes.fetch_sub(run.len(), Relaxed);
            self.extend_stream(run.into());
        }
    }

    /// Adds the next bytes of the stream, ours or our master's, to all that keep or read it.
    fn extend_stream(&self, bytes: Bytes) {
        let (config, mut history) = (self.node.config(), self.history.borrow_mut());
        self.replicas.borrow_mut().feed(history.offset, &bytes, &config);
        self.aof.borrow_mut().feed(history.offset, &bytes, history.db);
        self.exports.borrow_mut().feed(history.offset, &bytes, &config);
        history.append(&bytes, config.repl_backlog_size);
        self.changed.notify();
    }

    /// Whether the data, the history and the offset are all at the same point.
    fn is_drained(&self) -> bool {
        self.node.journal.offset() == self.history.borrow().offset
    }

    /// The stream must be drained.
    fn replace_history(&self, history: History) {
        self.node.journal.meters.offset.store(history.offset, Relaxed);
        self.history.replace(history);
        self.replicas.borrow_mut().disconnect_all("our data is of another stream now");
        self.exports.borrow_mut().note_new_data();
        self.review_aof();
        self.changed.notify();
    }

    async fn tick(&'static self) {
        let mut backlog = Account::default();
        loop {
            runtime::sleep(TICK).await;
            let now = Instant::now();
            backlog.report(self.history.borrow().backlog_len(), &self.node.shards.ledger);
            self.tend_replicas(now);
            self.stop_needless_recording();
            self.start_snapshot_if_due();
            self.migration_links.borrow_mut().close_idle(now);
            self.update_standing();
            self.changed.notify();
        }
    }
}
