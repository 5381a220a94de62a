//! A worker's loop. One turn takes in all that has arrived, runs it, and sends all the replies.

use std::io;
use std::time::{Duration, Instant};

use super::Worker;
use super::execution::Group;
use crate::node::{Node, WorkerId};
use crate::ring::{Completion, Receipt, Repeat, Ring};

pub struct Turns {
    worker: Worker,
    ring: Ring,
    completions: Vec<Completion>,
    /// How long an idle worker looks for work before it sleeps.
    spin: Duration,
}

impl Turns {
    /// Must be called on the worker's own thread.
    pub fn new(id: WorkerId, node: &'static Node, spin: Duration) -> io::Result<Self> {
        let (worker, mut ring) = (Worker::new(id, node), Ring::new()?);
        ring.watch_readable(node.mailbox(id).doorbell());
        Ok(Self { worker, ring, completions: Vec::new(), spin })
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
        worker.acceptor.resume(worker.now, &mut self.ring);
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
        let Self { worker, ring, completions, .. } = self;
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
                    worker.accepted(token, result, repeat)
                }
                Completion::Readable(Repeat::Continues) => {}
                Completion::Readable(Repeat::Ended) => {
                    ring.watch_readable(worker.node.mailbox(worker.id).doorbell());
                }
            }
        }
    }

    fn wait_until(&mut self, deadline: Instant) {
        let Self { worker, ring, .. } = self;
        // Sends complete at once, so a turn that has any does not sleep and need not be woken.
        if ring.has_queued_entries() || !worker.connections.touched.is_empty() {
            return ring.submit();
        }
        let (mailbox, mut now) = (worker.node.mailbox(worker.id), worker.now);
        while now < deadline.min(worker.now + self.spin) {
            ring.submit();
            if ring.has_completions() || mailbox.has_mail() {
                return;
            }
            now = Instant::now();
        }
        let patience = deadline.saturating_duration_since(now);
        mailbox.sleep(patience, |patience| ring.wait(patience));
    }
}
