//! Who listens to what, on all workers.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Index, IndexMut};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::RwLock;
use slotwise_bus::{Publication, Scope};
use slotwise_commands::Topic;
use slotwise_protocol::glob;

use super::{ConnectionKey, Node, WorkerId};

/// Publishers wait while the workers have this much to write to their subscribers.
const MAX_UNDELIVERED_BYTES: usize = 4 << 20;
/// What a message takes on the wire besides its channel and payload, roughly.
const FRAMING_BYTES: usize = 32;

/// One `T` for each kind of subscription.
#[derive(Default)]
pub struct ByTopic<T>([T; 3]);

impl<T> Index<Topic> for ByTopic<T> {
    type Output = T;

    fn index(&self, topic: Topic) -> &T {
        &self.0[topic as usize]
    }
}

impl<T> IndexMut<Topic> for ByTopic<T> {
    fn index_mut(&mut self, topic: Topic) -> &mut T {
        &mut self.0[topic as usize]
    }
}

pub type Subscriber = (WorkerId, ConnectionKey);

#[derive(Default)]
pub struct Subscribers {
    by_name: RwLock<ByTopic<HashMap<Bytes, BTreeSet<Subscriber>>>>,
    undelivered_bytes: AtomicUsize,
}

/// A publication, on its way to those of one worker's clients who subscribed to `name`.
pub struct Delivery {
    pub topic: Topic,
    pub name: Bytes,
    pub publication: Publication,
    pub recipients: Vec<ConnectionKey>,
    undelivered_bytes: &'static AtomicUsize,
}

impl Delivery {
    fn bytes(&self) -> usize {
        let Publication { channel, payload, .. } = &self.publication;
        (FRAMING_BYTES + channel.len() + payload.len()) * self.recipients.len()
    }
}

impl Drop for Delivery {
    fn drop(&mut self) {
        self.undelivered_bytes.fetch_sub(self.bytes(), Relaxed);
    }
}

impl Subscribers {
    #[inline]
    pub fn has_room(&self) -> bool {
        self.undelivered_bytes.load(Relaxed) < MAX_UNDELIVERED_BYTES
    }

    pub fn add(&self, topic: Topic, name: Bytes, subscriber: Subscriber) {
        self.by_name.write()[topic].entry(name).or_default().insert(subscriber);
    }

    pub fn remove(&self, topic: Topic, name: &[u8], subscriber: Subscriber) {
        let names = &mut self.by_name.write()[topic];
        if names.get_mut(name).is_some_and(|all| all.remove(&subscriber) && all.is_empty()) {
            names.remove(name);
        }
    }

    pub fn count(&self, topic: Topic, name: &[u8]) -> usize {
        self.by_name.read()[topic].get(name).map_or(0, BTreeSet::len)
    }

    pub fn name_count(&self, topic: Topic) -> usize {
        self.by_name.read()[topic].len()
    }

    pub fn names(&self, topic: Topic) -> Vec<Bytes> {
        self.by_name.read()[topic].keys().cloned().collect()
    }
}

impl Node {
    /// Sends a publication to this node's subscribers, and returns how many they are.
    pub fn deliver(&'static self, publication: &Publication) -> usize {
        self.address(publication, |worker, delivery| self.post(worker, delivery))
    }

    pub fn post(&self, worker: WorkerId, delivery: Delivery) {
        self.visit(worker, move |worker| worker.push_to_subscribers(&delivery));
    }

    /// Hands `send` the deliveries of a publication, and returns how many subscribers they are for.
    pub fn address(
        &'static self,
        publication: &Publication,
        mut send: impl FnMut(WorkerId, Delivery),
    ) -> usize {
        let Subscribers { by_name, undelivered_bytes } = &self.subscribers;
        let (all, channel) = (by_name.read(), &publication.channel);
        let (topic, patterns) = match publication.scope {
            Scope::Cluster => (Topic::Channel, Some(&all[Topic::Pattern])),
            Scope::Shard => (Topic::ShardChannel, None),
        };
        let exact = all[topic].get_key_value(channel).map(|found| (topic, found));
        let matching = patterns.into_iter().flatten().filter(|(it, _)| glob::matches(it, channel));
        let matching = matching.map(|found| (Topic::Pattern, found));

        let mut count = 0;
        for (topic, (name, subscribers)) in exact.into_iter().chain(matching) {
            count += subscribers.len();
            for of_one_worker in Vec::from_iter(subscribers).chunk_by(|a, b| a.0 == b.0) {
                let recipients = of_one_worker.iter().map(|(_, key)| *key).collect();
                let (name, publication) = (name.clone(), publication.clone());
                let delivery = Delivery { topic, name, publication, recipients, undelivered_bytes };
                undelivered_bytes.fetch_add(delivery.bytes(), Relaxed);
                send(of_one_worker[0].0, delivery);
            }
        }
        count
    }
}
