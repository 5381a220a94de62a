//! A run from start to end: connect, measure, drive the threads, measure again.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{panic, thread};

use crate::driver::{Driver, Stop};
use crate::node::{Topology, Usage};
use crate::workload::Source;
use crate::{Error, Length, Load, Report, Tally, Target};

/// A fill is not measured, so it batches at least this much whatever the run's pipeline.
const FILL_BATCH_BYTES: usize = 4 << 10;

/// Writes every key of the load once. It fails unless every write is acknowledged.
pub fn fill(target: &Target, load: &Load) -> Result<(), Error> {
    load.check()?;
    let pipeline = FILL_BATCH_BYTES.div_ceil(load.key_bytes + load.value_bytes);
    let load = Load { pipeline, ..*load };
    let topology = Topology::discover(target)?;
    let mut drivers = connect(target, &load, &topology, Source::fill)?;
    drive(&mut drivers, None)?.check()
}

/// Sends the load and measures it. Errors and wrong replies are counted and do not end the run:
/// see [`Tally::check`].
pub fn run(target: &Target, load: &Load) -> Result<Report, Error> {
    load.check()?;
    let topology = Topology::discover(target)?;
    let mut drivers = connect(target, load, &topology, Source::random)?;
    let before = Usage::sample(target, topology.masters())?;

    let started = Instant::now();
    let deadline = match load.length {
        Length::Time(duration) => started.checked_add(duration),
        Length::Requests(_) => None,
    };
    let tally = drive(&mut drivers, deadline)?;
    let elapsed = started.elapsed();

    let masters: BTreeSet<_> = drivers.iter().flat_map(Driver::masters).cloned().collect();
    let masters = Vec::from_iter(masters);
    let after = Usage::sample(target, &masters)?;
    let server_cpu = Option::zip(before.cpu_seconds, after.cpu_seconds)
        .filter(|_| masters.len() == topology.masters().len())
        .and_then(|(before, after)| Duration::try_from_secs_f64(after - before).ok());
    let resident_bytes_per_key = after.resident_bytes_per_key();
    Ok(Report { tally, elapsed, masters: masters.len(), server_cpu, resident_bytes_per_key })
}

fn connect(
    target: &Target,
    load: &Load,
    topology: &Topology,
    source: fn(&Load, usize) -> Source,
) -> Result<Vec<Driver>, Error> {
    let driver = |thread| {
        let connections = load.share(load.connections as u64, thread) as usize;
        let share = Load { connections, ..*load };
        Driver::connect(target, &share, topology.clone(), source(load, thread))
    };
    (0..load.threads).map(driver).collect()
}

/// Runs each driver on a thread of its own. The first to fail stops the others.
fn drive(drivers: &mut [Driver], deadline: Option<Instant>) -> Result<Tally, Error> {
    let stop = Stop { deadline, failed: AtomicBool::new(false) };
    let fail = |_: &Error| stop.failed.store(true, Ordering::Relaxed);
    thread::scope(|scope| {
        let threads = drivers.iter_mut().map(|driver| {
            let thread = thread::Builder::new().name("load".to_owned());
            let body = || driver.run(&stop).inspect_err(fail);
            thread.spawn_scoped(scope, body).map_err(Error::EventLoop).inspect_err(fail)
        });
        let threads: Vec<_> = threads.collect::<Result<_, _>>()?;
        threads.into_iter().try_fold(Tally::new(), |sum, thread| {
            Ok(sum.merge(thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic))?))
        })
    })
}
