//! One cache line of a table.

use std::iter;

use wide::u8x16;

use crate::arena::Handle;

pub const LANES: usize = 12;
const FREE: u8 = 0;

#[derive(Clone, Default)]
#[repr(C, align(64))]
pub struct Bucket {
    tags: [u8; LANES],
    /// How many keys found this bucket full and went on. At zero, a search ends here.
    pub passed: u32,
    pub handles: [Handle; LANES],
}

const _: () = assert!(size_of::<Bucket>() == 64);

impl Bucket {
    #[inline]
    pub fn lanes_tagged(&self, tag: u8) -> impl Iterator<Item = usize> + use<> {
        lanes(self.mask_of(tag))
    }

    pub fn occupants(&self) -> impl Iterator<Item = Handle> {
        lanes(!self.mask_of(FREE)).map(|lane| self.handles[lane])
    }

    /// Returns whether there was room.
    #[inline]
    pub fn try_insert(&mut self, tag: u8, handle: Handle) -> bool {
        let Some(lane) = self.lanes_tagged(FREE).next() else { return false };
        (self.tags[lane], self.handles[lane]) = (tag, handle);
        true
    }

    pub fn vacate(&mut self, lane: usize) {
        self.tags[lane] = FREE;
    }

    #[inline]
    fn mask_of(&self, tag: u8) -> u32 {
        // The four bytes after the tags fill the vector, which makes this a single load.
        let mut bytes = [0; 16];
        bytes[..LANES].copy_from_slice(&self.tags);
        bytes[LANES..].copy_from_slice(&self.passed.to_ne_bytes());
        u8x16::new(bytes).cmp_eq(u8x16::splat(tag)).move_mask().cast_unsigned()
    }
}

#[inline]
fn lanes(mask: u32) -> impl Iterator<Item = usize> {
    let mut mask = mask & ((1 << LANES) - 1);
    iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
