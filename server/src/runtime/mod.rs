//! The glommio executors that the node's threads run on, and what their tasks share.

pub mod net;
mod signal;
mod stream;
mod time;

use std::sync::{LazyLock, mpsc};
use std::time::Duration;
use std::{io, thread};

use futures_lite::future;
use glommio::{LocalExecutorBuilder, Placement, Task};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use slotwise_tuning::Seat;

pub use self::signal::Signal;
pub use self::stream::{Handover, Stream};
pub use self::time::{Pacer, sleep, watched, within};

/// If a thread is descheduled for longer than this timer, glommio can park its executor for good
/// although tasks are runnable. Our tasks yield by themselves, so it is set out of reach.
const PREEMPT_TIMER: Duration = Duration::from_secs(365 * 24 * 3600);
/// An executor has three rings of this depth, and they count against RLIMIT_MEMLOCK.
const RING_DEPTH: usize = 32;

/// As they were before any thread was pinned.
static ALL_OUR_CPUS: LazyLock<Option<CpuSet>> = LazyLock::new(|| sched_getaffinity(None).ok());

/// Starts a thread with an executor of its own. Returns once `prepare`, on that thread, has made
/// the future that the thread then runs for good.
pub fn start_thread<F: Future<Output = ()>>(
    name: String,
    seat: Seat,
    prepare: impl FnOnce() -> io::Result<F> + Send + 'static,
) -> io::Result<()> {
    LazyLock::force(&ALL_OUR_CPUS);
    let (report, outcome) = mpsc::channel();
    thread::Builder::new().name(name).spawn(move || {
        // Without it, the memory is merely further away.
        seat.make_memory_local().ok();
        let builder = LocalExecutorBuilder::new(Placement::Unbound).preempt_timer(PREEMPT_TIMER);
        let executor = builder.ring_depth(RING_DEPTH).io_memory(0).make().map_err(io::Error::from);
        crate::ring::unregister_file_buffers();
        // The executor has started its thread for blocking calls by now, which stays unpinned.
        let seated = seat.pin.cpu().map_or(Ok(()), pin_to);
        match seated.and(executor).and_then(|executor| Ok((executor, prepare()?))) {
            Ok((executor, work)) => {
                report.send(Ok(())).ok();
                executor.run(work);
            }
            Err(error) => _ = report.send(Err(error)),
        }
    })?;
    outcome.recv().expect("a panic ends the process")
}

fn pin_to(cpu: usize) -> io::Result<()> {
    let mut mask = CpuSet::new();
    mask.set(cpu);
    Ok(sched_setaffinity(None, &mask)?)
}

/// Spawns a task that starts only after its caller has yielded. glommio would run it at once,
/// while the caller still has its state borrowed. Dropping the task cancels it.
pub fn spawn(work: impl Future<Output = ()> + 'static) -> Task<()> {
    glommio::spawn_local(async {
        future::yield_now().await;
        work.await;
    })
}

/// Runs `work`, which may block for long, on a thread of its own.
pub async fn in_background<T, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E>
where
    T: Send + 'static,
    E: From<io::Error> + Send + 'static,
{
    let (report, outcome) = flume::bounded(1);
    thread::Builder::new().name("background".into()).spawn(move || {
        // It has inherited the CPU of the thread that started it, and would compete with that.
        ALL_OUR_CPUS.map(|mask| sched_setaffinity(None, &mask));
        report.send(work()).ok()
    })?;
    outcome.recv_async().await.expect("a panic ends the process")
}
