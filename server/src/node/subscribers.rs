//! Who listens to what, on all workers.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Index, IndexMut};

use bytes::Bytes;
use parking_lot::RwLock;
use slotwise_bus::{Publication, Scope};
use slotwise_commands::Topic;
use slotwise_protocol::glob;

use super::pushes::Postage;
use super::{Address, ConnectionKey, Node, WorkerId};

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

#[derive(Default)]
pub struct Subscribers {
    by_name: RwLock<ByTopic<HashMap<Bytes, BTreeSet<Address>>>>,
}

/// A publication, on its way to those of one worker's clients who subscribed to `name`.
pub struct Delivery {
    pub topic: Topic,
    pub name: Bytes,
    pub publication: Publication,
    pub recipients: Vec<ConnectionKey>,
    _postage: Postage,
}

impl Subscribers {
    pub fn add(&self, topic: Topic, name: Bytes, subscriber: Address) {
        self.by_name.write()[topic].entry(name).or_default().insert(subscriber);
    }

    pub fn remove(&self, topic: Topic, name: &[u8], subscriber: Address) {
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
        let (all, channel) = (self.subscribers.by_name.read(), &publication.channel);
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
            for of_one_worker in Vec::from_iter(subscribers).chunk_by(|a, b| a.worker == b.worker) {
                let recipients = of_one_worker.iter().map(|it| it.connection).collect();
                let (name, publication) = (name.clone(), publication.clone());
                let bytes = channel.len() + publication.payload.len();
                let _postage = self.pushes.postage(bytes, of_one_worker.len());
                send(
                    of_one_worker[0].worker,
                    Delivery { topic, name, publication, recipients, _postage },
                );
            }
        }
        count
    }
}
