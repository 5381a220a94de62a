//! A consumer group: how far it has read, and which consumer has yet to acknowledge what.

use std::ops::RangeInclusive;
use std::sync::Arc;

use slotwise_protocol::UnixMillis;

use super::tree::Item;
use super::{Entries, Id, Tree};

/// An entry is pending in the group exactly if it is pending with the consumer that it names.
#[derive(Clone)]
pub struct Group {
    name: Arc<[u8]>,
    pub last_delivered: Id,
    /// How many entries were ever added up to `last_delivered`, if that is known.
    pub entries_read: Option<i64>,
    pending: Tree<Pending>,
    consumers: Tree<Consumer>,
}

#[derive(Clone)]
pub struct Consumer {
    name: Arc<[u8]>,
    /// When it last asked for entries.
    pub seen: UnixMillis,
    /// When it last got any.
    pub active: Option<UnixMillis>,
    pending: Tree<Id>,
}

/// An entry that was delivered and not acknowledged. The stream may have lost it since.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    pub id: Id,
    pub consumer: Arc<[u8]>,
    pub delivered: UnixMillis,
    pub deliveries: u64,
}

impl Group {
    pub fn new(name: &[u8], last_delivered: Id, entries_read: Option<i64>) -> Self {
        let (pending, consumers) = Default::default();
        Self { name: name.into(), last_delivered, entries_read, pending, consumers }
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Moves on to the entry after `last_delivered`, which is `id`.
    pub fn advance(&mut self, id: Id, entries: &Entries) {
        match self.entries_read {
            Some(read) if !entries.has_gaps_from(id) => {
                self.entries_read = Some(read.wrapping_add(1));
            }
            _ => self.entries_read = entries.added_up_to(id),
        }
        self.last_delivered = id;
    }

    /// How many entries it has yet to read, if the counters can tell.
    pub fn lag(&self, entries: &Entries) -> Option<i64> {
        let added = entries.counters.added.cast_signed();
        let is_exact = added != 0 && !entries.has_gaps_from(self.last_delivered);
        let counted = self.entries_read.filter(|_| is_exact);
        Some(added.wrapping_sub(counted.or_else(|| entries.added_up_to(self.last_delivered))?))
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn consumer_count(&self) -> usize {
        self.consumers.len()
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl Iterator<Item = &Consumer> {
        self.consumers.iter()
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn add_consumer(&mut self, name: &[u8], seen: UnixMillis) -> bool {
        let pending = Tree::default();
        self.consumers.insert(Consumer { name: name.into(), seen, active: None, pending })
    }

    /// Returns whether there is such a consumer.
    pub fn edit_consumer(&mut self, name: &[u8], edit: impl FnOnce(&mut Consumer)) -> bool {
        self.consumers.update(name, edit).is_some()
    }

    /// Forgets its pending entries too, and says how many they were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.pending.iter().for_each(|id| _ = self.pending.remove(id));
        Some(consumer.pending.len())
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending(&self, id: Id) -> Option<&Pending> {
        self.pending.get(&id)
    }

    pub fn last_pending(&self) -> Option<&Pending> {
        self.pending.last()
    }

    pub fn pending_in(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = &Pending> {
        within(&self.pending, ids)
    }

    /// For one of its own consumers.
    pub fn pending_with<'a>(
        &'a self,
        consumer: &'a Consumer,
        ids: RangeInclusive<Id>,
    ) -> impl Iterator<Item = &'a Pending> {
        consumer.pending_in(ids).map(|id| self.pending(id).expect("the group has it too"))
    }

    /// Makes an entry pending with a consumer that exists, whoever had it before.
    pub fn assign(
        &mut self,
        id: Id,
        consumer: &[u8],
        delivered: UnixMillis,
        deliveries: u64,
    ) -> Pending {
        self.acknowledge(id);
        let name = self.consumers.update(consumer, |consumer| {
            consumer.pending.insert(id);
            consumer.name.clone()
        });
        let consumer = name.expect("the consumer exists");
        let pending = Pending { id, consumer, delivered, deliveries };
        self.pending.insert(pending.clone());
        pending
    }

    /// Counts another delivery of a pending entry to the consumer that has it.
    pub fn redeliver(&mut self, id: Id, now: UnixMillis) {
        self.pending.update(&id, |pending| {
            (pending.delivered, pending.deliveries) = (now, pending.deliveries.wrapping_add(1));
        });
    }

    pub fn acknowledge(&mut self, id: Id) -> Option<Pending> {
        let pending = self.pending.remove(&id)?;
        self.consumers.update(&pending.consumer, |consumer| consumer.pending.remove(&id));
        Some(pending)
    }

    pub(super) fn into_debris(self) -> impl Iterator<Item = ()> + Send {
        let consumers = self.consumers.into_leaves().flatten();
        let of_consumers = consumers.flat_map(|consumer| consumer.pending.into_leaves().map(drop));
        self.pending.into_leaves().map(drop).chain(of_consumers)
    }
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_in(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Id> {
        within(&self.pending, ids).copied()
    }
}

impl Pending {
    /// Negative if the clock has gone back.
    pub fn idle_ms(&self, now: UnixMillis) -> i64 {
        now.0.saturating_sub(self.delivered.0)
    }
}

fn within<T: Item<Key = Id>>(tree: &Tree<T>, ids: RangeInclusive<Id>) -> impl Iterator<Item = &T> {
    let (start, end) = ids.into_inner();
    tree.after(move |&id| id < start).take_while(move |item| *item.key() <= end)
}

/// With the two reference counts before it.
fn name_bytes(name: &[u8]) -> usize {
    (2 * size_of::<usize>() + name.len()).next_multiple_of(align_of::<usize>())
}

impl Item for Group {
    type Key = Arc<[u8]>;

    fn key(&self) -> &Arc<[u8]> {
        &self.name
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name) + self.pending.heap_bytes() + self.consumers.heap_bytes()
    }
}

impl Item for Consumer {
    type Key = Arc<[u8]>;

    fn key(&self) -> &Arc<[u8]> {
        &self.name
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name) + self.pending.heap_bytes()
    }
}

impl Item for Pending {
    type Key = Id;

    fn key(&self) -> &Id {
        &self.id
    }
}

impl Item for Id {
    type Key = Self;

    fn key(&self) -> &Self {
        self
    }
}
