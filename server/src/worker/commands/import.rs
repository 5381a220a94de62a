//! The target's end of the link on which an atomic slot migration brings its keys.
//!
//! It is a client's connection until the bus has accepted CLUSTER IMPORTSLOTS BEGIN. From then on
//! its commands reach the incoming slots, and only their errors are answered.

use std::sync::Arc;
use std::time::Duration;

use slotwise_bus::{Input, MoveId};
use slotwise_commands::CommandError;
use slotwise_protocol::SlotSet;
use socket2::TcpKeepalive;

use super::{Halt, Invocation, NotYet, Served, fail};
use crate::cluster::BusHandle;
use crate::node::ConnectionKey;
use crate::worker::Worker;
use crate::worker::connection::Fate;
use crate::worker::execution::{Caller, Executor, Source};

/// The source may have given up while it could not tell us, and we send it nothing unasked.
const PROBE_PERIOD: Duration = Duration::from_secs(1);
const MAX_UNANSWERED_PROBES: u32 = 60;

const LINK_LOST: &str =
    "Connection lost to source. Check CLUSTER GETSLOTMIGRATIONS on the source node";

pub struct Import {
    id: MoveId,
    slots: Arc<SlotSet>,
    /// The shards' count of flushes when the slots were cleared.
    flushes: Option<u64>,
}

impl Worker {
    pub fn start_import(&mut self, key: ConnectionKey, id: MoveId, slots: Arc<SlotSet>) {
        let import = Import { id, slots, flushes: None };
        let Some(connection) = self.connections.touch(key) else { return self.end_import(&import) };
        let probes = TcpKeepalive::new().with_time(PROBE_PERIOD).with_interval(PROBE_PERIOD);
        let probes = probes.with_retries(MAX_UNANSWERED_PROBES);
        connection.socket.iter().for_each(|it| _ = it.stream.set_tcp_keepalive(&probes));
        let session = &mut connection.session;
        (session.source, session.muted, session.no_evict) = (Source::Import, true, true);
        if let Some(earlier) = session.import.replace(Box::new(import)) {
            self.end_import(&earlier);
        }
    }

    pub fn stop_import(&mut self, key: ConnectionKey) {
        self.kill(key, Fate::Close);
    }

    /// Its link is gone.
    pub(in crate::worker) fn end_import(&self, import: &Import) {
        let bus = self.node.bus.as_ref().expect("the bus began it");
        bus.tell(Input::ImportBroken(import.id, LINK_LOST.into()));
    }
}

/// CLUSTER IMPORTSLOTS CLEAR: removes what an earlier owner or import has left in the slots.
pub(super) fn clear(call: &mut Invocation<'_>) -> Result<(), Halt> {
    let slots = import_of(call)?.slots.clone();
    if call.worker.executor.gate.is_paused() {
        return Err(NotYet.into());
    }
    let flushes = call.with_every_shard(|executor| {
        for slot in slots.iter() {
            if executor.gate.guests().has_slot(slot) {
                executor.keyspace(Caller::default()).clear_slot(slot);
            }
        }
        flushes(executor)
    })?;
    import_of(call)?.flushes = Some(flushes);
    Ok(())
}

/// CLUSTER IMPORTSLOTS CONFIRM: the source is about to drop keys that it may have had on disk, so
/// they go into our append-only file first. The bus then waits for our replicas.
pub(super) fn confirm(call: &mut Invocation<'_>, bus: &'static BusHandle) -> Served {
    let when_cleared = import_of(call)?.flushes;
    if when_cleared != Some(call.with_every_shard(flushes)?) {
        return fail("The target's data was flushed");
    }
    let args = call.args.iter_from(0).collect();
    call.ask_journal(move |journal, ticket| {
        journal
            .when_synced(move || bus.command(ticket, args, Default::default(), Default::default()));
    })
}

fn flushes(executor: &mut Executor) -> u64 {
    executor.locked_shards().map(|shard| shard.flushes()).sum()
}

fn import_of<'a>(call: &'a mut Invocation<'_>) -> Result<&'a mut Import, CommandError> {
    let id = MoveId::parse(call.args.at(3));
    let import = call.session().import.as_deref_mut().filter(|import| Some(import.id) == id);
    import.ok_or(CommandError::other("No such import is under way on this connection"))
}
