//! A consumer's visit to its group, to read or to claim.
//!
//! What a visit does depends on the clock, so replicas are sent its results instead.

use slotwise_protocol::UnixMillis;
use slotwise_storage::stream::{Change, Entries, Group, Id, Pending};
use slotwise_storage::{Key, Keyspace};

use super::{NEW_CONSUMER, change_if};
use crate::Call;

pub(super) struct Visit<'a> {
    pub group: &'a mut Group,
    pub entries: &'a Entries,
    pub now: UnixMillis,
    consumer: &'a [u8],
    effects: Vec<Effect>,
    has_received: bool,
}

/// One consumer's visits during one command.
pub(super) struct Visitor<'a> {
    group: &'a [u8],
    consumer: &'a [u8],
    /// Each with its key.
    effects: Vec<(&'a [u8], Effect)>,
}

enum Effect {
    NewConsumer,
    /// If the stream no longer has the entry, this makes a replica forget it too.
    Claim {
        pending: Pending,
        last_delivered: Id,
    },
    Position {
        last_delivered: Id,
        entries_read: Option<i64>,
    },
}

impl<'a> Visitor<'a> {
    pub fn new(group: &'a [u8], consumer: &'a [u8]) -> Self {
        Self { group, consumer, effects: Vec::new() }
    }

    /// The command has found that the group exists. The consumer is created if it does not.
    pub fn visit<T>(
        &mut self,
        call: &mut Call<'_>,
        key: Key<'a>,
        work: impl FnOnce(&mut Visit<'_>) -> T,
    ) -> T {
        let (now, consumer) = (call.keyspace.scope().now, self.consumer);
        let visit = |group: &mut Group, entries: &Entries| {
            let is_new = !group.edit_consumer(consumer, |it| it.seen = now)
                && group.add_consumer(consumer, now);
            let effects = Vec::new();
            let mut visit = Visit { group, entries, now, consumer, effects, has_received: false };
            let result = work(&mut visit);
            if visit.has_received {
                visit.group.edit_consumer(consumer, |it| it.active = Some(now));
            } else if is_new {
                visit.effects.push(Effect::NewConsumer);
            }
            let change = change_if(!visit.effects.is_empty(), Change::Bookkeeping);
            self.effects.extend(visit.effects.into_iter().map(|effect| (key.bytes, effect)));
            ((result, is_new), change)
        };
        let visited = call.edit_stream(key, |stream| {
            Ok(stream.edit_group(self.group, visit).expect("the command found the group"))
        });
        let (result, is_new) = visited.ok().flatten().expect("the command found the stream");
        if is_new {
            call.keyspace.notify(NEW_CONSUMER, key);
        }
        result
    }

    /// Logs what the visits did.
    pub fn finish(self, keyspace: &mut Keyspace<'_>) {
        let log = |keyspace: &mut Keyspace<'_>| {
            self.effects.iter().for_each(|(key, effect)| self.log(keyspace, key, effect));
        };
        if self.effects.len() > 1 { keyspace.log_in_transaction(log) } else { log(keyspace) }
    }

    fn log(&self, keyspace: &mut Keyspace<'_>, key: &[u8], effect: &Effect) {
        let (group, [mut first, mut second]) = (self.group, [itoa::Buffer::new(); 2]);
        match effect {
            Effect::NewConsumer => {
                keyspace.log_as(&[b"XGROUP", b"CREATECONSUMER", key, group, self.consumer]);
            }
            Effect::Claim { pending, last_delivered } => keyspace.log_as(&[
                b"XCLAIM",
                key,
                group,
                &pending.consumer,
                b"0",
                &pending.id.spelled(),
                b"TIME",
                first.format(pending.delivered.0).as_bytes(),
                b"RETRYCOUNT",
                second.format(pending.deliveries.cast_signed()).as_bytes(),
                b"FORCE",
                b"JUSTID",
                b"LASTID",
                &last_delivered.spelled(),
            ]),
            Effect::Position { last_delivered, entries_read } => {
                let id = last_delivered.spelled();
                // No other negative count is accepted.
                let read = first.format(entries_read.unwrap_or(-1).max(-1)).as_bytes();
                keyspace.log_as(&[b"XGROUP", b"SETID", key, group, &id, b"ENTRIESREAD", read]);
            }
        }
    }
}

impl Visit<'_> {
    /// Makes an entry pending with the visitor.
    pub fn receive(&mut self, id: Id, delivered: UnixMillis, deliveries: u64) {
        let pending = self.group.assign(id, self.consumer, delivered, deliveries);
        self.has_received = true;
        self.note_claim(pending);
    }

    /// For an entry that the stream no longer has, which may or may not be pending.
    pub fn forget(&mut self, id: Id) {
        if let Some(pending) = self.group.acknowledge(id) {
            self.note_claim(pending);
        }
    }

    /// Tells replicas where the group is. A claim tells them its ID but not its count.
    pub fn note_position(&mut self) {
        let Group { last_delivered, entries_read, .. } = *self.group;
        self.effects.push(Effect::Position { last_delivered, entries_read });
    }

    pub fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    pub fn own_pending_after(&self, id: Id) -> impl Iterator<Item = Id> {
        let consumer = self.group.consumer(self.consumer).expect("the visit created it");
        id.next().into_iter().flat_map(|start| consumer.pending_in(start..=Id::MAX))
    }

    fn note_claim(&mut self, pending: Pending) {
        self.effects.push(Effect::Claim { pending, last_delivered: self.group.last_delivered });
    }
}
