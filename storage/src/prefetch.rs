//! Asks the processor to start loading memory that will be needed soon.

#![allow(unsafe_code)]

#[inline]
pub fn prefetch<T>(target: &T) {
    let address = std::ptr::from_ref(target).cast::<i8>();

    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch changes nothing that a program can observe, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }

    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch changes nothing that a program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
}
