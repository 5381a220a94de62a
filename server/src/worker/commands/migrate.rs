//! MIGRATE. Its keys are in flight from when they are read until the target has answered, and only
//! commands on those keys wait meanwhile. A key is deleted once the target has said that it has it.

use std::collections::HashSet;
use std::time::Duration;

use slotwise_commands::CommandError;
use slotwise_protocol::{Reply, request};
use slotwise_storage::rdb::{self, Compression};
use slotwise_storage::{Event, Keyspace};

use super::{Answer, Halt, Invocation, Served, fail};
use crate::journal::{Delivered, Shipment};
use crate::node::{Role, Ticket};
use crate::runtime::net;
use crate::worker::Worker;
use crate::worker::execution::{Caller, NotYet};

/// What is left to do on the source once the target has answered.
pub struct Migration {
    ticket: Ticket,
    caller: Caller,
    keys: Vec<Vec<u8>>,
    keeps_source: bool,
    delivered: Delivered,
}

#[derive(Default)]
struct Options {
    keeps_source: bool,
    replaces: bool,
    auth: Option<Vec<u8>>,
}

pub fn serve(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (node, ticket, options) = (call.node, call.ticket, options(call)?);
    let timeout_ms = call.integer(5)?.try_into().ok().filter(|&ms: &u64| ms > 0).unwrap_or(1000);
    let select = net::encoded(&["SELECT", &call.integer(4)?.to_string()]);
    let mut shipment = Shipment {
        host: String::from_utf8_lossy(call.args.at(1)).into(),
        // As in Redis, a port that is no port is one that cannot be reached.
        port: call.text(2).parse().unwrap_or(0),
        timeout: Duration::from_millis(timeout_ms.min(u32::MAX.into())),
        preamble: options.auth.into_iter().chain([select]).collect(),
        restores: Vec::new(),
        keys: 0,
    };

    let (caller, config) = (call.session().caller(), call.worker.config().clone());
    let packer = Packer {
        command: if config.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" },
        compression: config.compression(),
        replaces: options.replaces,
    };
    let (mut keyspace, mut seen) = (call.worker.executor.keyspace(caller), HashSet::new());
    let named = call.spec.keys(call.args).filter(|key| seen.insert(*key));
    let packed = named.filter(|key| packer.pack(&mut keyspace, key, &mut shipment.restores));
    let keys: Vec<_> = packed.map(<[u8]>::to_vec).collect();
    if keys.is_empty() {
        reply.status("NOKEY");
        return Ok(Answer::Written);
    }

    shipment.keys = keys.len();
    node.in_flight.add(keys.iter().map(Vec::as_slice));
    let conclude = move |delivered| {
        let migration =
            Migration { ticket, caller, keys, keeps_source: options.keeps_source, delivered };
        node.visit(ticket.worker, move |worker| worker.conclude_migration(migration));
    };
    call.ask_journal(move |journal, _| journal.ship(shipment, conclude))
}

fn options(call: &Invocation<'_>) -> Result<Options, Halt> {
    let (args, mut options, mut at) = (call.args, Options::default(), 6);
    while at < args.len() {
        match (&*call.keyword(at), args.get(at + 1), args.get(at + 2)) {
            ("copy", ..) => options.keeps_source = true,
            ("replace", ..) => options.replaces = true,
            ("auth", Some(password), _) => {
                (options.auth, at) = (Some(net::encoded(&[b"AUTH", password])), at + 1);
            }
            ("auth2", Some(user), Some(password)) => {
                (options.auth, at) = (Some(net::encoded(&[b"AUTH", user, password])), at + 2);
            }
            ("keys", ..) if args.at(3).is_empty() => break,
            ("keys", ..) => {
                return fail(
                    "When using MIGRATE KEYS option, the key argument must be set to the empty string",
                );
            }
            _ => return Err(CommandError::Syntax.into()),
        }
        at += 1;
    }
    Ok(options)
}

struct Packer {
    command: &'static str,
    compression: Compression,
    replaces: bool,
}

impl Packer {
    /// Appends the command that restores `key`. Returns whether there is such a key.
    fn pack(&self, keyspace: &mut Keyspace<'_>, key: &[u8], out: &mut Vec<u8>) -> bool {
        let now = keyspace.scope().now;
        let Some(entry) = keyspace.read(keyspace.key(key)) else { return false };
        let ttl_ms =
            entry.expiry.map_or(0, |expiry| expiry.since(now).as_millis().max(1)).to_string();
        let payload = rdb::dump(entry.value, self.compression);
        let command = [self.command.as_bytes(), key, ttl_ms.as_bytes(), &payload, b"REPLACE"];
        request::encode(out, &command[..4 + usize::from(self.replaces)]);
        true
    }
}

impl Worker {
    pub(in crate::worker) fn conclude_migration(&mut self, migration: Migration) {
        let shards = self.node.shards.holding(&migration.keys);
        if self.with_locks(&shards, |worker| worker.land(&migration)).flatten().is_err() {
            return self.upkeep.unconcluded.push(migration);
        }
        let mut out = Vec::new();
        let mut reply = Reply::new(&mut out, migration.ticket.protocol);
        match migration.delivered.error {
            Some(error) => reply.error(error),
            None => reply.ok(),
        }
        self.answer(migration.ticket, &out);
    }

    /// Deletes the keys that have arrived, and lets commands at all of them again.
    fn land(&mut self, migration: &Migration) -> Result<(), NotYet> {
        let Migration { caller, keys, keeps_source, delivered, .. } = migration;
        let conditions = self.executor.gate.conditions();
        // If we have become a replica meanwhile, our master decides what we hold.
        let may_write =
            conditions.standing.role == Role::Master || !conditions.config.replica_read_only;
        if may_write && !keeps_source {
            if self.executor.gate.is_paused() {
                return Err(NotYet);
            }
            let mut keyspace = self.executor.keyspace(*caller);
            for (key, _) in keys.iter().zip(&delivered.accepted).filter(|(_, accepted)| **accepted)
            {
                let key = keyspace.key(key);
                if keyspace.remove(key) {
                    keyspace.notify(Event::DEL, key);
                    keyspace.log_as(&[b"DEL", key.bytes]);
                }
            }
        }
        self.node.in_flight.remove(keys.iter().map(Vec::as_slice));
        Ok(())
    }
}
