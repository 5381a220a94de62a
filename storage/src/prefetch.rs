//! Asks the processor to start loading memory that will be needed soon.

#![allow(unsafe_code)]

/// One or two cache lines that are worth loading. It borrows nothing, and is never read.
///
/// A prefetch holds up the instructions behind it until its address is translated, which in a
/// large heap takes as long as a cache miss. Only prefetches that stand close together overlap
/// those waits, so work out all the targets first and then fetch them in a tight loop.
#[derive(Clone, Copy, Debug)]
pub struct Target([*const u8; 2]);

impl Target {
    #[inline]
    pub(crate) fn line_of<T>(value: &T) -> Self {
        Self::between(value, value)
    }

    #[inline]
    pub(crate) fn between<T>(first: &T, last: &T) -> Self {
        Self([first, last].map(|end| std::ptr::from_ref(end).cast()))
    }

    #[inline]
    pub fn fetch(self) {
        self.0.into_iter().for_each(prefetch);
    }
}

#[inline]
fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch of any address changes nothing that a program can observe, and every
    // x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }

    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch of any address changes nothing that a program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
}
