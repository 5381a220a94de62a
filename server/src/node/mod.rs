//! What the threads of a node share. None of it is written for each command.

mod barred_keys;
mod blocked;
mod clients;
mod conditions;
mod directory;
mod ledger;
mod listeners;
mod long_scripts;
mod mailbox;
mod monitors;
mod pushes;
mod shards;
mod slow_log;
mod subscribers;
mod ticket;
mod trackers;

use std::sync::Arc;
use std::time::Instant;
use std::{io, iter};

use parking_lot::Mutex;
use slotwise_scripting::Registry;
use slotwise_storage::KeyHasher;

use self::barred_keys::BarredKeys;
pub use self::blocked::{ReadyKey, Waiter};
pub use self::clients::{
    ClientFilter, ClientKind, ClientState, ClientView, Endpoints, Labels, SocketName,
};
pub use self::conditions::{
    Conditions, Loading, Pause, PauseScope, ROLE_CHANGED, Role, Standing, WriteRefusal,
};
use self::directory::Directory;
pub use self::ledger::Account;
pub use self::listeners::{ListenError, Listeners, Transport, listen};
use self::long_scripts::LongScripts;
pub use self::long_scripts::{LongScript, ScriptState};
pub use self::mailbox::{ClientMemory, Mail, Mailbox};
use self::monitors::Monitors;
pub use self::pushes::Postage;
use self::pushes::Pushes;
pub use self::shards::{Locks, Partition, ShardSet, SharedShards, WorkerId};
pub use self::slow_log::SlowCommand;
use self::slow_log::SlowLog;
pub use self::subscribers::{ByTopic, Delivery, Subscribers};
pub use self::ticket::{Address, ConnectionKey, Ticket};
pub use self::trackers::{Readers, Tracker, Trackers};
use crate::acceptor::Acceptor;
use crate::access::Access;
use crate::cluster::BusHandle;
use crate::config::Config;
use crate::diagnostics::Diagnostics;
use crate::journal::JournalHandle;
use crate::tls::Tls;
use crate::worker::Worker;

/// A node lasts as long as its process, so threads hold it as `&'static Node`.
pub struct Node {
    pub hasher: KeyHasher,
    pub shards: SharedShards,
    /// The keys that MIGRATE has sent off and not yet heard back about.
    pub in_flight: BarredKeys,
    /// The keys of scripts that have let go of their locks before their end.
    pub half_written: BarredKeys,
    pub programs: Arc<Registry>,
    pub long_scripts: LongScripts,
    pub clients: Directory,
    pub subscribers: Subscribers,
    pub access: Access,
    pub diagnostics: Diagnostics,
    pub trackers: Trackers,
    pub monitors: Monitors,
    pub pushes: Pushes,
    pub slow_log: Mutex<SlowLog>,
    pub journal: JournalHandle,
    /// Present in cluster mode.
    pub bus: Option<BusHandle>,
    pub run_id: String,
    pub started: Instant,
    pub listeners: Mutex<Listeners>,
    pub acceptor: Acceptor,
    tls: Mutex<Tls>,
    mailboxes: Box<[Mailbox]>,
    conditions: Mutex<Conditions>,
}

impl Node {
    pub fn new(
        config: Config,
        access: Access,
        listeners: Listeners,
        tls: Tls,
        workers: usize,
        journal: JournalHandle,
        bus: Option<BusHandle>,
    ) -> io::Result<&'static Self> {
        let (hasher, programs) = (KeyHasher::random(), Arc::new(Registry::default()));
        programs.set_memory_limit(config.script_memory_limit);
        Ok(Box::leak(Box::new(Self {
            shards: SharedShards::new(workers, &hasher),
            hasher,
            in_flight: BarredKeys::default(),
            half_written: BarredKeys::default(),
            programs,
            long_scripts: LongScripts::default(),
            clients: Directory::default(),
            subscribers: Subscribers::default(),
            access,
            diagnostics: Diagnostics::default(),
            trackers: Trackers::default(),
            monitors: Monitors::default(),
            pushes: Pushes::default(),
            slow_log: Mutex::default(),
            journal,
            bus,
            run_id: random_id(),
            started: Instant::now(),
            listeners: Mutex::new(listeners),
            acceptor: Acceptor::new()?,
            tls: Mutex::new(tls),
            mailboxes: iter::repeat_with(Mailbox::new).take(workers).collect::<Result<_, _>>()?,
            conditions: Mutex::new(Conditions::at_start(config)),
        })))
    }

    pub fn workers(&self) -> impl ExactSizeIterator<Item = WorkerId> + use<> {
        self.shards.owners()
    }

    pub fn mailbox(&self, worker: WorkerId) -> &Mailbox {
        &self.mailboxes[worker.index()]
    }

    pub fn client_count(&self) -> usize {
        self.mailboxes.iter().map(Mailbox::clients).sum()
    }

    /// Has one worker run `errand` between two commands, after all that was sent to it before.
    pub fn visit(&self, worker: WorkerId, errand: impl FnOnce(&mut Worker) + Send + 'static) {
        self.mailbox(worker).send(Mail::Errand(Box::new(errand)));
    }

    /// Has every worker run `errand`. The last one to do so passes all their results to `then`.
    pub fn visit_all<T: Send + 'static>(
        &self,
        errand: impl Fn(&mut Worker) -> T + Send + Sync + 'static,
        then: impl FnOnce(Vec<T>) + Send + 'static,
    ) {
        let shared = Arc::new((errand, Mutex::new((Vec::new(), then))));
        for (worker, shared) in self.workers().zip(iter::repeat_n(shared, self.mailboxes.len())) {
            self.visit(worker, move |worker| {
                let result = shared.0(worker);
                shared.1.lock().0.push(result);
                if let Some((_, gathered)) = Arc::into_inner(shared) {
                    let (results, then) = gathered.into_inner();
                    then(results);
                }
            });
        }
    }

    /// The latest conditions. Workers keep a copy of their own.
    pub fn conditions(&self) -> Conditions {
        self.conditions.lock().clone()
    }

    pub fn config(&self) -> Arc<Config> {
        self.conditions.lock().config.clone()
    }

    pub fn tls(&self) -> Tls {
        self.tls.lock().clone()
    }

    pub fn replace_tls(&self, tls: Tls) {
        *self.tls.lock() = tls;
    }

    /// Changes the conditions. Workers go on as before until [`publish`](Self::publish).
    pub fn amend<T>(&self, change: impl FnOnce(&mut Conditions) -> T) -> T {
        change(&mut self.conditions.lock())
    }

    /// Runs `then` once every worker has adopted the latest conditions, and no script that began
    /// under earlier ones is still running.
    pub fn publish(&self, then: impl FnOnce() + Send + 'static) {
        let fence = Arc::new(Fence(Mutex::new(Some(then))));
        for (worker, fence) in self.workers().zip(iter::repeat_n(fence, self.mailboxes.len())) {
            self.visit(worker, move |worker| worker.adopt_conditions(fence));
        }
    }
}

/// Runs its function when it is dropped.
struct Fence<F: FnOnce()>(Mutex<Option<F>>);

impl<F: FnOnce()> Drop for Fence<F> {
    fn drop(&mut self) {
        self.0.get_mut().take().into_iter().for_each(|then| then());
    }
}

/// Forty hexadecimal digits, as in a run ID or a replication ID.
pub fn random_id() -> String {
    random_bytes::<20>().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// From the kernel, so that nodes which start in the same instant still differ.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty())
        .expect("every kernel with io_uring has getrandom");
    bytes
}
