//! A client that writes new keys to one slot, and remembers which were acknowledged.

use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use slotwise_protocol::Slot;
use slotwise_protocol::frame::Frame;

use super::Signals;
use crate::node::Topology;
use crate::tally::describe;
use crate::{Address, Client, Error, Fault, Target};

/// How long a writer waits after a failure. The outage is measured no finer than this.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);
const KEYS_PER_READ: usize = 1000;

pub struct Writer {
    /// All its keys start with this hash tag and name.
    prefix: String,
    slot: Slot,
    /// A node that survives, and so can be asked who owns the slot.
    seed: Target,
    victim: Address,
    acknowledged: Vec<u64>,
}

impl Writer {
    /// Picks a slot of the victim's.
    pub fn new(number: usize, seed: &Target, victim: &Address) -> Result<Self, Error> {
        let topology = Topology::discover(seed)?;
        let tags = (0..Slot::COUNT).map(|attempt| format!("{{{number}.{attempt}}}"));
        let mut places = tags.map(|tag| (Slot::of_key(tag.as_bytes()), tag));
        let place = places.find(|(slot, _)| owner_of(*slot, &topology) == victim);
        let (slot, prefix) = place.ok_or(Error::EarlyFailover)?;
        Ok(Self {
            prefix,
            slot,
            seed: seed.clone(),
            victim: victim.clone(),
            acknowledged: Vec::new(),
        })
    }

    pub fn write(&mut self, signals: &Signals) {
        // No key is tried twice: a second try would hide the loss of the first.
        let mut numbers = (0..).take_while(|_| !signals.stop.load(Ordering::Relaxed)).peekable();
        while numbers.peek().is_some() {
            if let Ok((owner, mut client)) = self.connect() {
                for number in numbers.by_ref() {
                    let key = self.key(number);
                    if !matches!(client.call(&["SET", &key, &key]), Ok(Frame::Status(b"OK"))) {
                        break;
                    }
                    self.acknowledged.push(number);
                    if owner != self.victim {
                        signals.recovered_at.get_or_init(Instant::now);
                    }
                }
            } else {
                numbers.next();
            }
            thread::sleep(RETRY_INTERVAL);
        }
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged.len() as u64
    }

    /// The acknowledged writes that the new master lacks, or has with another value.
    pub fn count_lost(&self, heir: &Target) -> Result<u64, Error> {
        let (mut client, mut kept) = (Client::connect(heir)?, 0);
        for numbers in self.acknowledged.chunks(KEYS_PER_READ) {
            let keys = Vec::from_iter(numbers.iter().map(|&number| self.key(number)));
            let request =
                Vec::from_iter(["MGET"].into_iter().chain(keys.iter().map(String::as_str)));
            let values = match client.call(&request)? {
                Frame::Array(values) => values,
                other => return Err(Fault::Refused(describe(&other)).at(&heir.address)),
            };
            let pairs = keys.iter().zip(values);
            kept += pairs.filter(|(key, value)| *value == Frame::Bulk(key.as_bytes())).count();
        }
        Ok(self.acknowledged() - kept as u64)
    }

    fn connect(&self) -> Result<(Address, Client), Error> {
        let owner = owner_of(self.slot, &Topology::discover(&self.seed)?).clone();
        Client::connect(&self.seed.at(&owner)).map(|client| (owner, client))
    }

    fn key(&self, number: u64) -> String {
        format!("{}{number}", self.prefix)
    }
}

fn owner_of(slot: Slot, topology: &Topology) -> &Address {
    &topology.masters()[topology.owner(|| slot)]
}
