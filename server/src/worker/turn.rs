//! A worker's loop. One turn takes in what has arrived, runs it, and sends all the replies.

use std::io;
use std::time::{Duration, Instant};

use super::Worker;
use super::execution::Group;
use crate::node::{Node, WorkerId};
use crate::ring::{Completion, Receipt, Repeat, Ring};

/// The replies of a turn should still be in the cache when the kernel copies them.
const TURN_OUTPUT_BYTES: usize = 256 << 10;
const MIN_QUOTA: usize = 4;

pub struct Turns {
    worker: Worker,
    ring: Ring,
    completions: Vec<Completion>,
    /// How many receipts the next turn takes. It is low while their replies are large.
    quota: usize,
    /// How long an idle worker looks for work before it sleeps.
    spin: Duration,
}

impl Turns {
    /// Must be called on the worker's own thread.
    pub fn new(id: WorkerId, node: &'static Node, spin: Duration) -> io::Result<Self> {
        let (worker, mut ring) = (Worker::new(id, node), Ring::new()?);
        ring.watch_readable(node.mailbox(id).doorbell());
        Ok(Self { worker, ring, completions: Vec::new(), quota: usize::MAX, spin })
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
        let arrivals = self.serve_arrivals();
        self.settle_completions(arrivals);

        let worker = &mut self.worker;
        if worker.scripts.has_suspended() {
            worker.resume_scripts();
        }
        worker.serve_backlogs();
        let deadline = worker.keep_house();
        worker.outbox.post(worker.node);
        let output_bytes = worker.attend_to_sockets(&mut self.ring);
        if arrivals > 0 {
            self.quota = (TURN_OUTPUT_BYTES * arrivals / output_bytes.max(1)).max(MIN_QUOTA);
        }
        self.wait_until(deadline);
    }

    /// Returns how many receipts it has served.
    fn serve_arrivals(&mut self) -> usize {
        let (mut group, mut served) = (Group::default(), 0);
        for completion in self.completions.iter().filter(|it| is_receipt(it)).take(self.quota) {
            if let Completion::Received(token, Receipt::Bytes(bytes), _) = completion {
                self.worker.receive((*token).into(), bytes, &mut group);
            }
            served += 1;
        }
        self.worker.execute(&mut group);
        served
    }

    /// Leaves the receipts that have not been served, in their order.
    fn settle_completions(&mut self, mut served: usize) {
        let Self { worker, ring, completions, .. } = self;
        let is_due = |completion: &mut Completion| {
            !is_receipt(completion)
                || served.checked_sub(1).inspect(|&left| served = left).is_some()
        };
        for completion in completions.extract_if(.., is_due) {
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
                Completion::Readable(Repeat::Continues) => {}
                Completion::Readable(Repeat::Ended) => {
                    ring.watch_readable(worker.node.mailbox(worker.id).doorbell());
                }
            }
        }
    }

    fn wait_until(&mut self, deadline: Instant) {
        let Self { worker, ring, completions, .. } = self;
        // Sends complete at once, so a turn that has any does not sleep and need not be woken.
        let has_work = !(completions.is_empty() && worker.connections.touched.is_empty());
        if ring.has_queued_entries() || has_work {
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

#[inline]
fn is_receipt(completion: &Completion) -> bool {
    matches!(completion, Completion::Received(..))
}
