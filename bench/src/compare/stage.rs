//! The running servers of one suite, and the rounds in which they take turns.

use std::time::Duration;

use super::entrant::Entrant;
use super::figures::{Entry, Metric, Outcome, Role};
use super::scenarios::{Condition, Measure, Rivals, Scenario, Shape, Suite};
use super::{Plan, probes};
use crate::progress::Progress;
use crate::servers::{Cluster, Layout, Process, ServerError};
use crate::spread::Spread;
use crate::{Cpus, Error, Length, Load, Program};

/// A run that is not counted comes first. It lasts for this share of one that is.
const WARM_UP_SHARE: f64 = 0.2;
/// An evicting server is filled with one key in this many, and has room for about half of those.
const EVICTION_PRESSURE: u64 = 100;
/// Keeps a small budget from being used up by the buffers of connections.
const EVICTION_SLACK_BYTES: u64 = 4 << 20;

pub struct Stage<'a> {
    pub suite: &'static Suite,
    plan: &'a Plan,
    progress: &'a Progress,
    cpus: Cpus,
    entrants: Vec<Entrant>,
    /// Each run has a seed of its own, or it would find the keys of the last one in the cache.
    next_seed: u64,
}

impl<'a> Stage<'a> {
    pub fn start(
        plan: &'a Plan,
        suite: &'static Suite,
        progress: &'a Progress,
    ) -> Result<Self, Error> {
        let cpus = match suite.condition {
            Condition::TwoCpus => plan.server_cpus.pair(&plan.load_cpus),
            _ => plan.server_cpus.clone(),
        };
        let mut stage = Self { suite, plan, progress, cpus, entrants: Vec::new(), next_seed: 0 };
        progress.expect_steps(1);
        progress.begin_step("starting the servers");
        for (at, variant) in suite.ours.iter().enumerate() {
            let Some(mut program) = plan.slotwise.clone() else { break };
            if let Some(workers) = variant.workers {
                program = program.with("workers", workers);
            }
            program.name.extend(variant.label.map(|label| format!(", {label}")));
            stage.enter(&program, Role::Ours(at), variant.shape)?;
        }
        for (at, peer) in plan.peers.iter().enumerate().filter(|_| suite.rivals != Rivals::None) {
            stage.enter(peer, Role::Peer(at), |load| load)?;
        }
        stage.entrants.iter().try_for_each(|entrant| entrant.cluster.await_ready())?;
        Ok(stage)
    }

    fn enter(&mut self, program: &Program, role: Role, shape: Shape) -> Result<(), Error> {
        let is_replicated = self.suite.condition == Condition::Replicated;
        let layout = Layout {
            masters: if program.per_core {
                self.cpus.each().collect()
            } else {
                vec![self.cpus.clone()]
            },
            replicas: is_replicated.then(|| self.plan.load_cpus.clone()),
        };
        let cluster = Cluster::start(program, &layout)?;
        for master in cluster.masters.iter().filter(|_| is_replicated) {
            // A replica that shares its CPU with the load must not be dropped for lagging.
            master.ask(&["CONFIG", "SET", "client-output-buffer-limit", "replica 0 0 0"])?;
        }
        self.entrants.push(Entrant::new(program.name.clone(), role, cluster, shape));
        Ok(())
    }

    pub fn measure(&mut self, scenario: &'static Scenario) -> Result<Outcome, Error> {
        let mut load =
            Load { length: Length::Time(self.plan.run_time), ..(scenario.shape)(self.plan.load) };
        let measured = match scenario.measure {
            Measure::Speed(_) => self.fill(&load).and_then(|()| self.race(&load)),
            Measure::Paced(share, _) => self.fill(&load).and_then(|()| {
                load.rate = Some((share * self.peak_rate(&load)?).max(1.0));
                self.race(&load)
            }),
            Measure::IdleCpu => self.fill(&load).and_then(|()| self.idle()),
            Measure::ResidentMemory => self.probe_each(&load, probes::resident_memory),
            Measure::AddedMemory => self.probe_each(&load, probes::added_memory),
            Measure::Snapshot => self.probe_each(&load, probes::snapshot),
            Measure::Growth => self.probe_each(&load, probes::growth),
        };
        // The log of a server that has crashed says more than the connection that broke.
        let mut masters = self.entrants.iter_mut().flat_map(|it| &mut it.cluster.masters);
        masters.try_for_each(Process::check_alive)?;
        Ok(Outcome { suite: self.suite, scenario, load, entries: measured? })
    }

    fn fill(&mut self, load: &Load) -> Result<(), Error> {
        self.progress.expect_steps(self.entrants.len());
        for entrant in &mut self.entrants {
            self.progress.begin_step(format_args!("filling {}", entrant.name));
            if self.suite.condition == Condition::Evicting {
                fill_past_the_limit(entrant, load)?;
            } else {
                entrant.fill(load)?;
            }
        }
        Ok(())
    }

    fn probe_each(&mut self, load: &Load, probe: probes::Probe) -> Result<Vec<Entry>, Error> {
        self.progress.expect_steps(self.entrants.len());
        let entries = self.entrants.iter_mut().map(|entrant| {
            self.progress.begin_step(&entrant.name);
            let mut entry = Entry::new(&entrant.name, entrant.role);
            probe(entrant, load, &mut entry).map(|()| entry)
        });
        entries.collect()
    }

    fn idle(&self) -> Result<Vec<Entry>, Error> {
        let mut entries = entries_of(&self.entrants);
        for _ in 0..self.plan.rounds {
            let shares = probes::idle_cpu(&self.entrants, self.plan.run_time)?;
            entries
                .iter_mut()
                .zip(shares)
                .for_each(|(entry, share)| entry.record(Metric::IdleCpu, share));
        }
        Ok(entries)
    }

    /// That of the first peer, or of Slotwise if there is none.
    fn peak_rate(&self, load: &Load) -> Result<f64, Error> {
        let peer = self.entrants.iter().find(|entrant| entrant.role == Role::Peer(0));
        let entrant = peer.unwrap_or(&self.entrants[0]);
        self.progress.expect_steps(self.plan.rounds);
        let rates = (0..self.plan.rounds).map(|round| {
            self.progress.begin_step(format_args!("finding the peak of {}", entrant.name));
            Ok(entrant.run(&Load { seed: !(round as u64), ..*load })?.ops_per_second())
        });
        let rates = rates.collect::<Result<Vec<_>, Error>>()?;
        Ok(Spread::of(rates).expect("there is at least one round").median)
    }

    /// The servers take turns within each round, so a slow minute is slow for all of them.
    fn race(&mut self, load: &Load) -> Result<Vec<Entry>, Error> {
        let limit = self.start_limit(load)?;
        let field = Vec::from_iter(self.entrants.iter().chain(&limit));
        let mut entries = entries_of(field.iter().copied());
        self.progress.expect_steps((self.plan.rounds + 1) * field.len());
        let warm_up = self.plan.run_time.mul_f64(WARM_UP_SHARE).max(Duration::from_millis(1));
        for round in 0..=self.plan.rounds {
            self.next_seed += 1;
            let load = Load { seed: self.next_seed, ..*load };
            for at in (0..field.len()).map(|turn| (turn + round) % field.len()) {
                if round == 0 {
                    self.progress.begin_step(format_args!("warming up {}", field[at].name));
                    field[at].run(&Load { length: Length::Time(warm_up), ..load })?;
                } else {
                    self.progress.begin_step(format_args!("round {round}: {}", field[at].name));
                    entries[at].record_run(&field[at].run(&load)?);
                }
            }
        }
        Ok(entries)
    }

    fn start_limit(&self, load: &Load) -> Result<Option<Entrant>, Error> {
        let (Some(binary), Rivals::PeersAndLimit) = (&self.plan.limit, self.suite.rivals) else {
            return Ok(None);
        };
        let program = Program::new(binary.clone()).with("value-size", load.value_bytes);
        let program = Program { name: "No storage".to_owned(), ..program };
        let cluster =
            Cluster { masters: vec![Process::limit(&program, &self.cpus)?], replicas: Vec::new() };
        Ok(Some(Entrant::new(program.name, Role::Limit, cluster, |load| load)))
    }
}

fn entries_of<'a>(entrants: impl IntoIterator<Item = &'a Entrant>) -> Vec<Entry> {
    entrants.into_iter().map(|entrant| Entry::new(&entrant.name, entrant.role)).collect()
}

/// Gives the server a budget, and writes twice what fits in it even with no overhead for a key.
fn fill_past_the_limit(entrant: &mut Entrant, load: &Load) -> Result<(), Error> {
    let masters = &entrant.cluster.masters;
    let key_bytes = (load.key_bytes + load.value_bytes) as u64;
    let room_bytes = load.keys / EVICTION_PRESSURE * key_bytes / 2 + EVICTION_SLACK_BYTES;
    for master in masters {
        let budget = master.info_number("used_memory")? + room_bytes / masters.len() as u64;
        master.ask(&["CONFIG", "SET", "maxmemory-policy", "allkeys-lru"])?;
        master.ask(&["CONFIG", "SET", "maxmemory", &budget.to_string()])?;
    }
    entrant.fill(&Load { keys: 2 * room_bytes / key_bytes, ..*load })?;
    let evicted = entrant.cluster.sum_over_masters(|master| master.info_number("evicted_keys"))?;
    if evicted > 0.0 { Ok(()) } else { Err(ServerError::NoEviction.of(&entrant.name)) }
}
