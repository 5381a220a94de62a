//! WATCH: tells a connection whether keys have changed since it looked.

use std::collections::HashMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use slotwise_protocol::UnixMillis;

/// One connection's watch over any number of keys. Dropping it ends the watch.
///
/// It holds the last millisecond in which those keys are unchanged. That is written under the lock
/// of a key's shard and read under the locks of them all, so the atomic needs no ordering.
#[derive(Debug)]
pub struct Watch(Arc<AtomicI64>);

impl Default for Watch {
    fn default() -> Self {
        Self(Arc::new(AtomicI64::new(i64::MAX)))
    }
}

impl Watch {
    /// Whether a watched key has been written, or has expired by `now`.
    pub fn is_broken(&self, now: UnixMillis) -> bool {
        self.0.load(Relaxed) < now.0
    }
}

/// The watched keys of one database on one shard.
#[derive(Default)]
pub(crate) struct Watchers(HashMap<Box<[u8]>, Vec<Weak<AtomicI64>>, ahash::RandomState>);

impl Watchers {
    pub fn add(&mut self, key: &[u8], expiry: Option<UnixMillis>, watch: &Watch) {
        watch.0.fetch_min(expiry.unwrap_or(UnixMillis::MAX).0, Relaxed);
        let watches = self.0.entry(key.into()).or_default();
        watches.retain(|other| other.strong_count() > 0 && other.as_ptr() != Arc::as_ptr(&watch.0));
        watches.push(Arc::downgrade(&watch.0));
    }

    #[inline]
    pub fn touch(&mut self, key: &[u8]) {
        if !self.0.is_empty()
            && let Some(watches) = self.0.remove(key)
        {
            break_all(&watches);
        }
    }

    pub fn touch_if(&mut self, mut is_touched: impl FnMut(&[u8]) -> bool) {
        self.0.extract_if(|key, _| is_touched(key)).for_each(|(_, watches)| break_all(&watches));
    }

    pub fn forget_ended(&mut self) {
        self.0.retain(|_, watches| watches.iter().any(|watch| watch.strong_count() > 0));
        self.0.shrink_to(self.0.len() * 4);
    }
}

fn break_all(watches: &[Weak<AtomicI64>]) {
    watches.iter().filter_map(Weak::upgrade).for_each(|watch| watch.store(i64::MIN, Relaxed));
}
