//! What mimalloc tells of itself, and does when asked.

#![allow(unsafe_code)]

/// Gives the calling thread's free pages back to the kernel.
pub fn purge() {
    // SAFETY: it may be called on any thread at any time, and touches no live allocation.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// In JSON.
pub fn statistics() -> Result<Vec<u8>, &'static str> {
    Ok(mimalloc::MiMalloc::stats_json()?.to_bytes().into())
}
