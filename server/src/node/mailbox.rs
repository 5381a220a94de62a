//! How other threads reach a worker.

use std::io;
use std::iter::Sum;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};

use crate::worker::{Batch, Worker};

pub enum Mail {
    Batch(Box<Batch>),
    Errand(Box<dyn FnOnce(&mut Worker) + Send>),
}

/// The channel needs no bound of its own: a connection sends nothing more until its last requests
/// are answered, and publishers wait while many messages are on their way.
#[repr(align(128))]
pub struct Mailbox {
    sender: Sender<Mail>,
    receiver: Receiver<Mail>,
    /// An eventfd that the worker's ring watches.
    doorbell: OwnedFd,
    asleep: AtomicBool,
    clients: AtomicUsize,
    /// The node's uptime when the worker last showed that it is not stuck.
    heartbeat_ms: AtomicU64,
    client_memory: Mutex<ClientMemory>,
}

/// The buffers of some clients, as `maxmemory-clients` counts them.
#[derive(Clone, Copy, Default)]
pub struct ClientMemory {
    pub total_bytes: usize,
    /// Of the largest one that may be closed.
    pub largest_bytes: usize,
}

impl Sum for ClientMemory {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            total_bytes: sum.total_bytes + part.total_bytes,
            largest_bytes: sum.largest_bytes.max(part.largest_bytes),
        })
    }
}

impl Mailbox {
    pub(super) fn new() -> io::Result<Self> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        let doorbell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let (asleep, clients, heartbeat_ms, client_memory) = Default::default();
        Ok(Self { sender, receiver, doorbell, asleep, clients, heartbeat_ms, client_memory })
    }

    /// Costs a system call only if the worker sleeps.
    pub fn send(&self, mail: Mail) {
        self.sender.send(mail).expect("the mailbox holds its own receiver");
        // Pairs with the fence in `sleep`: either we see the flag, or the worker sees the mail.
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            rustix::io::write(&self.doorbell, &1_u64.to_ne_bytes()).expect("the count has room");
        }
    }

    /// The mail that is here now. What arrives meanwhile waits, so a flood cannot starve sockets.
    pub fn take(&self) -> impl Iterator<Item = Mail> {
        self.receiver.try_iter().take(self.receiver.len())
    }

    /// Runs `wait` with its `patience`, or with none if there is mail. New mail rings the doorbell.
    pub fn sleep(&self, patience: Duration, wait: impl FnOnce(Duration)) {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        wait(if self.receiver.is_empty() { patience } else { Duration::ZERO });
        self.asleep.store(false, Relaxed);
    }

    #[inline]
    pub fn is_asleep(&self) -> bool {
        self.asleep.load(Relaxed)
    }

    pub fn has_mail(&self) -> bool {
        !self.receiver.is_empty()
    }

    pub fn doorbell(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }

    /// How many connections the worker has or is about to get.
    pub fn clients(&self) -> usize {
        self.clients.load(Relaxed)
    }

    pub fn client_joins(&self) {
        self.clients.fetch_add(1, Relaxed);
    }

    pub fn client_leaves(&self) {
        self.clients.fetch_sub(1, Relaxed);
    }

    pub fn client_memory(&self) -> ClientMemory {
        *self.client_memory.lock()
    }

    pub fn report_client_memory(&self, memory: ClientMemory) {
        *self.client_memory.lock() = memory;
    }

    pub fn beat(&self, uptime: Duration) {
        self.heartbeat_ms.store(uptime.as_millis() as u64, Relaxed);
    }

    pub fn last_beat(&self) -> Duration {
        Duration::from_millis(self.heartbeat_ms.load(Relaxed))
    }
}
