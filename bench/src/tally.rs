//! The count of what came back.

use std::time::Duration;

use hdrhistogram::Histogram;
use slotwise_protocol::frame::Frame;

use crate::Error;
use crate::workload::{Operation, Verdict};

const SIGNIFICANT_DIGITS: u8 = 3;
/// How much of a bad reply is quoted.
const QUOTED_BYTES: usize = 120;

#[derive(Clone, Debug)]
pub struct Tally {
    /// Requests that got their final reply, whatever it was.
    pub operations: u64,
    /// Keys and fields that a read did not find, and LPOPs that popped nothing.
    pub misses: u64,
    /// Error replies, other than the redirections that were followed.
    pub errors: u64,
    /// Replies that no correct server gives, such as another key's value.
    pub wrong: u64,
    /// MOVEDs and ASKs that were followed.
    pub redirects: u64,
    /// Describes an early error or wrong reply, if there was any.
    pub first_failure: Option<String>,
    /// For each reply, the time since its request's batch was sent. At a fixed rate, for each
    /// final reply, the time since its request was due.
    pub latency_nanos: Histogram<u64>,
    /// The CPU time of the threads that made the load.
    pub client_cpu: Duration,
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self {
            operations: 0,
            misses: 0,
            errors: 0,
            wrong: 0,
            redirects: 0,
            first_failure: None,
            latency_nanos: Histogram::new(SIGNIFICANT_DIGITS).expect("the precision is valid"),
            client_cpu: Duration::ZERO,
        }
    }

    /// Fails if there was an error or a wrong reply.
    pub fn check(&self) -> Result<(), Error> {
        let Some(first) = self.first_failure.clone() else { return Ok(()) };
        Err(Error::BadReplies { errors: self.errors, wrong: self.wrong, first })
    }

    pub(crate) fn record_latency(&mut self, latency: Duration, replies: usize) {
        let nanos = latency.as_nanos() as u64;
        self.latency_nanos.record_n(nanos, replies as u64).expect("the histogram grows to fit");
    }

    /// Counts a final reply that is not the usual one.
    pub(crate) fn record(&mut self, verdict: Verdict, operation: Operation, reply: &Frame<'_>) {
        match verdict {
            Verdict::Right { misses } => return self.misses += misses,
            Verdict::Error => self.errors += 1,
            Verdict::Wrong => self.wrong += 1,
        }
        let Operation { command, key, .. } = operation;
        let failure = || format!("{command} of key {key} got {}", describe(reply));
        self.first_failure.get_or_insert_with(failure);
    }

    pub(crate) fn merge(mut self, other: Self) -> Self {
        self.operations += other.operations;
        self.misses += other.misses;
        self.errors += other.errors;
        self.wrong += other.wrong;
        self.redirects += other.redirects;
        self.first_failure = self.first_failure.or(other.first_failure);
        self.latency_nanos += other.latency_nanos;
        self.client_cpu += other.client_cpu;
        self
    }
}

pub(crate) fn describe(reply: &Frame<'_>) -> String {
    let quote = |text: &[u8]| text[..text.len().min(QUOTED_BYTES)].escape_ascii().to_string();
    match reply {
        Frame::Status(text) => format!("+{}", quote(text)),
        Frame::Error(text) => format!("-{}", quote(text)),
        Frame::Integer(number) => format!("the integer {number}"),
        Frame::Bulk(text) => format!("the {} bytes \"{}\"", text.len(), quote(text)),
        Frame::Null => "a null".to_owned(),
        Frame::Array(items) => format!("an array of {}", items.len()),
    }
}
