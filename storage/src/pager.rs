//! A thread that gets huge pages from the kernel, so that no worker waits for one.
//!
//! In a virtual machine each takes several milliseconds. The thread has a large arena's next one
//! zeroed ahead of use. It also turns the full parts of small arenas and of the allocator's heap into
//! huge pages, which costs next to no memory, where starting with them wastes several for each.

#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{fs, mem, ptr, thread};

pub const HUGE_PAGE_BYTES: usize = 2 << 20;
const SMALL_PAGES: usize = HUGE_PAGE_BYTES / 4096;
/// A request that waits behind more would come too late to help.
const MAX_REQUESTS: usize = 64;
const MERGE_PERIOD: Duration = Duration::from_millis(500);
/// The most small pages that a merge may add to the resident ones.
const MAX_ABSENT_PAGES: usize = SMALL_PAGES / 16;
/// Linux 6.1 has it, though not every C library names it.
const MADV_COLLAPSE: libc::c_int = 25;

/// About the huge page at an address.
enum Request {
    Prepare(usize),
    Merge(usize),
}

/// The first use starts the thread.
static REQUESTS: LazyLock<SyncSender<Request>> = LazyLock::new(|| {
    let (sender, requests) = sync_channel(MAX_REQUESTS);
    // Without the thread every request fails, and workers take their own faults.
    thread::Builder::new().name("pager".into()).spawn(move || run(&requests)).ok();
    sender
});

/// The numbers of huge pages that may be worth merging, or zero. A collision loses only a chance.
static CANDIDATES: [AtomicUsize; 4096] = [const { AtomicUsize::new(0) }; _];

/// Nominations wait for this, or for the first request.
#[inline]
pub fn start() {
    LazyLock::force(&REQUESTS);
}

/// Asks for memory behind the huge page that starts with this byte.
pub fn prepare(start: &u8) {
    REQUESTS.try_send(Request::Prepare(ptr::from_ref(start).addr())).ok();
}

/// Asks that the small pages from this byte on become a huge one, if nearly all are in use.
pub fn merge(start: &u8) {
    REQUESTS.try_send(Request::Merge(ptr::from_ref(start).addr())).ok();
}

/// Says that a new block of the heap is there to stay, and will be read at random.
#[inline]
pub fn nominate<T>(block: &[T]) {
    let number = block.as_ptr().addr() / HUGE_PAGE_BYTES;
    let candidate = &CANDIDATES[number % CANDIDATES.len()];
    if candidate.load(Relaxed) != number {
        candidate.store(number, Relaxed);
    }
}

fn run(requests: &Receiver<Request>) {
    leave_the_workers_cpu();
    let (may_merge, mut merged_at) = (are_huge_pages_wanted(), Instant::now());
    let serve = |request| match request {
        Request::Prepare(address) => advise(address, libc::MADV_POPULATE_WRITE),
        Request::Merge(address) if may_merge => merge_if_full(address),
        Request::Merge(_) => {}
    };
    loop {
        requests.recv_timeout(MERGE_PERIOD).into_iter().for_each(serve);
        if may_merge && merged_at.elapsed() >= MERGE_PERIOD {
            for candidate in CANDIDATES.iter().filter(|it| it.load(Relaxed) != 0) {
                merge_if_full(candidate.swap(0, Relaxed) * HUGE_PAGE_BYTES);
                requests.try_iter().for_each(serve);
            }
            merged_at = Instant::now();
        }
    }
}

/// The kernel would merge pages even where the operator has turned huge ones off.
fn are_huge_pages_wanted() -> bool {
    let mode = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    mode.is_ok_and(|mode| !mode.contains("[never]"))
}

fn merge_if_full(address: usize) {
    if is_nearly_resident(address) {
        advise(address, MADV_COLLAPSE);
    }
}

/// Never true where pages are larger than 4 KiB.
fn is_nearly_resident(address: usize) -> bool {
    let (start, mut pages) = (ptr::without_provenance_mut(address), [0_u8; SMALL_PAGES]);
    // SAFETY: the call writes one byte for each page of the range, and no page is below 4 KiB.
    let is_mapped = unsafe { libc::mincore(start, HUGE_PAGE_BYTES, pages.as_mut_ptr()) } == 0;
    is_mapped && pages.iter().filter(|&page| page & 1 == 0).count() <= MAX_ABSENT_PAGES
}

fn advise(address: usize, advice: libc::c_int) {
    // SAFETY: neither advice changes a byte that a program can read, whatever is mapped there by
    // now. It fails if nothing is.
    unsafe { libc::madvise(ptr::without_provenance_mut(address), HUGE_PAGE_BYTES, advice) };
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

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use memmap2::{Advice, MmapMut};

    use super::*;

    #[test]
    fn only_a_range_that_is_nearly_all_in_use_is_worth_merging() {
        let mut memory = MmapMut::map_anon(2 * HUGE_PAGE_BYTES).unwrap();
        memory.advise(Advice::NoHugePage).ok();
        let start = memory.as_ptr().align_offset(HUGE_PAGE_BYTES);
        let range = &mut memory[start..][..HUGE_PAGE_BYTES];
        range[..HUGE_PAGE_BYTES / 8 * 7].fill(1);
        assert!(!is_nearly_resident(range.as_ptr().addr()));
        range.fill(1);
        assert!(is_nearly_resident(range.as_ptr().addr()));
    }
}
