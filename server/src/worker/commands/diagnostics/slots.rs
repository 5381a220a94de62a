//! CLUSTER SLOT-STATS.

use std::cmp::Reverse;

use slotwise_commands::CommandError;
use slotwise_protocol::{Reply, Slot};

use crate::diagnostics::SlotLoad;
use crate::node::ShardSet;
use crate::worker::Worker;
use crate::worker::commands::{Answer, Halt, Invocation, Served, fail};
use crate::worker::execution::{Caller, NotYet};

type Metric = (&'static str, fn(&Row) -> usize);

/// All but the first need `cluster-slot-stats-enabled`.
const METRICS: &[Metric] = &[
    ("key-count", |row| row.keys),
    ("cpu-usec", |row| row.load.time.as_micros() as usize),
    ("network-bytes-in", |row| row.load.input_bytes),
    ("network-bytes-out", |row| row.load.output_bytes),
];

struct Row {
    slot: Slot,
    keys: usize,
    load: SlotLoad,
}

enum Query {
    Range(Slot, Slot),
    Ranking { by: fn(&Row) -> usize, limit: usize, order: Order },
}

#[derive(Clone, Copy)]
enum Order {
    Ascending,
    Descending,
}

pub fn stats(call: &mut Invocation<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    node.bus.as_ref().ok_or(CommandError::ClusterDisabled)?;
    let metrics =
        if call.worker.config().cluster_slot_stats_enabled { METRICS } else { &METRICS[..1] };
    let query = match &*call.keyword(2) {
        "slotsrange" if call.args.len() == 5 => parse_range(call)?,
        "orderby" => parse_ranking(call, metrics)?,
        _ => return Err(call.unknown_form().into()),
    };
    let mut rows = count_keys(call.worker, &query)?;
    node.visit_all(
        |worker| worker.stats.slots.clone(),
        move |each| {
            for (slot, load) in each.into_iter().flatten() {
                if let Ok(at) = rows.binary_search_by_key(&slot, |row| row.slot) {
                    rows[at].load += load;
                }
            }
            query.arrange(&mut rows);
            ticket.answer(node, |reply| write(&rows, metrics, reply));
        },
    );
    Ok(Answer::Pending)
}

fn parse_range(call: &Invocation<'_>) -> Result<Query, Halt> {
    let slot = |at| {
        let slot = call.integer(at).ok().and_then(Slot::new);
        slot.ok_or(CommandError::other("Invalid or out of range slot"))
    };
    let (first, last) = (slot(3)?, slot(4)?);
    if first > last {
        return fail(format!("Start slot number {first} is greater than end slot number {last}"));
    }
    Ok(Query::Range(first, last))
}

fn parse_ranking(call: &Invocation<'_>, metrics: &[Metric]) -> Result<Query, Halt> {
    let Some(&(_, by)) = metrics.iter().find(|(name, _)| *name == call.keyword(3)) else {
        return fail("Unrecognized sort metric for ORDERBY.");
    };
    let (mut limit, mut order, mut rest) = (None, None, 4..call.args.len());
    while let Some(at) = rest.next() {
        let is_repeated = match &*call.keyword(at) {
            "asc" => order.replace(Order::Ascending).is_some(),
            "desc" => order.replace(Order::Descending).is_some(),
            "limit" => match call.integer(rest.next().ok_or(CommandError::Syntax)?) {
                Ok(count @ 1..=16384) => limit.replace(count as usize).is_some(),
                _ => {
                    return fail(
                        "Limit has to lie in between 1 and 16384 (maximum number of slots).",
                    );
                }
            },
            _ => return Err(CommandError::Syntax.into()),
        };
        if is_repeated {
            return fail("Multiple filters of the same type are disallowed.");
        }
    }
    let (limit, order) = (limit.unwrap_or(Slot::COUNT), order.unwrap_or(Order::Descending));
    Ok(Query::Ranking { by, limit, order })
}

/// A row for each slot in question that our shard has, in order. It holds one lock at a time.
fn count_keys(worker: &mut Worker, query: &Query) -> Result<Vec<Row>, NotYet> {
    let node = worker.node;
    let slots = Slot::all()
        .filter(|&slot| query.includes(slot) && worker.executor.gate.is_slot_of_our_shard(slot));
    let mut rows: Vec<_> =
        slots.map(|slot| Row { slot, keys: 0, load: SlotLoad::default() }).collect();
    for id in node.workers() {
        worker.with_locks(&ShardSet::from_iter([id]), |worker| {
            let mut keyspace = worker.executor.keyspace(Caller::default());
            for row in rows.iter_mut().filter(|row| node.shards.owner_of(row.slot) == id) {
                row.keys = keyspace.key_count_in(row.slot);
            }
        })?;
    }
    Ok(rows)
}

impl Query {
    fn includes(&self, slot: Slot) -> bool {
        match *self {
            Self::Range(first, last) => (first..=last).contains(&slot),
            Self::Ranking { .. } => true,
        }
    }

    /// Equal rows stay in the order of their slots.
    fn arrange(&self, rows: &mut Vec<Row>) {
        let Self::Ranking { by, limit, order } = *self else { return };
        match order {
            Order::Ascending => rows.sort_by_key(by),
            Order::Descending => rows.sort_by_key(|row| Reverse(by(row))),
        }
        rows.truncate(limit);
    }
}

fn write(rows: &[Row], metrics: &[Metric], reply: &mut Reply<'_>) {
    reply.array(rows.len());
    for row in rows {
        reply.array(2);
        reply.integer(row.slot.number());
        reply.map(metrics.len());
        for (name, figure) in metrics {
            reply.bulk(name);
            reply.integer(figure(row));
        }
    }
}
