//! A client that increments counters one at a time, and follows them from node to node.

use std::ops::RangeBounds;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use slotwise_protocol::frame::Frame;

use crate::tally::describe;
use crate::{Client, Error, Target};

pub struct Counter {
    /// Both are open from the start, so that connecting is no part of a pause.
    clients: [Client; 2],
    /// The position in `clients` of the node that is taken for the owner.
    owner: usize,
    keys: Vec<String>,
    /// The first is when counting began. The others are the acknowledgements, which go round `keys`.
    times: Vec<Instant>,
    pub refusals: Refusals,
}

/// The replies that an atomic migration should spare its clients.
#[derive(Clone, Copy, Default)]
pub struct Refusals {
    pub ask: u64,
    pub try_again: u64,
}

impl Counter {
    pub fn connect([source, target]: [&Target; 2], keys: Vec<String>) -> Result<Self, Error> {
        let clients = [Client::connect(source)?, Client::connect(target)?];
        Ok(Self { clients, owner: 0, keys, times: Vec::new(), refusals: Refusals::default() })
    }

    /// An increment that is under way is finished first, so a pause that lasts to the end counts.
    pub fn count_until(&mut self, stop: &AtomicBool) -> Result<(), Error> {
        self.times.push(Instant::now());
        for key in self.keys.clone().iter().cycle().take_while(|_| !stop.load(Ordering::Relaxed)) {
            self.increment(key)?;
            self.times.push(Instant::now());
        }
        Ok(())
    }

    fn increment(&mut self, key: &str) -> Result<(), Error> {
        let (started, mut at) = (Instant::now(), self.owner);
        loop {
            let reply = match self.clients[at].call(&["INCR", key])? {
                Frame::Integer(_) => return Ok(()),
                other => describe(&other),
            };
            let has_time = started.elapsed() < super::PATIENCE;
            match reply.split(' ').next() {
                Some("-MOVED") if has_time => (self.owner, at) = (1 - at, 1 - at),
                Some("-ASK") if has_time => {
                    self.refusals.ask += 1;
                    at = 1 - at;
                    self.clients[at].ask(&["ASKING"])?;
                }
                Some("-TRYAGAIN") if has_time => {
                    self.refusals.try_again += 1;
                    at = self.owner;
                }
                _ => return Err(self.clients[at].refusal("INCR", &reply)),
            }
        }
    }

    pub fn increments(&self) -> u64 {
        self.times.len().saturating_sub(1) as u64
    }

    /// The longest time between two acknowledgements, of which the second is in the span.
    pub fn longest_gap(&self, span: impl RangeBounds<Instant>) -> Duration {
        let pairs = self.times.windows(2).filter(|pair| span.contains(&pair[1]));
        pairs.map(|pair| pair[1] - pair[0]).max().unwrap_or_default()
    }

    /// How many increments the owner lacks, and how many it has too many.
    pub fn discrepancies(&self, owner: &mut Client) -> Result<(u64, u64), Error> {
        Ok(discrepancies(self.increments(), &owner.read_strings(&self.keys)?))
    }
}

fn discrepancies(increments: u64, counters: &[Option<String>]) -> (u64, u64) {
    let (mut lost, mut repeated) = (0, 0);
    for (at, value) in counters.iter().enumerate() {
        let expected = increments.saturating_sub(at as u64).div_ceil(counters.len() as u64);
        let found = value.as_ref().and_then(|text| text.parse().ok()).unwrap_or(0);
        lost += expected.saturating_sub(found);
        repeated += u64::saturating_sub(found, expected);
    }
    (lost, repeated)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_surplus_in_one_counter_does_not_hide_a_loss_in_another() {
        for (values, expected) in [
            ([Some(3), Some(2), Some(2)], (0, 0)),
            ([Some(2), Some(3), Some(2)], (1, 1)),
            ([Some(3), Some(2), None], (2, 0)),
        ] {
            let counters = values.map(|value| value.map(|it: u64| it.to_string()));
            assert_eq!(discrepancies(7, &counters), expected);
        }
    }
}
