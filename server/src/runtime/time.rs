//! Timers, and guards against two faults of glommio's.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::{Duration, Instant};
use std::{io, thread};

use futures_lite::future;
use glommio::timer::Timer;

const WATCHDOG_PERIOD: Duration = Duration::from_millis(250);

/// glommio registers a timer anew at each poll and cancels only the last, and every pass of its
/// reactor looks at all of them. So each poll here gets its own, in place of the one before.
pub async fn sleep(span: Duration) {
    let (start, mut timer) = (Instant::now(), None);
    poll_fn(|context| {
        let timer = timer.insert(Timer::new(span.saturating_sub(start.elapsed())));
        Pin::new(timer).poll(context).map(drop)
    })
    .await;
}

pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let expiry = async {
        sleep(limit).await;
        Err(io::ErrorKind::TimedOut.into())
    };
    future::or(work, expiry).await
}

/// Runs `work` on an executor that another thread wakes now and then.
///
/// glommio parks although tasks are runnable, if a timer's completion arrives just after it has
/// seen by the clock that the timer is due. Were that the thread's tick, nothing else might wake it.
pub fn watched(work: impl Future<Output = ()>) -> io::Result<impl Future<Output = ()>> {
    let waker = Arc::new(OnceLock::<Waker>::new());
    let watchdogs = waker.clone();
    thread::Builder::new().name("watchdog".into()).spawn(move || {
        loop {
            thread::sleep(WATCHDOG_PERIOD);
            watchdogs.get().into_iter().for_each(Waker::wake_by_ref);
        }
    })?;
    Ok(async move {
        poll_fn(|context| waker.set(context.waker().clone()).ok().into()).await;
        work.await;
    })
}

/// Makes a loop that always finds work let go now and then. A task that merely yields would starve
/// the timers and the I/O of its executor, which are looked at only when no task is runnable.
#[derive(Default)]
pub struct Pacer(u32);

impl Pacer {
    pub async fn step(&mut self) {
        self.0 = (self.0 + 1) % 16;
        if self.0 == 0 {
            sleep(Duration::from_micros(20)).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::task::{Context, Wake};

    use super::*;
    use crate::runtime::start_thread;

    struct Nobody;

    impl Wake for Nobody {
        fn wake(self: Arc<Self>) {}
    }

    #[test]
    fn a_timer_that_is_polled_again_and_again_is_registered_once() {
        let (report, registered) = mpsc::channel();
        let count = async move {
            let nobody = Arc::new(Nobody);
            let (waker, mut timer) =
                (nobody.clone().into(), Box::pin(sleep(Duration::from_secs(60))));
            for _ in 0..100 {
                assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            }
            report.send(Arc::strong_count(&nobody) - 2).unwrap();
        };
        start_thread("timers".into(), slotwise_tuning::Pin::Unpinned.into(), || Ok(count)).unwrap();
        assert_eq!(registered.recv(), Ok(1));
    }
}
