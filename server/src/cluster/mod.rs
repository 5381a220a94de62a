//! The bus core: gives the cluster's state machine its sockets, its file and its clock.

mod driver;
mod link;
mod nodes_file;
mod settings;

use slotwise_bus::{ClientPort, Input, Publication};
use slotwise_protocol::OwnedArgs;

pub use self::driver::run;
use self::driver::{Core, Driver};
pub use self::nodes_file::{NodesFile, NodesFileError};
use crate::node::{Postage, Ticket};

type Errand = Box<dyn FnOnce(&mut Driver, Core) + Send>;

/// How other threads reach the bus core. It does what it is sent in the order sent.
pub struct BusHandle(flume::Sender<Errand>);

pub struct BusInbox(flume::Receiver<Errand>);

/// What some CLUSTER subcommands must know of the keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyCounts {
    pub in_node: usize,
    pub in_slot: usize,
}

pub fn channel() -> (BusHandle, BusInbox) {
    let (sender, receiver) = flume::unbounded();
    (BusHandle(sender), BusInbox(receiver))
}

impl BusHandle {
    pub fn command(&self, ticket: Ticket, args: OwnedArgs, client: ClientPort, keys: KeyCounts) {
        self.send(move |driver| driver.command(ticket, args.view(), client, keys));
    }

    /// Gives `then` the text of CLUSTER INFO, on the bus core.
    pub fn report(&self, then: impl FnOnce(String) + Send + 'static) {
        self.send(|driver| then(driver.bus.info()));
    }

    /// A link that a peer has opened. It may have hung up already.
    pub fn take_on(&self, link: socket2::Socket) {
        self.post(Box::new(|driver, core| _ = driver.take_on(link.into(), core)));
    }

    pub fn tell(&self, input: Input) {
        self.send(move |driver| driver.handle(input));
    }

    /// Has it look at the state of replication now.
    pub fn refresh(&self) {
        self.send(|driver| _ = driver.refresh_replication());
    }

    pub fn publish(&self, publication: Publication, postage: Postage) {
        self.send(move |driver| {
            driver.handle(Input::Publish(publication));
            drop(postage);
        });
    }

    /// The settings have changed. The journal answers, behind any slot table that this leads to.
    pub fn reconfigure(&self, ticket: Ticket) {
        self.send(Driver::reconfigure);
        self.send(move |driver| driver.node.journal.run(move |it| it.reconfigure(ticket)));
    }

    /// DEBUG DROP-CLUSTER-PACKET-FILTER.
    pub fn drop_packets(&self, ticket: Ticket, kind: Option<u16>) {
        self.send(move |driver| {
            driver.bus.drop_packets(kind);
            ticket.answer(driver.node, |reply| reply.ok());
        });
    }

    /// DEBUG CLUSTERLINK KILL.
    pub fn kill_links(&self, ticket: Ticket, direction: Vec<u8>, peer: Vec<u8>) {
        self.send(move |driver| {
            let killed = driver.bus.kill_links(&direction, &peer);
            ticket.answer(driver.node, |reply| match killed {
                Ok(()) => reply.ok(),
                Err(error) => reply.error(error),
            });
        });
    }

    /// DEBUG SLEEP.
    pub fn freeze(&self, sleep: impl FnOnce() + Send + 'static) {
        self.send(|_| sleep());
    }

    fn send(&self, errand: impl FnOnce(&mut Driver) + Send + 'static) {
        self.post(Box::new(|driver, _| errand(driver)));
    }

    fn post(&self, errand: Errand) {
        self.0.send(errand).expect("the bus runs as long as the process");
    }
}
