//! The pools from which the kernel takes a buffer whenever a socket has data.

use std::io;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;
use rustix::mm::{self, MapFlags, ProtFlags};

const CACHED_BYTES: usize = 256 << 10;

/// A pool, by the size of its buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pool {
    #[default]
    Small,
    /// A large request arrives whole in one of these, and so is served where it lies.
    Large,
}

impl Pool {
    pub const ALL: [Self; 2] = [Self::Small, Self::Large];

    /// The extra cache line staggers the buffers, whose first bytes would else share a few cache sets.
    #[inline]
    pub fn buffer_bytes(self) -> usize {
        match self {
            Self::Small => (8 << 10) + 64,
            Self::Large => (129 << 10) + 64,
        }
    }

    /// A power of two.
    #[inline]
    fn count(self) -> u16 {
        match self {
            Self::Small => 1024,
            Self::Large => 64,
        }
    }

    /// The kernel uses the buffers in turn, so the fewer are in use, the more often one is still cached.
    fn first_in_use(self) -> u16 {
        match self {
            Self::Small => 64,
            Self::Large => 4,
        }
    }
}

/// What the sockets have asked of a pool since the last turn.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub met_bytes: usize,
    /// How many found it empty.
    pub unmet: usize,
}

/// Each buffer that is in use belongs to the kernel or to exactly one [`Lease`]. The memory is never
/// unmapped, since the kernel may write to it until some time after the ring is closed.
pub struct Buffers {
    pool: Pool,
    entries: NonNull<BufRingEntry>,
    memory: NonNull<u8>,
    tail: u16,
    /// The buffers from this one up have never been offered.
    in_use: u16,
}

/// Received bytes. The kernel leaves their buffer alone until the lease is given back.
pub struct Lease {
    pub(super) pool: Pool,
    id: u16,
    bytes: NonNull<[u8]>,
}

impl Buffers {
    pub fn register(uring: &IoUring, pool: Pool) -> io::Result<Self> {
        let count = pool.count();
        let entries = map_pages(usize::from(count) * size_of::<BufRingEntry>())?.cast();
        let memory = map_pages(usize::from(count) * pool.buffer_bytes())?;
        let address = entries.as_ptr() as u64;
        // SAFETY: `entries` is page-aligned, has room for `count` entries and is never unmapped.
        unsafe { uring.submitter().register_buf_ring_with_flags(address, count, pool as u16, 0) }?;
        let mut buffers = Self { pool, entries, memory, tail: 0, in_use: 0 };
        (0..pool.first_in_use()).for_each(|_| buffers.grow());
        Ok(buffers)
    }

    /// A socket has found no buffer. Where the others hold much already, it is quicker to let it
    /// wait a turn than to use more, which would push each other out of the cache.
    pub fn adapt_to(&mut self, demand: Demand) {
        if demand.met_bytes < CACHED_BYTES || demand.unmet > self.in_use.into() {
            self.grow();
        }
    }

    pub fn is_all_in_use(&self) -> bool {
        self.in_use == self.pool.count()
    }

    /// Puts one more buffer to use, if there is one.
    fn grow(&mut self) {
        if !self.is_all_in_use() {
            self.offer(self.in_use);
            self.in_use += 1;
        }
    }

    /// # Safety
    ///
    /// A completion of this pool's ring must have reported `len` bytes in buffer `id`, and no
    /// other lease may have been made from that completion.
    pub unsafe fn lease(&self, id: u16, len: usize) -> Lease {
        Lease { pool: self.pool, id, bytes: NonNull::slice_from_raw_parts(self.start_of(id), len) }
    }

    pub fn give_back(&mut self, lease: Lease) {
        assert_eq!(lease.bytes.cast(), self.start_of(lease.id), "the lease is another ring's");
        self.offer(lease.id);
    }

    fn offer(&mut self, id: u16) {
        // SAFETY: the index is wrapped. There are as many entries as buffers and buffer `id`
        // is not on offer, so the kernel has finished with the entry at the tail.
        let entry = unsafe { self.entries.add(self.wrap(self.tail)).as_mut() };
        entry.set_addr(self.start_of(id).as_ptr() as u64);
        entry.set_len(self.pool.buffer_bytes() as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned field of the first entry, which only this thread writes.
        let tail =
            unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries.as_ptr()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }

    fn start_of(&self, id: u16) -> NonNull<u8> {
        // SAFETY: the mapping holds all of the pool's buffers.
        unsafe { self.memory.add(self.wrap(id) * self.pool.buffer_bytes()) }
    }

    fn wrap(&self, index: u16) -> usize {
        usize::from(index & (self.pool.count() - 1))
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
