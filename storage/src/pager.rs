//! A thread that has the kernel zero huge pages before a worker first writes to them.
//!
//! In a virtual machine that takes several milliseconds for each, which the write would wait for.

#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::{mem, ptr, thread};

pub const HUGE_PAGE_BYTES: usize = 2 << 20;
/// A request that waits behind more would come too late to help.
const MAX_REQUESTS: usize = 64;

static REQUESTS: LazyLock<SyncSender<usize>> = LazyLock::new(|| {
    let (sender, addresses) = sync_channel(MAX_REQUESTS);
    let run = move || {
        leave_the_workers_cpu();
        addresses.into_iter().for_each(populate);
    };
    // Without the thread every request fails, and workers take their own faults.
    thread::Builder::new().name("pager".into()).spawn(run).ok();
    sender
});

/// Asks for memory behind the huge page that starts with this byte.
pub fn prepare(start: &u8) {
    REQUESTS.try_send(ptr::from_ref(start).addr()).ok();
}

fn populate(address: usize) {
    let start = ptr::without_provenance_mut(address);
    // SAFETY: this advice changes no byte that a program can read, whatever is mapped there by now.
    // It fails if nothing is, or before Linux 5.14.
    unsafe { libc::madvise(start, HUGE_PAGE_BYTES, libc::MADV_POPULATE_WRITE) };
}

/// A thread starts on the CPUs of its parent, which may be pinned. This takes the main thread's.
fn leave_the_workers_cpu() {
    // SAFETY: all zeros are a valid set, and each call is given the size of that set.
    unsafe {
        let mut cpus: libc::cpu_set_t = mem::zeroed();
        if libc::sched_getaffinity(libc::getpid(), size_of_val(&cpus), &raw mut cpus) == 0 {
            libc::sched_setaffinity(0, size_of_val(&cpus), &raw const cpus);
        }
    }
}
