//! CONFIG.

use std::sync::Arc;

use slotwise_commands::{CommandError, ConfigCommand};
use slotwise_protocol::Reply;
use slotwise_storage::ShardStats;

use super::{Answer, Invocation, Served};
use crate::config::{Config, SetError};
use crate::node::Node;
use crate::tls::Tls;
use crate::worker::Worker;
use crate::worker::stats::Stats;
use crate::{logging, startup};

pub fn serve(command: ConfigCommand, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    match command {
        ConfigCommand::Get => {
            let settings = call.node.config().get(call.args.iter_from(2));
            reply.map(settings.len());
            for (name, value) in settings {
                reply.bulk(name);
                reply.bulk(value);
            }
            Ok(Answer::Written)
        }
        ConfigCommand::Set => set(call),
        ConfigCommand::Rewrite => {
            call.ask_journal(|journal, ticket| journal.rewrite_config(ticket))
        }
        ConfigCommand::ResetStat => reset_stats(call),
    }
}

fn set(call: &mut Invocation<'_>) -> Served {
    let (node, args, is_local) = (call.node, call.args, call.connection().is_local());
    if !args.len().is_multiple_of(2) {
        return Err(CommandError::Syntax.into());
    }
    let pairs = args.iter_from(2).zip(args.iter_from(3)).step_by(2);
    let changed = node.amend(|conditions| {
        let config = conditions.config.with(pairs, is_local)?;
        let names_tls =
            |name: &[u8]| name.get(..4).is_some_and(|it| it.eq_ignore_ascii_case(b"tls-"));
        // Setting a file to the name that it has is how an operator loads a renewed certificate.
        let tls = args
            .iter_from(2)
            .step_by(2)
            .find(|name| names_tls(name))
            .map(|name| load_tls(name, &config));
        put_into_effect(&config, &conditions.config, tls.transpose()?, node)?;
        conditions.config = Arc::new(config);
        Ok::<_, SetError>(())
    });
    changed.map_err(|error| CommandError::coded(error.to_string()))?;

    if let Some(bus) = &node.bus {
        bus.reconfigure(call.ticket);
        return Ok(Answer::Pending);
    }
    // The journal derives the node's standing from the settings, and publishes both.
    call.ask_journal(|journal, ticket| journal.reconfigure(ticket))
}

fn load_tls(setting: &[u8], config: &Config) -> Result<Tls, SetError> {
    Tls::load(config).map_err(|error| {
        tracing::warn!("{error}");
        let reason = "Unable to update TLS configuration. Check server logs.";
        SetError::failed(String::from_utf8_lossy(setting), reason)
    })
}

/// For the few settings that are not simply read where they are needed.
fn put_into_effect(
    new: &Config,
    old: &Config,
    tls: Option<Tls>,
    node: &'static Node,
) -> Result<(), SetError> {
    if new.maxclients > old.maxclients {
        let possible = startup::make_room_for_clients(new.maxclients, node.workers().len());
        if possible < new.maxclients {
            let reason = format!(
                "The operating system is not able to handle the specified number of clients, try with {possible}"
            );
            return Err(SetError::failed("maxclients", reason));
        }
    }
    if (&new.bind, new.port, new.tls_port) != (&old.bind, old.port, old.tls_port) {
        node.listeners.lock().move_to(new).map_err(|error| {
            tracing::warn!("{error}");
            let has_new_port = (new.port, new.tls_port) != (old.port, old.tls_port);
            match Some(error.setting).filter(|_| has_new_port) {
                None | Some("bind") => {
                    SetError::failed("bind", "Failed to bind to specified addresses.")
                }
                Some(port) => {
                    SetError::failed(port, "Unable to listen on this port. Check server logs.")
                }
            }
        })?;
        node.acceptor.note_new_listeners();
    }
    tls.into_iter().for_each(|tls| node.replace_tls(tls));
    node.access.reconfigure(new, old)?;
    node.programs.set_memory_limit(new.script_memory_limit);
    logging::set_level(new.loglevel);
    Ok(())
}

fn reset_stats(call: &mut Invocation<'_>) -> Served {
    call.with_every_shard(|executor| {
        executor.locked_shards().for_each(|shard| shard.stats = ShardStats::default());
    })?;
    let (node, ticket, spec) = (call.node, call.ticket, call.spec);
    let reset = move |worker: &mut Worker| {
        worker.stats = Stats::default();
        worker.stats.tracks_latency = worker.config().latency_tracking;
        // As in Redis, the first call that the new figures count is this one.
        if worker.id == ticket.worker {
            worker.stats.note_timed(spec, Default::default());
        }
    };
    node.visit_all(reset, move |_| {
        node.journal.run(move |journal| {
            journal.reset_stats();
            ticket.answer(node, |reply| reply.ok());
        });
    });
    Ok(Answer::Pending)
}
