//! The measurements that are not runs of the load generator.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{panic, thread};

use slotwise_protocol::frame::Frame;

use super::entrant::Entrant;
use super::figures::{Entry, Metric};
use crate::servers::{Cluster, Process, ServerError, pause, wait_for};
use crate::workload::{Codec, source};
use crate::{Client, Error, Fault, Length, Load, interrupt};

/// Few enough that their own cost is small beside a step that matters.
const GROWTH_BATCH: usize = 128;
const OVERWRITE_RUN: Duration = Duration::from_millis(250);
/// A fork, and Slotwise's cut and its longest slice of the sweep.
const SNAPSHOT_STEPS: [&str; 3] =
    ["latest_fork_usec", "rdb_last_cut_usec", "rdb_longest_step_usec"];

pub type Probe = fn(&mut Entrant, &Load, &mut Entry) -> Result<(), Error>;

pub fn resident_memory(entrant: &mut Entrant, load: &Load, entry: &mut Entry) -> Result<(), Error> {
    entrant.fill(load)?;
    let bytes = entrant.cluster.sum_over_masters(Process::resident_bytes)?;
    entry.record(Metric::ResidentBytes, bytes / load.keys as f64);
    Ok(())
}

pub fn added_memory(entrant: &mut Entrant, load: &Load, entry: &mut Entry) -> Result<(), Error> {
    let before = entrant.cluster.sum_over_masters(Process::anonymous_bytes)?;
    entrant.fill(load)?;
    let after = entrant.cluster.sum_over_masters(Process::anonymous_bytes)?;
    entry.record(Metric::AddedBytes, (after - before) / load.keys as f64);
    Ok(())
}

/// For each server, the percentage of a core.
pub fn idle_cpu(entrants: &[Entrant], span: Duration) -> Result<Vec<f64>, Error> {
    let nanos = |master: &Process| Ok(master.cpu_time()?.as_nanos() as u64);
    let clocks = || entrants.iter().map(|it| it.cluster.sum_over_masters(nanos)).collect();
    let (before, started): (Result<Vec<_>, _>, _) = (clocks(), Instant::now());
    pause(span)?;
    let percent = |(before, after)| 100.0 * (after - before) / started.elapsed().as_nanos() as f64;
    Ok(before?.into_iter().zip(clocks()?).map(percent).collect())
}

/// The peak of memory during a BGSAVE under the load, as a share above what it was before.
pub fn snapshot(entrant: &mut Entrant, load: &Load, entry: &mut Entry) -> Result<(), Error> {
    entrant.fill(load)?;
    let (entrant, is_saved) = (&*entrant, AtomicBool::new(false));
    let overwrite =
        |seed| entrant.run(&Load { seed, length: Length::Time(OVERWRITE_RUN), ..*load });
    overwrite(0)?;
    let before = entrant.cluster.sum_over_masters(Process::bytes_with_children)?;
    let peak = thread::scope(|scope| {
        let mut seeds = (1..).take_while(|_| !is_saved.load(Ordering::Relaxed));
        let writer = scope.spawn(move || seeds.try_for_each(|seed| overwrite(seed).map(drop)));
        let peak = peak_while_saving(&entrant.cluster);
        is_saved.store(true, Ordering::Relaxed);
        writer.join().unwrap_or_else(|panic| panic::resume_unwind(panic)).and(peak)
    })?;
    let mut longest_micros = 0;
    for master in &entrant.cluster.masters {
        if master.info("rdb_last_bgsave_status")? != "ok" {
            return Err(ServerError::FailedSnapshot.of(&entrant.name));
        }
        let steps = SNAPSHOT_STEPS.iter().filter_map(|step| master.info_number(step).ok());
        longest_micros = steps.fold(longest_micros, u64::max);
    }
    entry.record(Metric::SnapshotMemory, 100.0 * (peak.max(before) / before - 1.0));
    entry.record(Metric::LongestStep, longest_micros as f64 / 1e3);
    Ok(())
}

fn peak_while_saving(cluster: &Cluster) -> Result<f64, Error> {
    cluster.masters.iter().try_for_each(|master| master.ask(&["BGSAVE"]).map(drop))?;
    let mut peak = 0.0_f64;
    wait_for("a snapshot", || {
        peak = peak.max(cluster.sum_over_masters(Process::bytes_with_children)?);
        Ok(cluster.sum_over_masters(|master| master.info_number("rdb_bgsave_in_progress"))? == 0.0)
    })?;
    Ok(peak)
}

/// Fills an empty server one small batch at a time, and reads its CPU clock between the batches.
/// No step of growth took longer than the costliest batch.
pub fn growth(entrant: &mut Entrant, load: &Load, entry: &mut Entry) -> Result<(), Error> {
    let longest = entrant.fill_by(load, |cluster, load| {
        let (master, codec) = (&cluster.masters[0], Codec::new(load));
        let mut client = Client::connect(&master.target)?;
        let mut writes = source::fill(&Load { threads: 1, ..*load }, 0).peekable();
        let (mut requests, mut longest, mut clock) =
            (Vec::new(), Duration::ZERO, master.cpu_time()?);
        while writes.peek().is_some() {
            interrupt::check()?;
            requests.clear();
            let batch = writes.by_ref().take(GROWTH_BATCH);
            let count = batch.map(|write| codec.encode(write, &mut requests)).count();
            if let Some(Frame::Error(refusal)) =
                client.pipeline(&requests, count)?.iter().find(|it| matches!(it, Frame::Error(_)))
            {
                return Err(Fault::refused(refusal).at(&master.target.address));
            }
            let now = master.cpu_time()?;
            (longest, clock) = (longest.max(now - clock), now);
        }
        Ok(longest)
    })?;
    let longest = longest.expect("growth is the first scenario of its suite");
    entry.record(Metric::LongestStep, longest.as_secs_f64() * 1e3);
    Ok(())
}
