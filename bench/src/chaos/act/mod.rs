//! Inflicts one fault on a healthy cluster, ends it, and waits for the cluster to heal.

mod migration;
mod strike;

use std::fmt::Display;
use std::time::{Duration, Instant};

use slotwise_protocol::SlotSet;

use super::Violation;
use super::episode::{Blow, Episode, Hold, Move, Seat, Strike, Upset};
use super::health::{Shard, check_calm};
use super::report::Event;
use super::testbed::Testbed;
use super::window::Window;
use crate::spread::Figure;
use crate::{Error, Length, Load};

/// A replica gives a manual failover up after 5 s, as when the voters have only just voted.
const FAILOVER_RETRY: Duration = Duration::from_secs(6);

pub struct Act<'a, 'plan> {
    pub testbed: &'a mut Testbed<'plan>,
    pub started: Instant,
    pub events: &'a mut Vec<Event>,
    /// Where the fault allows writes to be lost.
    pub windows: Vec<Window>,
}

impl Act<'_, '_> {
    pub fn perform(&mut self, episode: &Episode) -> Result<(), Error> {
        let (views, shards) = (self.testbed.views.clone(), self.testbed.shards.clone());
        let mut outcomes = vec![slots_of(&shards)];
        match *episode {
            Episode::Strike(seat, strike) => {
                self.prepare(strike)?;
                self.strike(self.node_in(seat), strike)?;
            }
            Episode::LaggingCrash { laggard, hold } => self.lagging_crash(laggard, hold)?,
            Episode::Rolling { first } => self.roll(first)?,
            Episode::Failover(seat) => self.fail_over(self.node_in(seat))?,
            Episode::Migration(ref planned) => outcomes = self.migrate(planned)?,
            Episode::Load(span) => self.load(span)?,
        }
        self.testbed.heal()?;
        let masters = Vec::from_iter(self.testbed.shards.iter().map(|shard| shard.master));
        self.note(format_args!("healed, with masters {masters:?}"));
        if let Episode::Load(_)
        | Episode::Migration(Move { upset: None | Some((_, Upset::Cancel)), .. }) = episode
        {
            check_calm(&views, &self.testbed.views)?;
        }
        let is_in_place = outcomes.contains(&slots_of(&self.testbed.shards));
        if is_in_place { Ok(()) } else { Err(Violation::MisplacedSlots.into()) }
    }

    fn roll(&mut self, first: usize) -> Result<(), Error> {
        for node in (first..self.testbed.nodes.len()).chain(0..first) {
            self.testbed.heal()?;
            self.strike(node, Strike { blow: Blow::Term, hold: Hold::For(Duration::ZERO) })?;
        }
        Ok(())
    }

    fn fail_over(&mut self, replica: usize) -> Result<(), Error> {
        self.note(format_args!("CLUSTER FAILOVER on replica {replica}"));
        let mut due = Instant::now();
        self.testbed.await_that(&format!("replica {replica} does not take over"), |testbed| {
            let is_master = testbed.is_master(replica);
            if !is_master && Instant::now() >= due {
                testbed.nodes[replica].ask(&["CLUSTER", "FAILOVER"])?;
                due = Instant::now() + FAILOVER_RETRY;
            }
            Ok(is_master)
        })
    }

    fn load(&mut self, span: Duration) -> Result<(), Error> {
        let (length, seed) = (Length::Time(span), self.testbed.plan.seed);
        let load = Load {
            connections: 16,
            pipeline: 16,
            read_ratio: 0.5,
            length,
            seed,
            ..Load::default()
        };
        self.note("the load begins");
        let report = crate::run(&self.testbed.nodes[0].target, &load)?;
        self.note(format_args!("it ran at {} ops/s", Figure(report.ops_per_second())));
        report.tally.check()
    }

    fn node_in(&self, Seat { shard, place }: Seat) -> usize {
        let Shard { master, replicas, .. } = &self.testbed.shards[shard];
        if place == 0 { *master } else { replicas[place % replicas.len()] }
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn note(&mut self, what: impl Display) {
        self.events.push(Event::new(self.now(), what.to_string()));
    }
}

fn slots_of(shards: &[Shard]) -> Vec<SlotSet> {
    shards.iter().map(|shard| shard.slots.clone()).collect()
}
