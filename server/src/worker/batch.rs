//! All that one worker has for another in one turn: jobs to run, and replies to earlier jobs.

use std::ops::Range;

use slotwise_protocol::Span;

use super::execution::Job;
use crate::node::{Mail, Node, Ticket, WorkerId};

/// A batch that carried more than this is freed instead of being used again.
const MAX_SPARE_BYTES: usize = 256 << 10;
/// Jobs wait for the next batch once this much is to go back in one. Only the worker that has the
/// connection knows whether its replies are still wanted.
const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Batch {
    /// Each with its range of `bytes` and of `spans`.
    jobs: Vec<(Job, Range<usize>, Range<usize>)>,
    replies: Vec<(Ticket, Range<usize>)>,
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl Batch {
    pub(super) fn jobs(&self) -> impl Iterator<Item = (Job, &[u8], &[Span])> {
        let jobs = self.jobs.iter().cloned();
        jobs.map(|(job, bytes, spans)| (job, &self.bytes[bytes], &self.spans[spans]))
    }

    pub(super) fn replies(&self) -> impl Iterator<Item = (Ticket, &[u8])> {
        self.replies.iter().map(|(ticket, bytes)| (*ticket, &self.bytes[bytes.clone()]))
    }

    #[inline]
    pub(super) fn push_job(&mut self, job: Job, bytes: &[u8], spans: &[Span]) {
        self.jobs.push((job, append(&mut self.bytes, bytes), append(&mut self.spans, spans)));
    }

    #[inline]
    pub(super) fn push_reply(&mut self, ticket: Ticket, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.replies.push((ticket, start..self.bytes.len()));
    }
}

#[inline]
fn append<T: Clone>(all: &mut Vec<T>, more: &[T]) -> Range<usize> {
    all.extend_from_slice(more);
    all.len() - more.len()..all.len()
}

/// The batches that a worker is filling, at most one for each of the others.
pub struct Outbox {
    owner: WorkerId,
    filling: Vec<Option<Box<Batch>>>,
    addressees: Vec<WorkerId>,
    /// Batches that came from others, emptied. Traffic is symmetric, so none is ever allocated in
    /// the steady state.
    #[expect(clippy::vec_box, reason = "they travel boxed")]
    spare: Vec<Box<Batch>>,
}

impl Outbox {
    pub fn new(owner: WorkerId, workers: usize) -> Self {
        let filling = (0..workers).map(|_| None).collect();
        Self { owner, filling, addressees: Vec::new(), spare: Vec::new() }
    }

    #[inline]
    pub fn to(&mut self, addressee: WorkerId) -> &mut Batch {
        debug_assert_ne!(addressee, self.owner);
        self.filling[addressee.index()].get_or_insert_with(|| {
            self.addressees.push(addressee);
            self.spare.pop().unwrap_or_default()
        })
    }

    #[inline]
    pub fn is_full(&self, addressee: WorkerId) -> bool {
        self.filling[addressee.index()].as_ref().is_some_and(|batch| batch.bytes.len() > MAX_BYTES)
    }

    /// How many batches there are to post.
    pub fn len(&self) -> usize {
        self.addressees.len()
    }

    pub fn post(&mut self, node: &Node) {
        for addressee in self.addressees.drain(..) {
            let batch = self.filling[addressee.index()].take().expect("an addressee has a batch");
            node.mailbox(addressee).send(Mail::Batch(batch));
        }
    }

    pub fn recycle(&mut self, mut batch: Box<Batch>) {
        if batch.bytes.capacity() <= MAX_SPARE_BYTES && self.spare.len() < 2 * self.filling.len() {
            let Batch { jobs, replies, bytes, spans } = &mut *batch;
            jobs.clear();
            replies.clear();
            bytes.clear();
            spans.clear();
            self.spare.push(batch);
        }
    }
}
