//! Faults that hit one node, and the windows that they open.

use std::time::Duration;

use rustix::process::Signal;
use slotwise_protocol::frame::Frame;

use super::Act;
use crate::Error;
use crate::chaos::episode::{Blow, Hold, Seat, Shape, Strike};
use crate::chaos::network::{Cut, Firewall};
use crate::chaos::window::Window;
use crate::servers::pause;

/// How long a replica is kept from its master before that is killed.
const LAG: Duration = Duration::from_millis(300);

impl Act<'_, '_> {
    pub(super) fn prepare(&mut self, strike: Strike) -> Result<(), Error> {
        match strike.blow {
            Blow::Cut(_, Shape::Partial { .. }) => self.testbed.await_retractions(),
            _ => Ok(()),
        }
    }

    pub(super) fn strike(
        &mut self,
        victim: usize,
        Strike { blow, hold }: Strike,
    ) -> Result<(), Error> {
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
            match shape {
                Shape::Whole { .. } => {
                    let notice = self.time_to_notice(victim, firewall)?;
                    self.windows.extend(Window::minority(victim, cutting, mended_at, notice));
                }
                Shape::Partial { .. } => self.windows.push(Window::absence(victim, began)),
            }
        }
        Ok(())
    }

    /// Silence shows once a ping, which is sent within half a timeout, has had a whole one.
    fn time_to_notice(&self, master: usize, firewall: Firewall) -> Result<Duration, Error> {
        let mut client = self.testbed.connect(master)?;
        let setting = client.call(&["CONFIG", "GET", "cluster-fast-failover"])?;
        let is_fast = matches!(setting, Frame::Array(pair) if pair.contains(&Frame::Bulk(b"yes")));
        let at_once = is_fast && firewall == Firewall::Reset;
        Ok(if at_once { Duration::ZERO } else { self.testbed.plan.node_timeout.mul_f64(1.5) })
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

    pub(super) fn lagging_crash(&mut self, laggard: Seat, hold: Hold) -> Result<(), Error> {
        let master = self.testbed.shards[laggard.shard].master;
        let (near, far) = (vec![self.node_in(laggard)], vec![master]);
        let cut = Cut { near, far, firewall: Firewall::Drop };
        self.cut(&cut)?;
        pause(LAG)?;
        self.strike(master, Strike { blow: Blow::Kill, hold })?;
        self.mend(&cut)
    }
}
