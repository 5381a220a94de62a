//! Inflicts one fault on a healthy cluster, ends it, and waits for the cluster to heal.

use std::fmt::Display;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use slotwise_protocol::SlotSet;

use super::Violation;
use super::episode::{Blow, Episode, Hold, Moment, Move, Seat, Shape, Strike, Upset};
use super::health::{Shard, check_calm};
use super::network::{Cut, Firewall};
use super::report::Event;
use super::testbed::Testbed;
use super::window::Window;
use crate::node::migration;
use crate::servers::pause;
use crate::spread::Figure;
use crate::{Client, Error, Length, Load};

/// How long a replica is kept from its master before that is killed.
const LAG: Duration = Duration::from_millis(300);
/// A replica gives a manual failover up after 5 s, as when the voters have only just voted.
const FAILOVER_RETRY: Duration = Duration::from_secs(6);
const STAGE_POLL_INTERVAL: Duration = Duration::from_micros(200);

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

    fn prepare(&mut self, strike: Strike) -> Result<(), Error> {
        match strike.blow {
            Blow::Cut(_, Shape::Partial { .. }) => self.testbed.await_retractions(),
            _ => Ok(()),
        }
    }

    fn strike(&mut self, victim: usize, Strike { blow, hold }: Strike) -> Result<(), Error> {
        let (began, is_master) = (self.now(), self.testbed.shard_of(victim).master == victim);
        let name = format!("{} {victim}", if is_master { "master" } else { "replica" });
        match blow {
            Blow::Kill => {
                self.note(format_args!("SIGKILL for {name}"));
                self.testbed.nodes[victim].check_alive()?;
                self.testbed.nodes[victim].kill();
                let window = Window::crash(victim, began..self.now());
                self.windows.extend(is_master.then_some(window));
            }
            Blow::Term => {
                self.note(format_args!("SIGTERM for {name}"));
                self.testbed.nodes[victim].signal(Signal::TERM)?;
                self.testbed.nodes[victim].await_exit()?;
            }
            Blow::Pause => {
                self.note(format_args!("SIGSTOP for {name}"));
                self.testbed.nodes[victim].signal(Signal::STOP)?;
                self.windows.extend(is_master.then(|| Window::absence(victim, began)));
                self.hold(victim, hold)?;
                self.note("SIGCONT");
                return self.testbed.nodes[victim].signal(Signal::CONT);
            }
            Blow::Cut(firewall, shape) => return self.part(victim, firewall, shape, hold),
        }
        self.hold(victim, hold)?;
        self.note(format_args!("node {victim} starts again"));
        self.testbed.restart(victim)
    }

    fn part(
        &mut self,
        victim: usize,
        firewall: Firewall,
        shape: Shape,
        hold: Hold,
    ) -> Result<(), Error> {
        let masters = Vec::from_iter(self.testbed.shards.iter().map(|shard| shard.master));
        let cut = shape.cut(victim, firewall, &masters, self.testbed.nodes.len());
        let began = self.now();
        self.cut(&cut)?;
        let cutting = began..self.now();
        self.hold(victim, hold)?;
        let mended_at = self.now();
        self.mend(&cut)?;
        let unreached = masters.iter().filter(|master| cut.far.contains(master)).count();
        if masters.contains(&victim) && unreached > masters.len() / 2 {
            let timeout = self.testbed.plan.node_timeout;
            match shape {
                Shape::Whole { .. } => {
                    self.windows.extend(Window::minority(victim, cutting, mended_at, timeout));
                }
                Shape::Partial { .. } => self.windows.push(Window::absence(victim, began)),
            }
        }
        Ok(())
    }

    fn cut(&mut self, cut: &Cut) -> Result<(), Error> {
        self.note(format_args!("{:?} is cut from {:?} ({:?})", cut.near, cut.far, cut.firewall));
        self.testbed.network.cut(cut)
    }

    fn mend(&mut self, cut: &Cut) -> Result<(), Error> {
        self.note("the network is mended");
        self.testbed.network.mend(cut)
    }

    fn hold(&mut self, victim: usize, hold: Hold) -> Result<(), Error> {
        if let Hold::For(span) = hold {
            return pause(span);
        }
        self.testbed.await_that(&format!("no replica replaces master {victim}"), |testbed| {
            Ok(testbed.shard_of(victim).replicas.iter().any(|&node| testbed.is_master(node)))
        })?;
        self.note("a replica has taken over");
        Ok(())
    }

    fn lagging_crash(&mut self, laggard: Seat, hold: Hold) -> Result<(), Error> {
        let master = self.testbed.shards[laggard.shard].master;
        let (near, far) = (vec![self.node_in(laggard)], vec![master]);
        let cut = Cut { near, far, firewall: Firewall::Drop };
        self.cut(&cut)?;
        pause(LAG)?;
        self.strike(master, Strike { blow: Blow::Kill, hold })?;
        self.mend(&cut)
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

    /// Returns the ways in which the slots may end up divided among the shards.
    fn migrate(&mut self, planned: &Move) -> Result<Vec<Vec<SlotSet>>, Error> {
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
            if let Upset::Strike(seat, strike) = upset {
                self.strike(self.node_in(seat), strike)?;
                return Ok(vec![stayed, moved]);
            }
            self.note("CLUSTER CANCELSLOTMIGRATIONS");
            // This is refused if it comes too late.
            client.call(&["CLUSTER", "CANCELSLOTMIGRATIONS"])?;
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
        let (mut job, mut changes, began) = (migration::newest(source)?, 0, Instant::now());
        let patience = self.testbed.plan.patience();
        while changes < moment.changes && !job.is_over() && began.elapsed() < patience {
            pause(STAGE_POLL_INTERVAL)?;
            let next = migration::newest(source)?;
            changes += usize::from(next.state != job.state);
            job = next;
        }
        pause(moment.delay)?;
        self.note(format_args!("{:.1?} ago the migration's state was {job}", moment.delay));
        Ok(())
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
