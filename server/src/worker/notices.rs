//! Passes on what has happened to keys: to blocked clients, to caches and to subscribers.

use std::mem;

use bytes::Bytes;
use slotwise_bus::{Publication, Scope};
use slotwise_storage::{DbIndex, Event, Notice};

use super::Worker;
use crate::node::Address;

impl Worker {
    /// `author` is the client whose command left the notices.
    #[inline(always)]
    pub(super) fn spread_notices(&mut self, author: Option<Address>) {
        if !self.executor.effects().notices.is_empty() {
            self.spread_some_notices(author);
        }
    }

    #[inline(never)]
    fn spread_some_notices(&mut self, author: Option<Address>) {
        let mut notices = mem::take(&mut self.executor.effects().notices);
        for notice in notices.iter() {
            match notice {
                Notice::Changed(db, key) => {
                    self.executor.note_ready(db, key);
                    self.invalidate(key, author);
                }
                Notice::Dropped(db, key) => {
                    self.executor.note_ready(db, key);
                    self.invalidate(key, None);
                }
                // Its source has published it.
                Notice::Event(_, key, _) if self.executor.gate.guests().has_key(|| key) => {}
                Notice::Event(db, key, event) => self.publish_event(db, key, event),
                Notice::Flushed(db) => {
                    self.executor.note_all_ready(db);
                    self.invalidate_everything(|_| true);
                }
                Notice::Swapped(db) => {
                    self.executor.note_all_ready(Some(db));
                    self.invalidate_everything(|_| true);
                }
            }
        }
        notices.clear();
        self.executor.effects().notices = notices;
    }

    /// Our shard, which is locked, has got other keys in place of its own.
    pub(super) fn announce_new_data(&mut self) {
        self.executor.note_all_ready(None);
        let id = self.id;
        self.invalidate_everything(|client| client.worker == id);
    }

    /// Events stay on this node: neither the bus nor the write log carries them.
    fn publish_event(&self, db: DbIndex, key: &[u8], Event { name, .. }: Event) {
        let settings = self.config().notify_keyspace_events;
        let publish = |kind: &str, subject: &[u8], payload: &[u8]| {
            let channel = [format!("__{kind}@{db}__:").as_bytes(), subject].concat().into();
            let payload = Bytes::copy_from_slice(payload);
            self.node.deliver(&Publication { scope: Scope::Cluster, channel, payload });
        };
        if settings.by_key {
            publish("keyspace", key, name.as_bytes());
        }
        if settings.by_event {
            publish("keyevent", name.as_bytes(), key);
        }
    }
}
