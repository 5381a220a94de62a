//! The pool from which the kernel takes a buffer whenever a socket has data.

use std::io;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;
use rustix::mm::{self, MapFlags, ProtFlags};

pub const GROUP: u16 = 0;
const COUNT: u16 = 1024;
/// The kernel uses the buffers in turn, so the fewer are in use, the more often one is still cached.
const FIRST_IN_USE: u16 = 64;
/// The extra cache line staggers the buffers, whose first bytes would else share a few cache sets.
const BUFFER_BYTES: usize = 8 * 1024 + 64;
const CACHED_BYTES: usize = 256 << 10;

/// What the sockets have asked of the pool since the last turn.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub met_bytes: usize,
    /// How many found it empty.
    pub unmet: usize,
}

/// Each buffer that is in use belongs to the kernel or to exactly one [`Lease`]. The memory is never
/// unmapped, since the kernel may write to it until some time after the ring is closed.
pub struct Buffers {
    entries: NonNull<BufRingEntry>,
    memory: NonNull<u8>,
    tail: u16,
    /// The buffers from this one up have never been offered.
    in_use: u16,
}

/// Received bytes. The kernel leaves their buffer alone until the lease is given back.
pub struct Lease {
    id: u16,
    bytes: NonNull<[u8]>,
}

impl Buffers {
    pub fn register(uring: &IoUring) -> io::Result<Self> {
        let entries = map_pages(usize::from(COUNT) * size_of::<BufRingEntry>())?.cast();
        let memory = map_pages(usize::from(COUNT) * BUFFER_BYTES)?;
        let address = entries.as_ptr() as u64;
        // SAFETY: `entries` is page-aligned, has room for `COUNT` entries and is never unmapped.
        unsafe { uring.submitter().register_buf_ring_with_flags(address, COUNT, GROUP, 0) }?;
        let mut buffers = Self { entries, memory, tail: 0, in_use: 0 };
        (0..FIRST_IN_USE).for_each(|_| buffers.grow());
        Ok(buffers)
    }

    /// A socket has found no buffer. Where the others hold much already, it is quicker to let it
    /// wait a turn than to use more, which would push each other out of the cache.
    pub fn adapt_to(&mut self, demand: Demand) {
        if demand.met_bytes < CACHED_BYTES || demand.unmet > self.in_use.into() {
            self.grow();
        }
    }

    /// Puts one more buffer to use, if there is one.
    fn grow(&mut self) {
        if self.in_use < COUNT {
            self.offer(self.in_use);
            self.in_use += 1;
        }
    }

    /// # Safety
    ///
    /// A completion of this pool's ring must have reported `len` bytes in buffer `id`, and no
    /// other lease may have been made from that completion.
    pub unsafe fn lease(&self, id: u16, len: usize) -> Lease {
        Lease { id, bytes: NonNull::slice_from_raw_parts(self.start_of(id), len) }
    }

    pub fn give_back(&mut self, lease: Lease) {
        assert_eq!(lease.bytes.cast(), self.start_of(lease.id), "the lease is another ring's");
        self.offer(lease.id);
    }

    fn offer(&mut self, id: u16) {
        // SAFETY: the index is below `COUNT`. There are as many entries as buffers and buffer `id`
        // is not on offer, so the kernel has finished with the entry at the tail.
        let entry = unsafe { self.entries.add(usize::from(self.tail % COUNT)).as_mut() };
        entry.set_addr(self.start_of(id).as_ptr() as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned field of the first entry, which only this thread writes.
        let tail =
            unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries.as_ptr()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }

    fn start_of(&self, id: u16) -> NonNull<u8> {
        // SAFETY: the mapping holds `COUNT` buffers.
        unsafe { self.memory.add(usize::from(id % COUNT) * BUFFER_BYTES) }
    }
}

impl Deref for Lease {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes stay mapped for good, and the kernel gets their buffer again only from
        // `give_back`, which consumes the lease.
        unsafe { self.bytes.as_ref() }
    }
}

/// Zeroed pages, which take no memory until they are touched.
fn map_pages(len: usize) -> io::Result<NonNull<u8>> {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: a new anonymous mapping at an address of the kernel's choice overlaps nothing.
    let start = unsafe { mm::mmap_anonymous(ptr::null_mut(), len, access, MapFlags::PRIVATE) }?;
    Ok(NonNull::new(start.cast()).expect("the kernel maps nothing at zero"))
}
