//! Draws the faults of a run from its seed.

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;
use fastrand::Rng;

use super::ChaosPlan;
use super::episode::{Blow, Episode, Hold, Moment, Move, STAGES, Seat, Shape, Strike, Upset};
use super::network::Firewall;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum FaultKind {
    /// SIGKILL, and a restart
    Kill,
    /// SIGKILL for a master, while one of its two replicas is behind
    Lag,
    /// SIGTERM, and a restart
    Term,
    /// SIGTERM and a restart for every node in turn
    Rolling,
    /// SIGSTOP, and then SIGCONT
    Pause,
    /// A partition that drops packets
    Drop,
    /// A partition that answers with TCP resets
    Reset,
    /// CLUSTER FAILOVER
    Failover,
    /// An atomic slot migration
    Migrate,
    /// A migration that is cancelled
    Cancel,
    /// A migration in which one side is killed, stopped, paused, cut off or failed over
    Interrupt,
    /// No fault but all the requests that the cluster can take
    Load,
}

/// Deals the kinds from a shuffled deck, so that each comes once before any comes again.
pub struct Schedule<'a> {
    plan: &'a ChaosPlan,
    rng: Rng,
    deck: Vec<FaultKind>,
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().expect("no kind is hidden").get_name())
    }
}

impl Iterator for Schedule<'_> {
    type Item = (FaultKind, Episode);

    fn next(&mut self) -> Option<Self::Item> {
        if self.deck.is_empty() {
            self.deck.clone_from(&self.plan.faults);
            self.rng.shuffle(&mut self.deck);
        }
        self.deck.pop().map(|kind| (kind, self.episode(kind)))
    }
}

impl<'a> Schedule<'a> {
    pub fn new(plan: &'a ChaosPlan) -> Self {
        Self { plan, rng: Rng::with_seed(plan.seed), deck: Vec::new() }
    }

    fn episode(&mut self, kind: FaultKind) -> Episode {
        use FaultKind::*;
        let masters = self.plan.masters;
        let shard = self.rng.usize(..masters);
        let shards = [shard, (shard + self.rng.usize(1..masters)) % masters];
        let replica = Seat { shard, place: self.rng.usize(1..=2) };
        match kind {
            Kill | Term | Pause | Drop | Reset => {
                let (seat, strike) = self.strike(kind, shard);
                Episode::Strike(seat, strike)
            }
            Lag => Episode::LaggingCrash {
                laggard: Seat { shard: 0, ..replica },
                hold: self.hold(Blow::Kill, Seat { shard: 0, place: 0 }),
            },
            Rolling => Episode::Rolling { first: self.rng.usize(..self.plan.nodes()) },
            Failover => Episode::Failover(replica),
            Migrate => self.migration(shards, None),
            Cancel => self.migration(shards, Some(Upset::Cancel)),
            Interrupt => {
                let side = self.pick(shards);
                let upset = match self.pick([Kill, Kill, Term, Pause, Drop, Reset, Failover]) {
                    Failover => Upset::Failover(Seat { shard: side, ..replica }),
                    kind => {
                        let (seat, strike) = self.strike(kind, side);
                        Upset::Strike(seat, strike)
                    }
                };
                self.migration(shards, Some(upset))
            }
            // Long enough for a node that the load starves to be given up.
            Load => Episode::Load(self.plan.node_timeout * 2),
        }
    }

    fn strike(&mut self, kind: FaultKind, shard: usize) -> (Seat, Strike) {
        let seat = Seat { shard, place: self.pick([0, 0, 0, 0, 0, 0, 1, 2]) };
        let mask = self.rng.u64(..);
        let shape = self.pick([
            Shape::Whole { company: 0 },
            Shape::Whole { company: mask },
            Shape::Partial { from: mask },
        ]);
        let blow = match kind {
            FaultKind::Term => Blow::Term,
            FaultKind::Pause => Blow::Pause,
            FaultKind::Drop => Blow::Cut(Firewall::Drop, shape),
            FaultKind::Reset => {
                Blow::Cut(self.pick([Firewall::Reset, Firewall::ResetInbound]), shape)
            }
            _ => Blow::Kill,
        };
        (seat, Strike { blow, hold: self.hold(blow, seat) })
    }

    fn hold(&mut self, blow: Blow, victim: Seat) -> Hold {
        let (timeouts, must_be_replaced) = match blow {
            // Mostly back before it is missed, or in the middle of its replacement.
            Blow::Kill | Blow::Term => (1.5 * self.rng.f64().powi(3), true),
            Blow::Pause => (2.5 * self.rng.f64(), true),
            Blow::Cut(_, shape) => (3.0 * self.rng.f64(), shape == Shape::Whole { company: 0 }),
        };
        if victim.place == 0 && must_be_replaced && self.rng.bool() {
            Hold::UntilReplaced
        } else {
            Hold::For(self.plan.node_timeout.mul_f64(timeouts))
        }
    }

    fn migration(&mut self, shards: [usize; 2], upset: Option<Upset>) -> Episode {
        // From 10 µs to 10 ms, as often in each power of ten.
        let delay = Duration::from_micros(10).mul_f64(1000f64.powf(self.rng.f64()));
        let moment = Moment { stage: self.rng.usize(..STAGES.len()), delay };
        let (offset, slots) = (self.rng.f64(), self.rng.usize(100..2500));
        Episode::Migration(Move { shards, offset, slots, upset: upset.map(|it| (moment, it)) })
    }

    fn pick<T: Copy, const N: usize>(&mut self, options: [T; N]) -> T {
        options[self.rng.usize(..N)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Extent, Program};

    #[test]
    fn a_seed_decides_the_faults_and_each_kind_comes_in_each_deal() {
        let kinds = FaultKind::value_variants();
        let deal = |seed| {
            let plan = ChaosPlan {
                program: Program::new("server".into()),
                seed,
                extent: Extent::Faults(kinds.len()),
                faults: kinds.into(),
                masters: 3,
                node_timeout: Duration::from_secs(1),
            };
            Vec::from_iter(Schedule::new(&plan).take(kinds.len()))
        };
        assert_eq!(deal(1), deal(1));
        assert_ne!(deal(1), deal(2));
        assert!(kinds.iter().all(|kind| deal(1).iter().any(|(dealt, _)| dealt == kind)));
    }
}
