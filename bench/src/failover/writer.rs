//! A client that writes new keys of one slot to one node, and remembers which were acknowledged.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use slotwise_protocol::Slot;
use slotwise_protocol::frame::Frame;

use super::RETRY_INTERVAL;
use crate::node::Topology;
use crate::{Client, Error, Target};

pub struct Writer {
    client: Client,
    /// All its keys start with this hash tag.
    prefix: String,
    /// No key is tried twice: a second try would hide the loss of the first.
    next_key: u64,
    acknowledged: Vec<u64>,
}

impl Writer {
    /// Picks a slot of the victim's, and connects to a node of its shard.
    pub fn new(number: usize, victim: &Target, node: &Target) -> Result<Self, Error> {
        let topology = Topology::discover(victim)?;
        let owner =
            |tag: &String| &topology.masters()[topology.owner(|| Slot::of_key(tag.as_bytes()))];
        let mut tags = (0..Slot::COUNT).map(|attempt| format!("{{{number}.{attempt}}}"));
        let prefix = tags.find(|tag| *owner(tag) == victim.address).ok_or(Error::EarlyFailover)?;
        Ok(Self { client: Client::connect(node)?, prefix, next_key: 0, acknowledged: Vec::new() })
    }

    /// Returns whether the node took the write.
    pub fn write(&mut self) -> Result<bool, Error> {
        let (number, key) = (self.next_key, key(&self.prefix, self.next_key));
        self.next_key += 1;
        let is_taken = self.client.call(&["SET", &key, &key])? == Frame::Status(b"OK");
        self.acknowledged.extend(is_taken.then_some(number));
        Ok(is_taken)
    }

    /// It also ends with its connection.
    pub fn write_until(&mut self, stop: &AtomicBool) {
        while !stop.load(Ordering::Relaxed) {
            match self.write() {
                Ok(true) => {}
                Ok(false) => thread::sleep(RETRY_INTERVAL),
                Err(_) => return,
            }
        }
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged.len() as u64
    }

    /// The acknowledged writes that the new master lacks, or has with another value.
    pub fn count_lost(&self, heir: &Target) -> Result<u64, Error> {
        let keys = Vec::from_iter(self.acknowledged.iter().map(|&it| key(&self.prefix, it)));
        let values = Client::connect(heir)?.read_strings(&keys)?;
        Ok(keys.iter().zip(values).filter(|(key, value)| value.as_ref() != Some(key)).count()
            as u64)
    }
}

fn key(prefix: &str, number: u64) -> String {
    format!("{prefix}{number}")
}
