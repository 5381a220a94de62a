//! One more block size for the global allocator: that of a dense HyperLogLog.
//!
//! Its format makes it 16 bytes longer than the allocator's 12 KiB block, and the next has 14 KiB.
//! So these blocks are cut, end to end, from slabs. Only making or dropping one takes the lock.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::collections::{BTreeMap, BTreeSet};
use std::ptr::{self, NonNull};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A header, and 16,384 registers of six bits.
pub const SKETCH_BYTES: usize = 16 + 16_384 * 6 / 8;
/// The least that the allocator would round up by more.
pub const MIN_SKETCH_BYTES: usize = (12 << 10) + 1;

/// Large enough that mimalloc gives it pages of its own, and so can return it to the kernel.
const SLAB: Layout = Layout::new::<[u8; 640 << 10]>();
const BLOCKS_PER_SLAB: usize = SLAB.size() / SKETCH_BYTES;
const ALL_BLOCKS: u64 = (1 << BLOCKS_PER_SLAB) - 1;

/// The allocator `A`, whose sizes the accounts of memory assume, and the size that it lacks.
pub struct Allocator<A> {
    inner: A,
    slabs: Mutex<Slabs>,
}

/// By their exposed addresses. The trees' nodes are not bytes, so they never come from a slab.
struct Slabs {
    /// A bit for each block that is in use. Every slab has one.
    taken: BTreeMap<usize, u64>,
    /// Those with a free block. The lowest is filled first, so that the others can drain.
    open: BTreeSet<usize>,
}

#[inline(always)]
fn is_sketch(size: usize, align: usize) -> bool {
    (MIN_SKETCH_BYTES..=SKETCH_BYTES).contains(&size) && align == 1
}

impl<A: GlobalAlloc> Allocator<A> {
    pub const fn new(inner: A) -> Self {
        Self { inner, slabs: Mutex::new(Slabs { taken: BTreeMap::new(), open: BTreeSet::new() }) }
    }

    /// Null if there is no memory.
    #[cold]
    fn take_block(&self) -> *mut u8 {
        let Slabs { taken, open } = &mut *self.slabs();
        if open.is_empty() {
            // SAFETY: the layout's size is not zero.
            let Some(slab) = NonNull::new(unsafe { self.inner.alloc(SLAB) }) else {
                return ptr::null_mut();
            };
            open.insert(slab.as_ptr().expose_provenance());
        }
        let slab = *open.first().expect("one is open");
        let blocks = taken.entry(slab).or_default();
        let block = blocks.trailing_ones() as usize;
        *blocks |= 1 << block;
        if *blocks == ALL_BLOCKS {
            open.remove(&slab);
        }
        ptr::with_exposed_provenance_mut(slab + block * SKETCH_BYTES)
    }

    /// # Safety
    ///
    /// The block must be from [`take_block`](Self::take_block), and of no further use.
    #[cold]
    unsafe fn give_back(&self, block: *mut u8) {
        let Slabs { taken, open } = &mut *self.slabs();
        let (&slab, blocks) = taken.range_mut(..=block.addr()).next_back().expect("it has a slab");
        *blocks &= !(1 << ((block.addr() - slab) / SKETCH_BYTES));
        if *blocks != 0 {
            open.insert(slab);
            return;
        }
        taken.remove(&slab);
        open.remove(&slab);
        // SAFETY: the slab came from this allocator with this layout, and no block of it is in use.
        unsafe { self.inner.dealloc(ptr::with_exposed_provenance_mut(slab), SLAB) };
    }

    fn slabs(&self) -> MutexGuard<'_, Slabs> {
        self.slabs.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

// SAFETY: a block's layout alone decides whether it is the inner allocator's, and callers always
// name that layout. Any other has `SKETCH_BYTES` of a slab to itself for as long as its bit is set.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Allocator<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_sketch(layout.size(), layout.align()) {
            return self.take_block();
        }
        // SAFETY: the caller's promises are the inner allocator's terms.
        unsafe { self.inner.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if !is_sketch(layout.size(), layout.align()) {
            // SAFETY: the caller's promises are the inner allocator's terms.
            return unsafe { self.inner.alloc_zeroed(layout) };
        }
        let block = self.take_block();
        if !block.is_null() {
            // SAFETY: the block is ours, and at least this long.
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller is done with the block, and its layout tells where it came from.
        unsafe {
            if is_sketch(layout.size(), layout.align()) {
                self.give_back(block);
            } else {
                self.inner.dealloc(block, layout);
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !is_sketch(layout.size(), layout.align()) && !is_sketch(size, layout.align()) {
            // SAFETY: the block is the inner allocator's, and so will the new one be.
            return unsafe { self.inner.realloc(old, layout, size) };
        }
        // SAFETY: the caller promises a live block, and a size that makes a valid layout. Two live
        // blocks do not overlap, and each has the bytes that are copied.
        unsafe {
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, size.min(layout.size()));
                self.dealloc(old, layout);
            }
            new
        }
    }
}

#[cfg(test)]
mod tests {
    use std::alloc::System;
    use std::slice;

    use super::*;

    fn bytes(size: usize) -> Layout {
        Layout::array::<u8>(size).unwrap()
    }

    #[test]
    fn sketches_lie_end_to_end_and_a_gap_is_filled_before_a_slab_is_added() {
        let (allocator, layout) = (Allocator::new(System), bytes(SKETCH_BYTES));
        // SAFETY: each block is freed once, with its layout.
        unsafe {
            let blocks = Vec::from_iter((0..2 * BLOCKS_PER_SLAB).map(|_| allocator.alloc(layout)));
            for slab in blocks.chunks(BLOCKS_PER_SLAB) {
                assert!(slab.is_sorted_by(|low, high| low.addr() + SKETCH_BYTES == high.addr()));
            }
            allocator.dealloc(blocks[7], layout);
            assert_eq!(allocator.alloc(layout), blocks[7]);
            assert_eq!(allocator.slabs().taken.len(), 2);
            blocks.into_iter().for_each(|block| allocator.dealloc(block, layout));
        }
        assert!(SLAB.size() / BLOCKS_PER_SLAB < SKETCH_BYTES + SKETCH_BYTES / 100);
    }

    #[test]
    fn blocks_keep_their_bytes_as_they_enter_and_leave_slabs_and_empty_slabs_go_back() {
        const SIZES: [usize; 5] =
            [100, MIN_SKETCH_BYTES - 1, MIN_SKETCH_BYTES, SKETCH_BYTES, SKETCH_BYTES + 1];
        let (allocator, mut rng) = (Allocator::new(System), fastrand::Rng::with_seed(1));
        let is_all = |block: *mut u8, len: usize, mark: u8| {
            // SAFETY: it is given live blocks, and no more than their initialised bytes.
            *unsafe { slice::from_raw_parts(block, len) } == *vec![mark; len]
        };
        let mut live = Vec::new();
        for round in 0..6000 {
            let (size, mark) = (SIZES[rng.usize(..SIZES.len())], rng.u8(1..));
            let is_growing = round < 2000;
            // SAFETY: `live` has each block once, with its size.
            unsafe {
                let block = if is_growing && (live.is_empty() || rng.bool()) {
                    let block = allocator.alloc_zeroed(bytes(size));
                    assert!(is_all(block, size, 0));
                    block
                } else if !live.is_empty() {
                    let (old, old_size, old_mark) = live.swap_remove(rng.usize(..live.len()));
                    let block = allocator.realloc(old, bytes(old_size), size);
                    assert!(is_all(block, size.min(old_size), old_mark));
                    if !is_growing || rng.bool() {
                        allocator.dealloc(block, bytes(size));
                        continue;
                    }
                    block
                } else {
                    break;
                };
                block.write_bytes(mark, size);
                live.push((block, size, mark));
            }
        }
        let slabs = allocator.slabs();
        assert_eq!((live.len(), slabs.taken.len(), slabs.open.len()), (0, 0, 0));
    }
}
