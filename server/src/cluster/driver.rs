//! Feeds the state machine and carries out its effects.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use glommio::net::TcpStream;
use slotwise_bus::{
    Bus, ClientPort, Context, Effect, Input, LinkDownCause, LinkId, Message, MoveId, NodesConf,
    RequestId, TICK,
};
use slotwise_protocol::{Args, UnixMillis};

use super::link::{Link, Origin};
use super::settings::settings;
use super::{BusInbox, Errand, KeyCounts, NodesFile};
use crate::config::Config;
use crate::journal::Journal;
use crate::node::{Address, Node, Ticket, random_bytes};
use crate::runtime::{self, Pacer, Signal};
use crate::{clock, startup};

/// How often the bus hears of the offset while it waits for one.
const OFFSET_POLL: Duration = Duration::from_millis(1);
/// Even an idle worker shows a sign of life this often.
const HEARTBEAT: Duration = Duration::from_secs(1);

pub struct Driver {
    pub node: &'static Node,
    pub bus: Bus,
    /// It stays where it is when CONFIG SET moves the other ports.
    bus_port: u16,
    config: Arc<Config>,
    links: HashMap<LinkId, Link>,
    /// Away while a save is under way.
    file: Option<NodesFile>,
    requests: HashMap<RequestId, Ticket>,
    last_request: u64,
    /// The connection of each import's source.
    imports: BTreeMap<MoveId, Address>,
}

/// The driver, as its tasks share it.
#[derive(Clone, Copy)]
pub struct Core {
    driver: &'static RefCell<Driver>,
    changed: &'static Signal,
}

/// The whole life of the bus thread.
pub async fn run(
    node: &'static Node,
    inbox: BusInbox,
    (file, conf): (NodesFile, Option<NodesConf>),
) {
    let (config, seed) = (node.config(), u64::from_ne_bytes(random_bytes()));
    let bus_port = config.bus_port().expect("loading the configuration checks it");
    let bus = Bus::new(clock::now(), settings(&config, bus_port), conf, seed);
    let (links, requests, imports) = Default::default();
    let driver = Driver {
        node,
        bus,
        bus_port,
        config,
        links,
        file: Some(file),
        requests,
        last_request: 0,
        imports,
    };
    let core = Core {
        driver: Box::leak(Box::new(RefCell::new(driver))),
        changed: Box::leak(Box::default()),
    };

    // No client may hear of an ID that a restart would replace.
    core.with(|driver| driver.handle(Input::Tick));
    core.changed.until(|| core.driver.borrow().file.is_some()).await;

    runtime::spawn(core.tick()).detach();
    runtime::spawn(core.follow_offset()).detach();
    let mut pacer = Pacer::default();
    while let Ok(errand) = inbox.0.recv_async().await {
        core.run(errand);
        if !inbox.0.is_empty() {
            inbox.0.drain().for_each(|errand| core.run(errand));
            pacer.step().await;
        }
    }
}

impl Core {
    /// Lets `work` at the driver, then carries out whatever the bus wants done.
    pub fn with(self, work: impl FnOnce(&mut Driver)) {
        let driver = &mut *self.driver.borrow_mut();
        work(driver);
        while let Some(effect) = driver.bus.poll() {
            driver.carry_out(effect, self);
        }
        if driver.bus.awaits_offset() {
            self.changed.notify();
        }
    }

    /// A node with a stuck worker must look dead to the others, so that they replace it.
    pub async fn wait_for_stuck_workers(self) {
        while self.driver.borrow().has_stuck_worker() {
            runtime::sleep(TICK / 10).await;
        }
    }

    /// A link is not read while the workers are behind with what has been published.
    pub async fn wait_for_room(self) {
        while !self.node().pushes.has_room() {
            runtime::sleep(OFFSET_POLL).await;
        }
    }

    pub fn leads_to_member(self, link: LinkId) -> bool {
        self.driver.borrow().bus.leads_to_member(link)
    }

    pub fn node(self) -> &'static Node {
        self.driver.borrow().node
    }

    fn run(self, errand: Errand) {
        self.with(|driver| errand(driver, self));
    }

    async fn tick(self) {
        loop {
            self.wait_for_stuck_workers().await;
            self.with(|driver| driver.handle(Input::Tick));
            runtime::sleep(TICK).await;
        }
    }

    async fn follow_offset(self) {
        loop {
            self.changed.until(|| self.driver.borrow().bus.awaits_offset()).await;
            runtime::sleep(OFFSET_POLL).await;
            self.with(|driver| _ = driver.refresh_replication());
        }
    }
}

impl Driver {
    pub fn handle(&mut self, input: Input) {
        let now = self.refresh_replication();
        self.bus.handle(now, input);
    }

    pub fn command(&mut self, ticket: Ticket, args: Args<'_>, client: ClientPort, keys: KeyCounts) {
        let now = self.refresh_replication();
        self.last_request += 1;
        let request = RequestId(self.last_request);
        self.requests.insert(request, ticket);
        let context = Context {
            protocol: ticket.protocol,
            client,
            keys: keys.in_node,
            keys_in_slot: keys.in_slot,
            send_buffer: &|link| self.links.get(&link).map(Link::send_buffer).unwrap_or_default(),
        };
        self.bus.command(now, request, args, context);
    }

    pub fn reconfigure(&mut self) {
        self.config = self.node.config();
        self.handle(Input::Settings(settings(&self.config, self.bus_port)));
    }

    pub fn lose_link(&mut self, link: LinkId, cause: LinkDownCause) {
        self.links.remove(&link);
        self.handle(Input::LinkDown(link, cause));
    }

    /// So that no packet announces an offset older than a write which a client has seen.
    pub fn refresh_replication(&mut self) -> UnixMillis {
        let now = clock::now();
        self.bus.handle(now, Input::Replication(self.node.journal.replication()));
        now
    }

    fn has_stuck_worker(&self) -> bool {
        let (node, limit) = (self.node, self.config.cluster_node_timeout.saturating_add(HEARTBEAT));
        let uptime = node.started.elapsed();
        node.workers().any(|worker| uptime.saturating_sub(node.mailbox(worker).last_beat()) > limit)
    }

    pub fn take_on(&mut self, stream: TcpStream, core: Core) -> std::io::Result<()> {
        stream.set_nodelay(true)?;
        let [peer_ip, local_ip] =
            [stream.peer_addr()?, stream.local_addr()?].map(|it| it.ip().to_canonical());
        let link = self.bus.new_link();
        self.links.insert(link, Link::open(core, link, Origin::Accepted(stream)));
        self.handle(Input::Accepted { link, peer_ip, local_ip });
        Ok(())
    }

    /// What depends on a change of role goes by way of the journal, which makes those changes, and
    /// on from there to the workers' mailboxes, behind every table that was published before.
    fn carry_out(&mut self, effect: Effect, core: Core) {
        let node = self.node;
        match effect {
            Effect::Connect(link, address) => {
                self.links.insert(link, Link::open(core, link, Origin::Dialled(address)));
            }
            Effect::Close(link) => drop(self.links.remove(&link)),
            Effect::Send(link, message) => self.send(link, &message),
            Effect::Save(conf, ticket) => self.save(conf, ticket, core),
            Effect::SlotTable(table) => {
                node.visit_all(move |worker| worker.adopt_routes(table.clone()), drop);
            }
            Effect::DropKeys(slots) => node.journal.run(|journal| journal.drop_keys(slots)),
            Effect::Role(change) => node.journal.run(move |journal| journal.change_role(change)),
            Effect::PauseWrites(pause) => {
                node.journal.run(move |journal| journal.pause_for_failover(pause))
            }
            Effect::ResumeWrites => node.journal.run(|journal| journal.resume_after_failover()),
            Effect::Deliver(publication) => _ = node.deliver(&publication),
            Effect::AllowSync(allowed) => {
                node.journal.run(move |journal| journal.allow_sync(allowed))
            }
            Effect::Answer(request, reply) => {
                let ticket = self.requests.remove(&request).expect("each request is answered once");
                node.journal.run_in_turn(move |_| {
                    node.visit_all(|_| (), move |_| ticket.answer_encoded(node, reply));
                });
            }
            Effect::MayExit => node.journal.run_in_turn(Journal::note_stepped_down),
            Effect::StartExport(export) => node.journal.run(|journal| journal.start_export(export)),
            Effect::SealExport(id) => node.journal.run(move |journal| journal.seal_export(id)),
            Effect::StopExport(id) => node.journal.run(move |journal| journal.stop_export(id)),
            Effect::StartImport(request, id, slots) => {
                let source = self.requests[&request].address();
                self.imports.insert(id, source);
                node.visit(source.worker, move |it| it.start_import(source.connection, id, slots));
            }
            Effect::StopImport(id) => {
                let source = self.imports.remove(&id).expect("each import stops once");
                node.visit(source.worker, move |worker| worker.stop_import(source.connection));
            }
        }
    }

    fn send(&mut self, id: LinkId, message: &Message) {
        let Some(link) = self.links.get(&id) else { return };
        link.send(message);
        if self
            .config
            .cluster_link_sendbuf_limit
            .is_some_and(|limit| link.send_buffer().used > limit)
        {
            tracing::warn!("Dropping a bus link: its unsent bytes pass cluster-link-sendbuf-limit");
            self.lose_link(id, LinkDownCause::SendBufferFull);
        }
    }

    fn save(&mut self, conf: NodesConf, ticket: slotwise_bus::Ticket, core: Core) {
        let file = self.file.take().expect("the bus asks for one save at a time");
        let saving = async move {
            let saved = glommio::executor().spawn_blocking(move || file.save(&conf)).await;
            // A node that forgets its votes or its epoch could elect two masters.
            let file = saved.unwrap_or_else(|error| startup::abort(error));
            core.with(|driver| {
                driver.file = Some(file);
                driver.handle(Input::Saved(ticket));
            });
            core.changed.notify();
        };
        runtime::spawn(saving).detach();
    }
}
