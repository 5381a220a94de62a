//! Moves slots between two masters under a counting writer, and sees what that writer notices.

mod counter;
mod report;

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use slotwise_protocol::frame::Frame;
use slotwise_protocol::{Slot, SlotSet};

use self::counter::Counter;
use self::report::Migration;
pub use self::report::Migrations;
use crate::node::migration;
use crate::servers::{Cluster, PATIENCE, pause};
use crate::turns::{join, take_turns};
use crate::{Client, Error, Program};

/// Half of the source's, so that it stays a master.
const MOVING_SLOTS: usize = Slot::COUNT / 4;
const COUNTERS: usize = 1000;
/// How long the writer runs before the migration, and after it.
const MARGIN: Duration = Duration::from_millis(300);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

pub struct MigrationPlan {
    pub programs: Vec<Program>,
    pub rounds: usize,
    /// How many keys the moving slots hold, besides the counters.
    pub keys: usize,
}

/// Each round has a cluster of its own. The programs take turns.
pub fn migrate(plan: &MigrationPlan) -> Result<Migrations, Error> {
    let slots = SlotSet::from_iter(Slot::all().take(MOVING_SLOTS));
    let keys = keys_in(&slots, "key", plan.keys);
    let servers = take_turns(&plan.programs, plan.rounds, 1, |it| measure(it, &slots, &keys))?;
    Ok(Migrations { keys: plan.keys, servers })
}

fn measure(program: &Program, slots: &SlotSet, keys: &[String]) -> Result<Migration, Error> {
    let cluster = Cluster::replicated(program, 2)?;
    let [source, target] = [0, 1].map(|at| &cluster.masters[at].target);
    let (mut at_source, mut at_target) = (Client::connect(source)?, Client::connect(target)?);
    let target_id = at_target.ask(&["CLUSTER", "MYID"])?;
    let sets = keys.iter().map(|key| ["SET".to_owned(), key.clone(), value_of(key)]);
    at_source.call_each(sets, |reply| (*reply == Frame::Status(b"OK")).then_some(()))?;
    cluster.await_replicas()?;

    let mut counter = Counter::connect([source, target], keys_in(slots, "counter", COUNTERS))?;
    let stop = AtomicBool::new(false);
    let (started, finished) = thread::scope(|scope| {
        let writer = scope.spawn(|| counter.count_until(&stop));
        let span = pause(MARGIN).and_then(|()| {
            let started = Instant::now();
            migration::start(&mut at_source, slots, &target_id)?;
            let finished = await_success(&mut at_source)?;
            pause(MARGIN).map(|()| (started, finished))
        });
        stop.store(true, Ordering::Relaxed);
        join(writer).and(span)
    })?;

    let values = at_target.read_strings(keys)?;
    let lost_keys = keys.iter().zip(values).filter(|(key, value)| *value != Some(value_of(key)));
    let (lost_increments, repeated_increments) = counter.discrepancies(&mut at_target)?;
    Ok(Migration {
        time: finished - started,
        longest_pause: counter.longest_gap(started..),
        longest_pause_before: counter.longest_gap(..started),
        increments: counter.increments(),
        refusals: counter.refusals,
        lost_keys: lost_keys.count() as u64,
        lost_increments,
        repeated_increments,
    })
}

fn await_success(source: &mut Client) -> Result<Instant, Error> {
    let started = Instant::now();
    loop {
        let job = migration::newest(source)?;
        if job.has_succeeded() {
            return Ok(Instant::now());
        } else if job.is_over() || started.elapsed() > PATIENCE {
            return Err(Error::FailedMigration(job.to_string()));
        }
        pause(POLL_INTERVAL)?;
    }
}

fn keys_in(slots: &SlotSet, prefix: &str, count: usize) -> Vec<String> {
    let keys = (0u64..).map(|number| format!("{prefix}:{number:012}"));
    keys.filter(|key| slots.contains(Slot::of_key(key.as_bytes()))).take(count).collect()
}

/// 32 bytes.
fn value_of(key: &str) -> String {
    key.repeat(2)
}
