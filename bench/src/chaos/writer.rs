//! Clients that each stay with one node and offer it writes to every list. They follow no
//! redirection, so whichever node would take a write gets one, even a master that was replaced.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{array, thread};

use fastrand::Rng;
use slotwise_protocol::frame::Frame;
use slotwise_protocol::request;

use super::Violation;
use super::ledger::{Copies, Outcome, Write};
use super::lists::{LISTS, key_of};
use crate::tally::describe;
use crate::{Client, Error, Fault, Target};

const BATCH: usize = 6;
const REST: Duration = Duration::from_millis(2);
/// For a node that is down, or took none of a batch.
const LONG_REST: Duration = Duration::from_millis(20);
const WAIT_MILLIS: &str = "100";
/// The ways in which a node may refuse a write. ASK and TRYAGAIN are not among them.
const REFUSALS: [&str; 6] =
    ["MOVED", "CLUSTERDOWN", "LOADING", "READONLY", "MASTERDOWN", "NOREPLICAS"];

static NEXT_ID: AtomicU64 = AtomicU64::new(0);

/// What the writers of one fault share.
pub struct Pen {
    pub started: Instant,
    /// Half of the writes go to these lists, if there are any.
    pub focus: Vec<usize>,
    pub stop: AtomicBool,
}

pub struct Writer {
    pub node: usize,
    pub target: Target,
    /// If set, it follows each batch with WAIT for some or all of this many replicas.
    pub replicas: Option<usize>,
    pub rng: Rng,
}

impl Writer {
    /// Returns the writes that were not refused.
    pub fn write(mut self, pen: &Pen) -> Result<Vec<Write>, Violation> {
        let (mut writes, mut connection) = (Vec::new(), None);
        while !pen.stop.load(Ordering::Relaxed) {
            let earlier = writes.len();
            connection = connection.or_else(|| Client::connect(&self.target).ok());
            match connection.as_mut().map(|client| self.push(client, pen, &mut writes)) {
                Some(Err(Error::Violation(violation))) => return Err(violation),
                Some(Err(Error::Node(_, Fault::Broken(_) | Fault::Closed))) => connection = None,
                Some(Err(error)) => return Err(self.bad_reply(error.to_string())),
                Some(Ok(())) | None => {}
            }
            thread::sleep(if writes.len() > earlier { REST } else { LONG_REST });
        }
        Ok(writes)
    }

    fn push(
        &mut self,
        client: &mut Client,
        pen: &Pen,
        writes: &mut Vec<Write>,
    ) -> Result<(), Error> {
        let (mut requests, sent) = (Vec::new(), pen.started.elapsed());
        let batch: [_; BATCH] = array::from_fn(|at| {
            let focus = self.rng.choice(&pen.focus).filter(|_| at % 2 == 0);
            let list = focus.copied().unwrap_or_else(|| self.rng.usize(..LISTS));
            let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
            request::encode(&mut requests, &["RPUSH", &key_of(list), &id.to_string()]);
            Write { id, list, node: self.node, sent, answered: sent, outcome: Outcome::Unknown }
        });
        let replies = client.pipeline(&requests, BATCH).inspect_err(|_| writes.extend(batch))?;
        let (answered, earlier) = (pen.started.elapsed(), writes.len());
        for (write, reply) in batch.into_iter().zip(replies) {
            let outcome = Outcome::Acknowledged(Copies::None);
            match reply {
                Frame::Integer(_) => writes.push(Write { answered, outcome, ..write }),
                Frame::Error(text) if REFUSALS.iter().any(|it| text.starts_with(it.as_bytes())) => {
                }
                other => return Err(self.bad_reply(describe(&other)).into()),
            }
        }
        if let Some(replicas) = self.replicas.filter(|_| writes.len() > earlier) {
            let outcome = Outcome::Acknowledged(self.confirm(client, replicas)?);
            writes[earlier..].iter_mut().for_each(|write| write.outcome = outcome);
        }
        Ok(())
    }

    fn confirm(&mut self, client: &mut Client, replicas: usize) -> Result<Copies, Error> {
        let wanted = self.rng.usize(1..=replicas).to_string();
        Ok(match client.call(&["WAIT", &wanted, WAIT_MILLIS])? {
            Frame::Integer(copies) if copies >= replicas as i64 => Copies::All,
            Frame::Integer(1..) => Copies::Some,
            _ => Copies::None,
        })
    }

    fn bad_reply(&self, reply: String) -> Violation {
        Violation::BadReply { node: self.node, reply }
    }
}
