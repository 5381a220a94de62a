//! A worker's loop. One turn takes in all that has arrived, runs it, and sends all the replies.

use std::io;
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::Worker;
use super::execution::Group;
use crate::node::{Node, WorkerId};
use crate::ring::{Completion, Receipt, Repeat, Ring, Token};

/// After accepting fails, as it does while the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Turns {
    worker: Worker,
    ring: Ring,
    completions: Vec<Completion>,
    listeners: Vec<Listener>,
}

struct Listener {
    socket: TcpListener,
    /// When to start accepting, unless the ring is doing so.
    resume_at: Option<Instant>,
}

impl Turns {
    /// Must be called on the worker's own thread. Whichever worker has the `listeners` accepts
    /// for all.
    pub fn new(id: WorkerId, node: &'static Node, listeners: Vec<TcpListener>) -> io::Result<Self> {
        let (worker, mut ring) = (Worker::new(id, node), Ring::new()?);
        ring.watch_readable(node.mailbox(id).doorbell());
        let listener = |socket| Listener { socket, resume_at: Some(worker.now) };
        let listeners = listeners.into_iter().map(listener).collect();
        Ok(Self { worker, ring, completions: Vec::new(), listeners })
    }

    /// A worker sleeps in its own ring and nowhere else, and keeps its own deadlines: glommio,
    /// asked to wait for a foreign ring, wakes late or never.
    pub async fn run(mut self) {
        loop {
            self.take_turn();
            glommio::yield_if_needed().await;
        }
    }

    fn take_turn(&mut self) {
        let worker = &mut self.worker;
        worker.now = Instant::now();
        worker.executor.begin_turn(worker.scripts.has_suspended());
        worker.read_mail();
        self.ring.reap(&mut self.completions);
        self.serve_arrivals();
        self.settle_completions();

        let worker = &mut self.worker;
        if worker.scripts.has_suspended() {
            worker.resume_scripts();
        }
        worker.serve_backlogs();
        let deadline = worker.keep_house();
        worker.outbox.post(worker.node);
        worker.attend_to_sockets(&mut self.ring);
        self.resume_accepting();
        self.wait_until(deadline);
    }

    fn serve_arrivals(&mut self) {
        let mut group = Group::default();
        for completion in &self.completions {
            if let Completion::Received(token, Receipt::Bytes(bytes), _) = completion {
                self.worker.receive((*token).into(), bytes, &mut group);
            }
        }
        self.worker.execute(&mut group);
    }

    fn settle_completions(&mut self) {
        let Self { worker, ring, completions, listeners } = self;
        for completion in completions.drain(..) {
            match completion {
                Completion::Received(token, receipt, repeat) => {
                    if repeat == Repeat::Ended {
                        worker.receiving_ended(token.into(), &receipt);
                    }
                    if let Receipt::Bytes(lease) = receipt {
                        ring.give_back(lease);
                    }
                }
                Completion::Sent(token, result, outgoing) => {
                    worker.sending_ended(token.into(), result, outgoing, ring);
                }
                Completion::Accepted(token, result, repeat) => {
                    let pause = if result.is_ok() { Duration::ZERO } else { ACCEPT_PAUSE };
                    match result {
                        Ok(stream) => worker.assign(stream),
                        Err(error) => tracing::warn!("Cannot accept a client: {error}"),
                    }
                    if repeat == Repeat::Ended {
                        listeners[token as usize].resume_at = Some(worker.now + pause);
                    }
                }
                Completion::Readable(Repeat::Continues) => {}
                Completion::Readable(Repeat::Ended) => {
                    ring.watch_readable(worker.node.mailbox(worker.id).doorbell());
                }
            }
        }
    }

    fn resume_accepting(&mut self) {
        for (token, listener) in self.listeners.iter_mut().enumerate() {
            if listener.resume_at.take_if(|at| *at <= self.worker.now).is_some() {
                self.ring.accept(token as Token, listener.socket.as_fd());
            }
        }
    }

    fn wait_until(&mut self, deadline: Instant) {
        let Self { worker, ring, .. } = self;
        // Sends complete at once, so a turn that has any does not sleep and need not be woken.
        if ring.has_queued_entries() || !worker.connections.touched.is_empty() {
            return ring.submit();
        }
        let patience = deadline.saturating_duration_since(worker.now);
        worker.node.mailbox(worker.id).sleep(patience, |patience| ring.wait(patience));
    }
}
