//! The keys of one slot: a map from hashes to handles that grows and shrinks in bounded steps.
//!
//! Most slots fit one [`Segment`]. A hash tag can put millions of keys in a slot, so a segment
//! that reaches [`MAX_SEGMENT_KEYS`] splits in two under a directory (extendible hashing), and no
//! insert ever rehashes more keys than that.
//!
//! At every size, keys lie in the order of their hash's `position`. A scan's cursor is a position,
//! so it returns each lasting key exactly once however the table changes between calls.

mod bucket;
mod segment;

use std::{mem, slice};

pub use self::segment::BYTES_PER_KEY;
use self::segment::Segment;
use crate::arena::Handle;
use crate::key::Hash;
use crate::prefetch::Target;

/// 128 full buckets, which take some tens of microseconds to rehash.
const MAX_SEGMENT_KEYS: usize = 1280;

/// Tells a table the hashes of its keys, of which it stores only the tags.
pub trait Hashes {
    fn prefetch(&self, handle: Handle);
    fn hash(&self, handle: Handle) -> Hash;
}

#[derive(Clone)]
pub enum Table {
    Whole(Segment),
    Split(Box<Directory>),
}

// A database has one of these for each slot, and each lookup reads one.
const _: () = assert!(size_of::<Table>() <= 24);

#[derive(Clone)]
pub struct Directory {
    /// For each value of a position's first `depth` bits, an index into `segments`.
    index: Vec<u32>,
    depth: u32,
    segments: Vec<Segment>,
    len: usize,
    heap_bytes: usize,
}

impl Default for Table {
    fn default() -> Self {
        Self::Whole(Segment::default())
    }
}

impl Table {
    pub fn len(&self) -> usize {
        match self {
            Self::Whole(segment) => segment.len(),
            Self::Split(directory) => directory.len,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Whole(segment) => segment.heap_bytes(),
            Self::Split(directory) => directory.heap_bytes,
        }
    }

    #[inline]
    pub fn target(&self, hash: Hash) -> Option<Target> {
        self.segment(hash.position).target(hash)
    }

    /// Offers `is_key` each handle that may be the key's, until it accepts one.
    #[inline(always)]
    pub fn find(&self, hash: Hash, is_key: impl FnMut(Handle) -> bool) -> Option<Handle> {
        let segment = self.segment(hash.position);
        segment.find(hash, is_key).map(|place| segment.handle_at(place))
    }

    /// Adds a key that the table does not hold.
    pub fn insert(&mut self, hash: Hash, handle: Handle, hashes: &impl Hashes) {
        if self.segment(hash.position).is_full() {
            self.make_room(hash.position, hashes);
        }
        self.segment_mut(hash.position).insert(hash, handle);
        if let Self::Split(directory) = self {
            directory.len += 1;
        }
    }

    /// Notes that a key's entry has moved.
    pub fn repoint(&mut self, hash: Hash, old: Handle, new: Handle) {
        let segment = self.segment_mut(hash.position);
        let place = segment.find(hash, |handle| handle == old).expect("the key is in the table");
        segment.repoint(place, new);
    }

    pub fn remove(&mut self, hash: Hash, old: Handle, hashes: &impl Hashes) {
        let segment = self.segment_mut(hash.position);
        let place = segment.find(hash, |handle| handle == old).expect("the key is in the table");
        segment.remove(hash, place);
        if segment.is_sparse() {
            let smaller =
                Segment::build(segment.depth(), &rehash(slice::from_ref(segment), hashes));
            self.replace_segment(hash.position, smaller);
        }
        match self {
            Self::Whole(segment) if segment.len() == 0 => *self = Self::default(),
            Self::Whole(_) => {}
            Self::Split(directory) => {
                directory.len -= 1;
                if directory.len < MAX_SEGMENT_KEYS / 4 {
                    *self = Self::Whole(Segment::build(0, &rehash(&directory.segments, hashes)));
                }
            }
        }
    }

    /// Frees one segment for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        let segments = match self {
            Self::Whole(segment) if segment.len() == 0 => Vec::new(),
            Self::Whole(segment) => vec![segment],
            Self::Split(directory) => directory.segments,
        };
        segments.into_iter().map(drop)
    }

    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.segments().iter().flat_map(Segment::handles)
    }

    /// Visits the keys of about one bucket from position `from` on. Returns where to go on, if
    /// anywhere.
    pub fn scan(
        &self,
        from: u32,
        hashes: &impl Hashes,
        mut visit: impl FnMut(Handle),
    ) -> Option<u32> {
        let segment = self.segment(from);
        let end = segment.visit_home(from, |handle| hashes.prefetch(handle));
        segment.visit_home(from, |handle| {
            if (u64::from(from)..end).contains(&hashes.hash(handle).position.into()) {
                visit(handle);
            }
        });
        end.try_into().ok()
    }

    #[cold]
    fn make_room(&mut self, position: u32, hashes: &impl Hashes) {
        let segment = self.segment(position);
        let (depth, keys) = (segment.depth(), rehash(slice::from_ref(segment), hashes));
        if keys.len() < MAX_SEGMENT_KEYS {
            return self.replace_segment(position, Segment::build(depth, &keys));
        }
        if let Self::Whole(segment) = self {
            let (len, heap_bytes) = (segment.len(), segment.heap_bytes());
            let segments = vec![mem::take(segment)];
            let directory = Directory { index: vec![0], depth: 0, segments, len, heap_bytes };
            *self = Self::Split(Box::new(directory));
        }
        if let Self::Split(directory) = self {
            directory.split(position, keys);
        }
    }

    fn replace_segment(&mut self, position: u32, new: Segment) {
        let new_bytes = new.heap_bytes();
        let old = mem::replace(self.segment_mut(position), new);
        if let Self::Split(directory) = self {
            directory.heap_bytes = directory.heap_bytes - old.heap_bytes() + new_bytes;
        }
    }

    fn segments(&self) -> &[Segment] {
        match self {
            Self::Whole(segment) => slice::from_ref(segment),
            Self::Split(directory) => &directory.segments,
        }
    }

    #[inline]
    fn segment(&self, position: u32) -> &Segment {
        match self {
            Self::Whole(segment) => segment,
            Self::Split(directory) => &directory.segments[directory.segment_of(position)],
        }
    }

    fn segment_mut(&mut self, position: u32) -> &mut Segment {
        match self {
            Self::Whole(segment) => segment,
            Self::Split(directory) => {
                let at = directory.segment_of(position);
                &mut directory.segments[at]
            }
        }
    }
}

impl Directory {
    #[inline]
    fn segment_of(&self, position: u32) -> usize {
        self.index[prefix(position, self.depth)] as usize
    }

    /// Divides the segment of `position`, whose keys these are, by the next bit of their positions.
    fn split(&mut self, position: u32, keys: Vec<(Hash, Handle)>) {
        let at = self.segment_of(position);
        let depth = self.segments[at].depth() + 1;
        if depth > self.depth {
            self.index = self.index.iter().flat_map(|&segment| [segment; 2]).collect();
            self.depth = depth;
        }
        let (low, high): (Vec<_>, Vec<_>) =
            keys.into_iter().partition(|(hash, _)| prefix(hash.position, depth) & 1 == 0);
        let width = 1 << (self.depth - depth);
        let high_start = (prefix(position, depth) | 1) * width;
        self.index[high_start..][..width].fill(self.segments.len() as u32);
        let [low, high] = [low, high].map(|keys| Segment::build(depth, &keys));
        self.heap_bytes += low.heap_bytes() + high.heap_bytes();
        self.heap_bytes -= mem::replace(&mut self.segments[at], low).heap_bytes();
        self.segments.push(high);
    }
}

#[inline]
fn prefix(position: u32, bits: u32) -> usize {
    (u64::from(position) >> (32 - bits)) as usize
}

fn rehash(segments: &[Segment], hashes: &impl Hashes) -> Vec<(Hash, Handle)> {
    let handles = || segments.iter().flat_map(Segment::handles);
    handles().for_each(|handle| hashes.prefetch(handle));
    let mut keys = Vec::with_capacity(segments.iter().map(Segment::len).sum());
    keys.extend(handles().map(|handle| (hashes.hash(handle), handle)));
    keys
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::KeyHasher;

    /// Treats each handle as its own key, and counts the hashes that the table asks for.
    struct Counting(KeyHasher, Cell<usize>);

    impl Hashes for Counting {
        fn prefetch(&self, _: Handle) {}

        fn hash(&self, handle: Handle) -> Hash {
            self.1.update(|count| count + 1);
            self.0.hash(&handle.page().to_le_bytes())
        }
    }

    #[test]
    fn a_large_table_grows_and_shrinks_in_bounded_steps() {
        let (mut table, hashes) = (Table::default(), Counting(KeyHasher::seeded(1), Cell::new(0)));
        let handles = || (0..100_000).map(|page| Handle::new(page, 0));
        for handle in handles() {
            table.insert(hashes.hash(handle), handle, &hashes);
            assert!(hashes.1.take() <= MAX_SEGMENT_KEYS + 1);
        }
        assert_eq!((table.len(), table.handles().count()), (100_000, 100_000));
        assert_eq!(table.heap_bytes(), table.segments().iter().map(Segment::heap_bytes).sum());
        assert!(table.heap_bytes() < 10 * table.len());
        for handle in handles() {
            let hash = hashes.hash(handle);
            assert_eq!(table.find(hash, |found| found == handle), Some(handle));
            table.remove(hash, handle, &hashes);
            assert_eq!(table.find(hash, |found| found == handle), None);
            assert!(hashes.1.take() <= MAX_SEGMENT_KEYS);
        }
        assert_eq!((table.len(), table.heap_bytes()), (0, 0));
    }
}
