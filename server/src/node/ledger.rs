//! The memory that counts against `maxmemory`, over all threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A change smaller than this goes unreported, so that most commands write nothing shared.
const GRAIN_BYTES: usize = 4096;

#[derive(Default)]
#[repr(align(128))]
pub struct Ledger(AtomicUsize);

/// One party's part of the [`Ledger`].
#[derive(Default)]
pub struct Account {
    reported_bytes: usize,
}

impl Ledger {
    /// Right to within a few KiB for each account.
    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Account {
    /// What the ledger lacks of `used_bytes`.
    #[inline]
    pub fn unreported(&self, used_bytes: usize) -> isize {
        used_bytes.wrapping_sub(self.reported_bytes).cast_signed()
    }

    #[inline]
    pub fn report(&mut self, used_bytes: usize, ledger: &Ledger) {
        let change = self.unreported(used_bytes);
        if change.unsigned_abs() >= GRAIN_BYTES {
            // The sum wraps around, so this also subtracts.
            ledger.0.fetch_add(change.cast_unsigned(), Relaxed);
            self.reported_bytes = used_bytes;
        }
    }
}
