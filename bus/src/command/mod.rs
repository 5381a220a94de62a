//! The CLUSTER subcommands that concern the topology, and the bus's DEBUG hook.

mod error;
mod moves;
mod nodes;
mod reports;
mod slot_maps;
mod slots;

use slotwise_protocol::{Args, Protocol, Reply, UnixMillis};

pub use error::CommandError;

use self::slots::Edit;
use crate::ClientPort;
use crate::topology::Node;
use crate::{Bus, Effect, LinkId, NodeId, RequestId};

/// What only the driver knows about a command's circumstances.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub protocol: Protocol,
    pub client: ClientPort,
    /// The keys in this node. FLUSHSLOTS, REPLICATE and RESET ask whether there are any.
    pub keys: usize,
    /// The keys in the slot that SETSLOT names.
    pub keys_in_slot: usize,
    /// For LINKS.
    pub send_buffer: &'a dyn Fn(LinkId) -> SendBuffer,
}

/// The size of a link's send buffer, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SendBuffer {
    pub allocated: usize,
    pub used: usize,
}

/// When a reply may leave.
enum Release {
    AtOnce,
    WhenSaved,
    /// The subcommand answers by itself.
    Later,
}

impl Bus {
    /// Runs any CLUSTER subcommand but KEYSLOT, COUNTKEYSINSLOT, GETKEYSINSLOT and HELP. `args`
    /// start with `CLUSTER` and the subcommand. The reply is one [`Effect::Answer`], which follows
    /// the slot table and the save that the command causes.
    pub fn command(
        &mut self,
        now: UnixMillis,
        request: RequestId,
        args: Args<'_>,
        context: Context<'_>,
    ) {
        self.set_time(now);
        let mut out = Vec::new();
        let mut reply = Reply::new(&mut out, context.protocol);
        let release = self.run(request, args, context, &mut reply).unwrap_or_else(|error| {
            reply.error(error);
            Release::AtOnce
        });
        match release {
            Release::AtOnce => self.outbox.push_after_table(Effect::Answer(request, out)),
            Release::WhenSaved => self.answer_when_saved(request, out),
            Release::Later => {}
        }
        self.settle();
    }

    fn run(
        &mut self,
        request: RequestId,
        args: Args<'_>,
        context: Context<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<Release, CommandError> {
        let name = args.at(1).to_ascii_lowercase();
        let operands: Vec<_> = args.iter_from(2).collect();
        match (&name[..], &operands[..]) {
            (b"count-failure-reports", [id]) => {
                reply.integer(self.reporters(self.named(id)?).count());
            }
            (b"getslotmigrations", []) => self.reply_migrations(reply),
            (b"importslots", [step, name, rest @ ..]) => {
                return self.import_slots(request, step, name, rest).inspect(|_| reply.ok());
            }
            (b"info", []) => reply.text(self.info()),
            (b"links", []) => self.reply_links(reply, context.send_buffer),
            (b"myid", []) => reply.bulk(self.id().as_str()),
            (b"myshardid", []) => reply.bulk(self.topology.shard_of(self.id()).0.as_str()),
            (b"nodes", []) => reply.text(self.describe_nodes(context.client)),
            (b"replicas" | b"slaves", [id]) => {
                reply.bulks(self.describe_replicas(id, context.client)?)
            }
            (b"shards", []) => self.reply_shards(reply),
            (b"slots", []) => self.reply_slots(context.client, reply),
            (b"bumpepoch", []) => {
                let outcome = if self.bump_epoch() { "BUMPED" } else { "STILL" };
                reply.status(format_args!("{outcome} {}", self.topology.me().config_epoch));
                return Ok(Release::WhenSaved);
            }
            _ => {
                self.change(&name, &operands, context)
                    .ok_or_else(|| CommandError::Usage(text(args.at(1))))??;
                reply.ok();
                return Ok(Release::WhenSaved);
            }
        }
        Ok(Release::AtOnce)
    }

    /// Runs a subcommand that answers OK, or returns `None` if there is no such form.
    fn change(
        &mut self,
        name: &[u8],
        operands: &[&[u8]],
        context: Context<'_>,
    ) -> Option<Result<(), CommandError>> {
        let has_keys = context.keys > 0;
        Some(match (name, operands) {
            (b"addslots", [_, ..]) => self.edit_slots(Edit::Add, operands),
            (b"addslotsrange", [_, ..]) => self.edit_slot_ranges(Edit::Add, operands),
            (b"cancelslotmigrations", []) => self.cancel_migrations(),
            (b"delslots", [_, ..]) => self.edit_slots(Edit::Delete, operands),
            (b"delslotsrange", [_, ..]) => self.edit_slot_ranges(Edit::Delete, operands),
            (b"failover", [] | [_]) => self.request_failover(operands.first().copied()),
            (b"flushslots", []) => self.flush_slots(has_keys),
            (b"forget", [id]) => self.forget_by_name(id),
            (b"meet", [ip, port]) => self.meet(ip, port, None),
            (b"meet", [ip, port, bus_port]) => self.meet(ip, port, Some(bus_port)),
            (b"migrateslots", [_, ..]) => self.migrate_slots(operands),
            (b"replicate", [id]) => self.replicate(id, has_keys),
            (b"reset", [] | [_]) => self.reset(operands.first().copied(), has_keys),
            (b"saveconfig", []) => {
                self.topology.touch();
                Ok(())
            }
            (b"set-config-epoch", [epoch]) => self.set_first_epoch(epoch),
            (b"setslot", [slot, action, rest @ ..]) => {
                self.set_slot(slot, action, rest, context.keys_in_slot > 0)
            }
            _ => return None,
        })
    }

    /// DEBUG CLUSTERLINK KILL: closes the link `to` a node, the one `from` it, or `all`.
    pub fn kill_links(&mut self, direction: &[u8], node: &[u8]) -> Result<(), CommandError> {
        let node = self.named(node)?;
        let links = match &direction.to_ascii_lowercase()[..] {
            b"to" => [node.outbound, None],
            b"from" => [None, node.inbound],
            b"all" => [node.outbound, node.inbound],
            _ => return Err(CommandError::UnknownDirection(text(direction))),
        };
        links.into_iter().for_each(|link| self.close(link));
        Ok(())
    }

    fn named(&self, name: &[u8]) -> Result<&Node, CommandError> {
        let node = NodeId::parse(name).and_then(|id| self.topology.get(id));
        node.ok_or_else(|| CommandError::UnknownNode(text(name)))
    }
}

fn text(arg: &[u8]) -> String {
    String::from_utf8_lossy(arg).into_owned()
}
