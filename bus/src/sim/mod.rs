//! A whole cluster in one thread, on a virtual clock, with every choice drawn from one seed.
//!
//! Hosts are numbered from 0. The safety checks run after every step, and a panic prints the seed
//! and the end of the nodes' log.

mod chaos;
mod checks;
mod couriers;
mod host;
mod ledger;
mod log;
mod network;
mod operator;
mod replication;
mod scale;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use slotwise_protocol::SlotSet;

pub use host::Host;
pub use ledger::{Data, Loss};
pub use operator::{Layout, slot};

use self::checks::Checks;
use self::ledger::Ledger;
use self::network::{Network, Side};
use crate::wire::Kind;
use crate::{Input, LinkDownCause, Message, MoveId, NodesConf, Settings, TICK, Ticket};

/// The node timeout, unless a scenario sets another.
pub const T: Duration = secs(2);

const MAX_VIEWS_SHOWN: usize = 20;

pub const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub struct Sim {
    seed: u64,
    rng: Rng,
    /// True time since the start. Each host's clock departs from it.
    pub now: Duration,
    /// By time, and then in the order of scheduling.
    agenda: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    /// What hosts start with, but for their ports.
    settings: Settings,
    pub hosts: Vec<Host>,
    /// The host that last started at each address.
    addresses: BTreeMap<IpAddr, usize>,
    pub network: Network,
    ledger: Ledger,
    /// The slots of [`Sim::take_slot`].
    taken: SlotSet,
    pub checks: Checks,
    /// Whether clients are writing to every master that lets them.
    pub writing: bool,
    /// Hosts that have been told in this step that they may exit.
    exiting: Vec<usize>,
    /// Every message sent since [`Sim::record`].
    trace: Option<Vec<Sent>>,
}

#[derive(Debug)]
pub struct Sent {
    pub from: usize,
    pub to: usize,
    pub message: Message,
}

enum Event {
    /// It is void if the host has crashed since, and waits while the host is frozen.
    Local { host: usize, life: u32, what: Local },
    /// The oldest packet on its way to this end of a connection is due.
    Arrival(Side),
    /// A firewall's reset reaches this end, with the cause that it will take it for.
    Reset(Side, LinkDownCause),
}

enum Local {
    Tick,
    Input(Input),
    Synced(Rc<NodesConf>, Ticket),
    /// A replica's link to its master has closed.
    StreamClosed,
    /// It has applied all that the link brought.
    Drained,
    Carry(MoveId),
}

impl Sim {
    /// No hosts yet. `adjust` changes the settings that they will have.
    pub fn empty(seed: u64, adjust: impl FnOnce(&mut Settings)) -> Self {
        log::start();
        let mut settings = Settings { node_timeout: T, ..Settings::new(7000, None).unwrap() };
        adjust(&mut settings);
        Self {
            seed,
            rng: Rng::with_seed(seed),
            now: Duration::ZERO,
            agenda: BTreeMap::new(),
            scheduled: 0,
            settings,
            hosts: Vec::new(),
            addresses: BTreeMap::new(),
            network: Network::default(),
            ledger: Ledger::default(),
            taken: SlotSet::EMPTY,
            checks: Checks::default(),
            writing: true,
            exiting: Vec::new(),
            trace: None,
        }
    }

    pub fn run_for(&mut self, span: Duration) {
        self.run_while(span, |_| true);
    }

    /// Returns how long it took, or panics if that passes `limit`.
    #[track_caller]
    pub fn run_until(&mut self, limit: Duration, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        assert!(!self.run_while(limit, |sim| !is_done(sim)), "not done in {limit:?}");
        self.now - start
    }

    /// Panics unless the condition holds at every step.
    #[track_caller]
    pub fn hold_for(&mut self, span: Duration, holds: impl Fn(&Self) -> bool) {
        let start = self.now;
        assert!(self.run_while(span, holds), "held for only {:?} of {span:?}", self.now - start);
    }

    /// Returns whether the condition lasted for the whole span.
    fn run_while(&mut self, span: Duration, condition: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + span;
        while condition(self) {
            let Some(next) = self.agenda.first_entry().filter(|next| next.key().0 <= end) else {
                self.now = end;
                return true;
            };
            let event;
            ((self.now, _), event) = next.remove_entry();
            self.step(event);
        }
        false
    }

    fn step(&mut self, event: Event) {
        match event {
            Event::Arrival(side) => self.arrive(side),
            Event::Reset(side, cause) => self.reset(side, cause),
            Event::Local { host, life, .. } if self.hosts[host].life != life => {}
            Event::Local { host, .. } if self.is_frozen(host) => self.defer(host, event),
            Event::Local { host, what, .. } => self.happen(host, what),
        }
        while let Some(host) = self.exiting.pop() {
            self.crash(host);
        }
    }

    fn happen(&mut self, host: usize, what: Local) {
        match what {
            Local::Input(input) => self.input(host, input),
            Local::Synced(conf, ticket) => {
                self.write_conf(host, conf);
                self.input(host, Input::Saved(ticket));
            }
            Local::Tick => {
                self.schedule_local(host, TICK, Local::Tick);
                self.replicate(host);
                self.tend_imports(host);
                self.input(host, Input::Tick);
            }
            Local::StreamClosed => {
                self.end_stream(host);
                self.report_replication(host);
            }
            Local::Drained => self.finish_draining(host),
            Local::Carry(id) => self.carry(host, id),
        }
    }

    fn schedule(&mut self, delay: Duration, event: Event) {
        self.scheduled += 1;
        self.agenda.insert((self.now + delay, self.scheduled), event);
    }

    fn schedule_local(&mut self, host: usize, delay: Duration, what: Local) {
        self.schedule(delay, Event::Local { host, life: self.hosts[host].life, what });
    }

    /// A host that thaws finds its timers and sockets ready in no particular order.
    fn defer(&mut self, host: usize, event: Event) {
        let delay = self.hosts[host].frozen_until - self.now + self.up_to(millis(5));
        self.schedule(delay, event);
    }

    fn up_to(&mut self, span: Duration) -> Duration {
        millis(self.rng.u64(..=span.as_millis() as u64))
    }

    /// Starts the trace of messages afresh.
    pub fn record(&mut self) {
        self.trace = Some(Vec::new());
    }

    pub fn trace(&self) -> &[Sent] {
        self.trace.as_deref().expect("the trace is being recorded")
    }

    /// The recorded messages of one type from one host.
    pub fn sent(&self, from: usize, kind: Kind) -> impl DoubleEndedIterator<Item = &Sent> {
        self.trace().iter().filter(move |it| it.from == from && it.message.body.kind() == kind)
    }

    pub fn has_sent(&self, from: usize, kind: Kind) -> bool {
        self.sent(from, kind).next_back().is_some()
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", log::tail());
            for host in self.running().take(MAX_VIEWS_SHOWN) {
                eprintln!("host {host} sees:\n{}", self.bus(host).topology.to_conf());
            }
            eprintln!("The simulation failed at {:?} with seed {}", self.now, self.seed);
        }
    }
}
