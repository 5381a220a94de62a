//! Passes CLUSTER subcommands to the bus core, with what it must know of the keys.

use slotwise_commands::CommandError;
use slotwise_protocol::Slot;

use super::{Answer, Invocation, Served};
use crate::cluster::KeyCounts;
use crate::worker::execution::{Caller, Source};

pub fn serve(call: &mut Invocation<'_>) -> Served {
    // Only the bus changes a replica's view of the cluster.
    if call.session().source == Source::Master {
        return Ok(Answer::Written);
    }
    let bus = call.node.bus.as_ref().ok_or(CommandError::ClusterDisabled)?;
    let keys = match call.spec.name {
        "cluster|flushslots" | "cluster|replicate" | "cluster|reset" | "cluster|setslot" => {
            let slot = call.args.get(2).and_then(|_| Slot::new(call.integer(2).ok()?));
            call.with_every_shard(|executor| {
                let mut keyspace = executor.keyspace(Caller::default());
                let in_slot = slot.map_or(0, |slot| keyspace.key_count_in(slot));
                KeyCounts { in_node: keyspace.key_count(), in_slot }
            })?
        }
        _ => KeyCounts::default(),
    };
    let client = call.session().caller().port(call.worker.config());
    bus.command(call.ticket, call.args.iter_from(0).collect(), client, keys);
    Ok(Answer::Pending)
}
