//! A key, with all that is needed to find it.

use std::hash::{BuildHasher, Hasher};
use std::num::NonZeroU64;

use slotwise_protocol::Slot;

/// Where a key lives. It is worked out once, by the worker that reads the request.
///
/// It is one word, of the position, the slot and the tag, so that it travels in a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Locator(NonZeroU64);

impl Locator {
    #[inline]
    fn new(slot: Slot, Hash { position, tag }: Hash) -> Self {
        let word = u64::from(position) << 32 | u64::from(slot.number()) << 16 | u64::from(tag);
        Self(NonZeroU64::new(word).expect("a tag is never zero"))
    }

    #[inline]
    pub fn slot(self) -> Slot {
        Slot::from_low_bits((self.0.get() >> 16) as u16)
    }

    #[inline]
    pub(crate) fn hash(self) -> Hash {
        Hash { position: (self.0.get() >> 32) as u32, tag: self.0.get() as u8 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub locator: Locator,
}

/// The two independent parts of a key's hash.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hash {
    /// Tables keep their keys in the order of this number, whatever their size.
    pub position: u32,
    /// Tells most keys of one bucket apart without reading them. Never zero.
    pub tag: u8,
}

/// All shards of a node share one hasher, so a [`Locator`] holds on any of them.
#[derive(Clone, Debug)]
pub struct KeyHasher(ahash::RandomState);

impl KeyHasher {
    /// Seeded by the operating system, so that clients cannot craft keys that collide.
    pub fn random() -> Self {
        Self(ahash::RandomState::new())
    }

    pub fn seeded(seed: u64) -> Self {
        Self(ahash::RandomState::with_seeds(seed, !seed, 1, 2))
    }

    #[inline]
    pub fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key { bytes, locator: Locator::new(Slot::of_key(bytes), self.hash(bytes)) }
    }

    #[inline]
    pub(crate) fn hash(&self, key: &[u8]) -> Hash {
        let mut hasher = self.0.build_hasher();
        hasher.write(key);
        let bits = hasher.finish();
        Hash { position: (bits >> 32) as u32, tag: (bits as u8).max(1) }
    }
}
