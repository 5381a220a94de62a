//! Passes CLUSTER subcommands to the bus core, with what it must know of the keys.

use slotwise_commands::CommandError;
use slotwise_protocol::Slot;
use slotwise_protocol::frame::Frame;

use super::{Answer, Invocation, Served};
use crate::cluster::KeyCounts;
use crate::report::Report;
use crate::worker::Worker;
use crate::worker::connection::{Connection, Fate, Session};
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
    bus.command(call.ticket, call.args.iter_from(0).collect(), keys);
    Ok(Answer::Pending)
}

impl Worker {
    /// Asks for CLUSTER INFO on a connection without a socket, for a thread that has no clients.
    pub fn ask_cluster_info(&mut self, then: impl FnOnce(Report) + Send + 'static) {
        let (node, id) = (self.node, self.id);
        let bus = node.bus.as_ref().expect("only a cluster node is asked");
        let connection = Connection::new(node.new_client_id(), None, Session::default(), self.now);
        let key = self.connections.insert(connection);
        let ticket = self.connections[key].issue_ticket(id, key);
        bus.command(ticket, ["cluster", "info"].into_iter().collect(), KeyCounts::default());
        let collect = move |worker: &mut Self| {
            let reply = worker.connections.take_replies(key).expect("the answer came first");
            worker.kill(key, Fate::Close);
            let Ok((Frame::Bulk(text), _)) = Frame::decode(&reply) else {
                unreachable!("CLUSTER INFO answers with text");
            };
            then(String::from_utf8_lossy(text).into_owned().into());
        };
        bus.after_reports(move || node.visit(id, collect));
    }
}
