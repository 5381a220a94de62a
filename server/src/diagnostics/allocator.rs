//! What mimalloc tells of itself, and does when asked.

#![allow(unsafe_code)]

use std::time::Duration;
use std::{io, thread};

/// As long as mimalloc keeps free pages for reuse.
const PURGE_PERIOD: Duration = Duration::from_secs(1);

/// mimalloc gives free pages back only in the course of later calls, which an idle node does not
/// make. This starts a thread that makes them.
pub fn keep_purging() -> io::Result<()> {
    let purge_what_is_due = || loop {
        thread::sleep(PURGE_PERIOD);
        // SAFETY: both may be called on any thread at any time, and touch no live allocation.
        unsafe {
            libmimalloc_sys::mi_thread_init();
            libmimalloc_sys::mi_collect(false);
        }
    };
    thread::Builder::new().name("purger".into()).spawn::<_, ()>(purge_what_is_due).map(drop)
}

/// Gives the calling thread's free pages back to the kernel.
pub fn purge() {
    // SAFETY: it may be called on any thread at any time, and touches no live allocation.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// In JSON.
pub fn statistics() -> Result<Vec<u8>, &'static str> {
    Ok(mimalloc::MiMalloc::stats_json()?.to_bytes().into())
}
