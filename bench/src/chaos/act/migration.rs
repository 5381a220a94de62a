//! An atomic migration, and what upsets it.

use std::time::{Duration, Instant};

use slotwise_protocol::SlotSet;

use super::{Act, slots_of};
use crate::chaos::episode::{Moment, Move, STAGES, Upset};
use crate::node::migration::{self, Job};
use crate::servers::pause;
use crate::{Client, Error};

const STAGE_POLL_INTERVAL: Duration = Duration::from_micros(100);

impl Act<'_, '_> {
    /// Returns the ways in which the slots may end up divided among the shards.
    pub(super) fn migrate(&mut self, planned: &Move) -> Result<Vec<Vec<SlotSet>>, Error> {
        let ([from, to], moving) = planned.resolve(&self.testbed.shards);
        let (stayed, mut moved) = (slots_of(&self.testbed.shards), slots_of(&self.testbed.shards));
        (moved[from], moved[to]) = (moved[from].without(&moving), moved[to].union(&moving));
        let [source, target] = [from, to].map(|shard| self.testbed.shards[shard].master);
        if let Some((_, Upset::Strike(_, strike))) = planned.upset {
            self.prepare(strike)?;
        }

        let mut client = self.testbed.connect(source)?;
        self.note(format_args!("{} slots start from node {source} to node {target}", moving.len()));
        migration::start(&mut client, &moving, &self.testbed.ids[target])?;
        if let Some((moment, upset)) = planned.upset {
            self.await_moment(&mut client, moment)?;
            match upset {
                Upset::Cancel => {
                    // This is refused if it comes too late.
                    client.call(&["CLUSTER", "CANCELSLOTMIGRATIONS"])?;
                    self.note("CLUSTER CANCELSLOTMIGRATIONS");
                }
                Upset::Failover(seat) => self.fail_over(self.node_in(seat))?,
                Upset::Strike(seat, strike) => self.strike(self.node_in(seat), strike)?,
            }
            if upset != Upset::Cancel {
                return Ok(vec![stayed, moved]);
            }
        }
        self.testbed.await_that("a migration does not end", |_| {
            Ok(migration::newest(&mut client)?.is_over())
        })?;
        let job = migration::newest(&mut client)?;
        self.note(format_args!("the migration ends as {job}"));
        match planned.upset {
            _ if job.has_succeeded() => Ok(vec![moved]),
            Some(_) => Ok(vec![stayed]),
            None => Err(Error::FailedMigration(job.to_string())),
        }
    }

    fn await_moment(&mut self, source: &mut Client, moment: Moment) -> Result<(), Error> {
        let (mut job, began) = (migration::newest(source)?, Instant::now());
        let is_there =
            |job: &Job| moment.stage == 0 || STAGES[moment.stage..].contains(&&*job.state);
        while !is_there(&job) && !job.is_over() && began.elapsed() < self.testbed.plan.patience() {
            pause(STAGE_POLL_INTERVAL)?;
            job = migration::newest(source)?;
        }
        pause(moment.delay)?;
        self.note(format_args!("{:.1?} ago the migration's state was {job}", moment.delay));
        Ok(())
    }
}
