//! Who listens to what, on all workers.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Index, IndexMut};

use bytes::Bytes;
use parking_lot::RwLock;
use slotwise_bus::{Publication, Scope};
use slotwise_commands::Topic;
use slotwise_protocol::glob;

use super::{ConnectionKey, Node, WorkerId};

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
pub struct Subscribers(RwLock<ByTopic<HashMap<Bytes, BTreeSet<Subscriber>>>>);

/// A publication, on its way to those of one worker's clients who subscribed to `name`.
pub struct Delivery {
    pub topic: Topic,
    pub name: Bytes,
    pub publication: Publication,
    pub recipients: Vec<ConnectionKey>,
}

impl Subscribers {
    pub fn add(&self, topic: Topic, name: Bytes, subscriber: Subscriber) {
        self.0.write()[topic].entry(name).or_default().insert(subscriber);
    }

    pub fn remove(&self, topic: Topic, name: &[u8], subscriber: Subscriber) {
        let names = &mut self.0.write()[topic];
        if names.get_mut(name).is_some_and(|all| all.remove(&subscriber) && all.is_empty()) {
            names.remove(name);
        }
    }

    pub fn count(&self, topic: Topic, name: &[u8]) -> usize {
        self.0.read()[topic].get(name).map_or(0, BTreeSet::len)
    }

    pub fn name_count(&self, topic: Topic) -> usize {
        self.0.read()[topic].len()
    }

    pub fn names(&self, topic: Topic) -> Vec<Bytes> {
        self.0.read()[topic].keys().cloned().collect()
    }
}

impl Node {
    /// Sends a publication to this node's subscribers, and returns how many they are.
    pub fn deliver(&self, publication: &Publication) -> usize {
        let (all, channel) = (self.subscribers.0.read(), &publication.channel);
        let (topic, patterns) = match publication.scope {
            Scope::Cluster => (Topic::Channel, Some(&all[Topic::Pattern])),
            Scope::Shard => (Topic::ShardChannel, None),
        };
        let exact = all[topic].get_key_value(channel).map(|found| (topic, found));
        let matching = patterns.into_iter().flatten().filter(|(it, _)| glob::matches(it, channel));

        let mut count = 0;
        for (topic, (name, subscribers)) in
            exact.into_iter().chain(matching.map(|it| (Topic::Pattern, it)))
        {
            count += subscribers.len();
            for of_one_worker in Vec::from_iter(subscribers).chunk_by(|a, b| a.0 == b.0) {
                let recipients = of_one_worker.iter().map(|(_, key)| *key).collect();
                let (name, publication) = (name.clone(), publication.clone());
                let delivery = Delivery { topic, name, publication, recipients };
                self.visit(of_one_worker[0].0, move |worker| worker.push_to_subscribers(&delivery));
            }
        }
        count
    }
}
