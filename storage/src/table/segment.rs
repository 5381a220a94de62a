//! A hash table small enough to be rebuilt in one step.
//!
//! It holds the keys whose positions share their first `depth` bits. A key's home bucket rises
//! with the rest of its position; from a full bucket, it moves on to the next.

use super::bucket::Bucket;
use crate::arena::Handle;
use crate::key::Hash;
use crate::pager;
use crate::prefetch::Target;

/// Of a bucket's twelve lanes. Any fuller, and many lookups would read a second bucket.
const KEYS_PER_BUCKET: usize = 10;
/// A key's part of a full table.
pub const BYTES_PER_KEY: usize = size_of::<Bucket>().div_ceil(KEYS_PER_BUCKET);

#[derive(Clone, Default)]
pub struct Segment {
    buckets: Box<[Bucket]>,
    len: u32,
    depth: u32,
}

/// A lane of a bucket.
#[derive(Clone, Copy)]
pub struct Place {
    bucket: usize,
    lane: usize,
}

impl Segment {
    /// A segment of these keys, with room for at least one more.
    pub fn build(depth: u32, keys: &[(Hash, Handle)]) -> Self {
        // Sizes go 1, 2, 3, 4, 6, 8, 12…: finer than doubling, and all exact allocator classes.
        let needed = keys.len() / KEYS_PER_BUCKET + 1;
        let power = needed.next_power_of_two();
        let count = if needed <= power / 4 * 3 { power / 4 * 3 } else { power };
        let mut segment = Self { buckets: vec![Bucket::default(); count].into(), len: 0, depth };
        pager::nominate(&segment.buckets);
        keys.iter().for_each(|&(hash, handle)| segment.insert(hash, handle));
        segment
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn depth(&self) -> u32 {
        self.depth
    }

    pub fn is_full(&self) -> bool {
        self.len() == self.buckets.len() * KEYS_PER_BUCKET
    }

    pub fn is_sparse(&self) -> bool {
        self.buckets.len() > 1 && self.len() < self.buckets.len() * KEYS_PER_BUCKET / 4
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.buckets)
    }

    #[inline]
    pub fn target(&self, hash: Hash) -> Option<Target> {
        self.buckets.get(self.home(hash.position)).map(Target::line_of)
    }

    /// Offers `is_key` each handle that may be the key's, until it accepts one.
    #[inline(always)]
    pub fn find(&self, hash: Hash, mut is_key: impl FnMut(Handle) -> bool) -> Option<Place> {
        let mut at = self.home(hash.position);
        for _ in 0..self.buckets.len() {
            let bucket = &self.buckets[at];
            for lane in bucket.lanes_tagged(hash.tag) {
                if is_key(bucket.handles[lane]) {
                    return Some(Place { bucket: at, lane });
                }
            }
            if bucket.passed == 0 {
                break;
            }
            at = self.after(at);
        }
        None
    }

    #[inline]
    pub fn handle_at(&self, place: Place) -> Handle {
        self.buckets[place.bucket].handles[place.lane]
    }

    pub fn repoint(&mut self, place: Place, handle: Handle) {
        self.buckets[place.bucket].handles[place.lane] = handle;
    }

    /// The segment must not be full.
    pub fn insert(&mut self, hash: Hash, handle: Handle) {
        let mut at = self.home(hash.position);
        while !self.buckets[at].try_insert(hash.tag, handle) {
            self.buckets[at].passed += 1;
            at = self.after(at);
        }
        self.len += 1;
    }

    pub fn remove(&mut self, hash: Hash, place: Place) {
        let mut at = self.home(hash.position);
        while at != place.bucket {
            self.buckets[at].passed -= 1;
            at = self.after(at);
        }
        self.buckets[at].vacate(place.lane);
        self.len -= 1;
    }

    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.buckets.iter().flat_map(Bucket::occupants)
    }

    /// Offers every key whose home is that of `position`, among others. Returns the first position
    /// that has a later home, which is 2^32 after the last.
    pub fn visit_home(&self, position: u32, mut visit: impl FnMut(Handle)) -> u64 {
        let home = self.home(position);
        let mut at = home;
        for _ in 0..self.buckets.len() {
            self.buckets[at].occupants().for_each(&mut visit);
            if self.buckets[at].passed == 0 {
                break;
            }
            at = self.after(at);
        }
        let width = 1_u64 << (32 - self.depth);
        let start = u64::from(position) / width * width;
        start + ((home as u64 + 1) * width).div_ceil(self.buckets.len().max(1) as u64)
    }

    #[inline]
    fn home(&self, position: u32) -> usize {
        ((u64::from(position << self.depth) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }
}
