//! Passes CLUSTER subcommands to the bus core, with what it must know of the keys.

use slotwise_commands::CommandError;
use slotwise_protocol::{Reply, Slot, SlotSet};

use super::{Answer, Invocation, NotYet, Served, import, ok};
use crate::cluster::KeyCounts;
use crate::worker::execution::{Caller, Executor, Source};

pub fn serve(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    // Only the bus changes a replica's view of the cluster.
    if call.session().source == Source::Master {
        return Ok(Answer::Written);
    }
    let bus = call.node.bus.as_ref().ok_or(CommandError::ClusterDisabled)?;
    let mut keys = KeyCounts::default();
    match call.spec.name {
        "cluster|importslots" => {
            call.ticket.muted = false;
            match &*call.keyword(2) {
                "clear" => return import::clear(call).and_then(|()| ok(reply)),
                "confirm" => return import::confirm(call, bus),
                _ => {}
            }
        }
        "cluster|addslots" | "cluster|addslotsrange" => await_condemned_keys(call, None)?,
        "cluster|setslot" => {
            await_condemned_keys(call, named_slot(call))?;
            keys = count_keys(call)?;
        }
        "cluster|flushslots" | "cluster|replicate" | "cluster|reset" => keys = count_keys(call)?,
        _ => {}
    }
    let client = call.session().caller().port(call.worker.config());
    bus.command(call.ticket, call.args.iter_from(0).collect(), client, keys);
    Ok(Answer::Pending)
}

fn named_slot(call: &Invocation<'_>) -> Option<Slot> {
    call.args.get(2).and_then(|_| Slot::new(call.integer(2).ok()?))
}

fn count_keys(call: &mut Invocation<'_>) -> Result<KeyCounts, NotYet> {
    let slot = named_slot(call);
    call.with_every_shard(|executor| {
        let mut keyspace = executor.keyspace(Caller::default());
        let in_slot = slot.map_or(0, |slot| keyspace.key_count_in(slot));
        KeyCounts { in_node: keyspace.key_count(), in_slot }
    })
}

/// A slot that has left must not come back with some of its old keys. `None` stands for any.
fn await_condemned_keys(call: &mut Invocation<'_>, slot: Option<Slot>) -> Result<(), NotYet> {
    let may_wait = !call.session().is_inside_unit();
    let is_among = |slots: &SlotSet| slot.map_or(!slots.is_empty(), |slot| slots.contains(slot));
    let has_some =
        |executor: &mut Executor| executor.locked_shards().any(|it| is_among(it.condemned()));
    if may_wait && call.with_every_shard(has_some)? { Err(NotYet) } else { Ok(()) }
}
