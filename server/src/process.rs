//! What the kernel says about this process.

use std::fs;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};

/// Of all threads.
pub struct CpuTime {
    pub user: Duration,
    pub system: Duration,
}

pub fn cpu_time() -> CpuTime {
    let usage = getrusage(UsageWho::RUSAGE_SELF).expect("a process may ask about itself");
    let duration = |time: TimeVal| Duration::from_micros(time.num_microseconds().cast_unsigned());
    CpuTime { user: duration(usage.user_time()), system: duration(usage.system_time()) }
}

/// `None` without /proc, or without a descriptor to spare.
pub fn resident_bytes() -> Option<usize> {
    let pages: usize =
        fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size())
}

pub fn host_memory_bytes() -> usize {
    let host = rustix::system::sysinfo();
    host.totalram as usize * host.mem_unit as usize
}

pub fn operating_system() -> String {
    let name = rustix::system::uname();
    [name.sysname(), name.release(), name.machine()].map(|part| part.to_string_lossy()).join(" ")
}

/// The CPU time of the calling thread, which unlike the wall clock leaves out its time descheduled.
pub fn thread_time() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    time.try_into().expect("CPU time is not negative")
}
