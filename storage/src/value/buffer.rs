//! The bytes of a packed collection while it is changed, and the memory that bytes take.

use std::ops::{Deref, DerefMut, Range};

use crate::allocator::{MIN_SKETCH_BYTES, SKETCH_BYTES};

/// The allocator has four sizes for each doubling up to here. Past it, only the kernel's pages that
/// are written to count.
pub const MAX_CLASS_BYTES: usize = 64 << 10;

/// The memory behind one allocation.
#[inline]
pub fn allocated(bytes: usize) -> usize {
    let step = match bytes {
        ..=8 => 8,
        MIN_SKETCH_BYTES..=SKETCH_BYTES => return SKETCH_BYTES,
        9..=MAX_CLASS_BYTES => (bytes.next_power_of_two() / 8).max(16),
        _ => 4096,
    };
    (bytes + step - 1) & !(step - 1)
}

/// A copy that may grow into all of its allocation. The allocator would not shrink one in place.
pub fn fitted_copy(bytes: &[u8]) -> Vec<u8> {
    let mut copy = Vec::with_capacity(allocated(bytes.len()));
    copy.extend_from_slice(bytes);
    copy
}

pub trait Buffer: DerefMut<Target = [u8]> {
    /// Any new bytes are for the caller to fill.
    fn set_size(&mut self, size: usize);

    /// Puts a gap of `size` bytes in the place of `old`, and returns it.
    #[inline]
    fn open_gap(&mut self, old: Range<usize>, size: usize) -> &mut [u8] {
        let (rest, end) = (old.end..self.len(), old.start + size);
        if end != old.end {
            let total = end + rest.len();
            self.set_size(total.max(rest.end));
            self.copy_within(rest, end);
            self.set_size(total);
        }
        &mut self[old.start..end]
    }
}

impl Buffer for Vec<u8> {
    /// It grows to the allocator's next size, where a vector would double.
    #[inline]
    fn set_size(&mut self, size: usize) {
        if size > self.capacity() {
            let spare = if size > MAX_CLASS_BYTES { size / 8 } else { 0 };
            self.reserve_exact(allocated(size + spare) - self.len());
        }
        self.resize(size, 0);
    }
}

/// Borrowed bytes, of which a packed collection fills the first `len`.
pub struct Room<'a> {
    pub bytes: &'a mut [u8],
    pub len: usize,
}

/// A packed collection that stays in its room for as long as it fits, and then moves to `heap`.
pub struct Draft<'e, 'a> {
    pub(super) room: &'e mut Option<Room<'a>>,
    pub(super) heap: &'e mut Vec<u8>,
}

impl Draft<'_, '_> {
    pub fn assign(&mut self, bytes: &[u8]) {
        self.set_size(bytes.len());
        self.copy_from_slice(bytes);
    }

    #[inline(never)]
    fn resize_on_heap(&mut self, size: usize) {
        let moved = self.room.take();
        self.heap.set_size(size);
        if let Some(Room { bytes, len }) = moved {
            self.heap[..len].copy_from_slice(&bytes[..len]);
        }
    }
}

impl Buffer for Draft<'_, '_> {
    #[inline]
    fn set_size(&mut self, size: usize) {
        match self.room {
            Some(room) if size <= room.bytes.len() => room.len = size,
            _ => self.resize_on_heap(size),
        }
    }
}

impl Deref for Draft<'_, '_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.room.as_ref().map_or(self.heap, |room| &room.bytes[..room.len])
    }
}

impl DerefMut for Draft<'_, '_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.room.as_mut().map_or(self.heap, |room| &mut room.bytes[..room.len])
    }
}
