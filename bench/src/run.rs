//! A run from start to end: connect, measure, drive the threads, measure again.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{panic, thread};

use crate::driver::{Driver, Span};
use crate::node::{Topology, Usage};
use crate::workload::{Source, source};
use crate::{Command, Error, InvalidLoad, Length, Load, Report, Tally, Target, interrupt};

/// A fill is not measured, so it batches at least this much whatever the run's pipeline.
const FILL_BATCH_BYTES: usize = 4 << 10;
/// Long enough that reading the servers' clocks does not show, and short enough to end on time.
const MIN_LAP_REQUESTS: u64 = 10_000;
const MAX_LAP_REQUESTS: u64 = 200_000;

/// Writes every key of the load once, and every member of each collection. It fails unless every
/// write is acknowledged.
pub fn fill(target: &Target, load: &Load) -> Result<(), Error> {
    load.check()?;
    let pipeline = FILL_BATCH_BYTES.div_ceil(load.key_bytes + load.value_bytes);
    let load = Load { pipeline, rate: None, ..*load };
    Session::connect(target, &load)?.drive(&load, source::fill, None)?.check()
}

/// Sends the load and measures it. Errors and wrong replies are counted and do not end the run:
/// see [`Tally::check`].
pub fn run(target: &Target, load: &Load) -> Result<Report, Error> {
    load.check()?;
    let mut session = Session::connect(target, load)?;
    match load.commands().unopposed() {
        None => session.measure(load),
        Some(command) => session.measure_in_laps(load, command),
    }
}

/// The connections of all threads.
struct Session<'a> {
    target: &'a Target,
    drivers: Vec<Driver>,
}

impl<'a> Session<'a> {
    fn connect(target: &'a Target, load: &Load) -> Result<Self, Error> {
        let topology = Topology::discover(target)?;
        let crosses_slots = load.commands().has(Command::Mget) && load.mget_keys > 1;
        if topology.is_cluster() && crosses_slots && load.hash_tags.is_none() {
            return Err(InvalidLoad::UntaggedMget.into());
        }
        let driver = |thread| {
            let connections = load.share(load.connections as u64, thread) as usize;
            Driver::connect(target, &Load { connections, ..*load }, topology.clone())
        };
        Ok(Self { target, drivers: (0..load.threads).map(driver).collect::<Result<_, _>>()? })
    }

    fn measure(&mut self, load: &Load) -> Result<Report, Error> {
        let before = self.usage()?;
        let started = Instant::now();
        let limit = match load.length {
            Length::Time(duration) => Some(duration),
            Length::Requests(_) => None,
        };
        let tally = self.drive(load, source::random, limit)?;
        let elapsed = started.elapsed();
        let after = self.usage()?;
        let server_cpu = Option::zip(before.cpu_seconds, after.cpu_seconds)
            .filter(|_| before.masters == after.masters)
            .and_then(|(before, after)| Duration::try_from_secs_f64(after - before).ok());
        let resident_bytes_per_key = after.resident_bytes_per_key();
        Ok(Report { tally, elapsed, masters: after.masters, server_cpu, resident_bytes_per_key })
    }

    /// Alone, LPUSH would grow the lists without end and LPOP would soon find them empty. So the
    /// run goes in laps. Outside its figures, what a lap pops is pushed before it, and what it
    /// pushes is popped after it.
    fn measure_in_laps(&mut self, load: &Load, command: Command) -> Result<Report, Error> {
        let elements = load.keys.saturating_mul(load.members.into());
        let lap_requests = (elements / 2).clamp(MIN_LAP_REQUESTS, MAX_LAP_REQUESTS);
        let (mut total, mut seeds) = (Report::empty(), fastrand::Rng::with_seed(load.seed));
        loop {
            interrupt::check()?;
            let left = match load.length {
                Length::Requests(requests) => requests - total.tally.operations,
                Length::Time(duration) if total.elapsed >= duration => 0,
                Length::Time(duration) => load.rate.map_or(u64::MAX, |rate| {
                    (rate * (duration - total.elapsed).as_secs_f64()).ceil() as u64
                }),
            };
            if left == 0 {
                return Ok(total);
            }
            let length = Length::Requests(left.min(lap_requests));
            let lap = Load { length, seed: seeds.u64(..), ..*load };
            if command == Command::Lpop {
                self.drive(&lap, source::opposite, None)?.check()?;
            }
            total = total.followed_by(self.measure(&lap)?);
            if command == Command::Lpush {
                self.drive(&lap, source::opposite, None)?.check()?;
            }
        }
    }

    fn usage(&self) -> Result<Usage, Error> {
        let masters: BTreeSet<_> = self.drivers.iter().flat_map(Driver::masters).cloned().collect();
        Usage::sample(self.target, &Vec::from_iter(masters))
    }

    /// Runs each driver on a thread of its own. The first to fail stops the others.
    fn drive(
        &mut self,
        load: &Load,
        source: fn(&Load, usize) -> Source,
        limit: Option<Duration>,
    ) -> Result<Tally, Error> {
        let span = &Span { limit, failed: AtomicBool::new(false) };
        let fail = |_: &Error| span.failed.store(true, Ordering::Relaxed);
        thread::scope(|scope| {
            let threads = self.drivers.iter_mut().enumerate().map(|(number, driver)| {
                let thread = thread::Builder::new().name("load".to_owned());
                let body = move || driver.run(source(load, number), span).inspect_err(fail);
                thread.spawn_scoped(scope, body).map_err(Error::EventLoop).inspect_err(fail)
            });
            let threads: Vec<_> = threads.collect::<Result<_, _>>()?;
            threads.into_iter().try_fold(Tally::new(), |sum, thread| {
                Ok(sum.merge(thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic))?))
            })
        })
    }
}
