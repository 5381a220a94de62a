//! CLIENT: naming, listing, killing and pausing connections.

use std::sync::Arc;
use std::time::Instant;

use slotwise_commands::{ClientCommand, CommandError, Topic};
use slotwise_protocol::Reply;

use super::{Answer, Halt, Invocation, Served, fail, ok, tracking};
use crate::access::Login;
use crate::node::{
    ClientFilter, ClientKind, ClientState, ClientView, ConnectionKey, Pause, PauseScope,
};
use crate::worker::Worker;
use crate::worker::blocking::{Interruption, Parting};
use crate::worker::connection::{Connection, Fate};
use crate::worker::execution::Modes;

pub fn serve(command: ClientCommand, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    match command {
        ClientCommand::Id => reply.integer(call.connection().id),
        ClientCommand::GetName => {
            reply.bulk_or_null(Some(&*call.session().labels.name).filter(|name| !name.is_empty()));
        }
        ClientCommand::SetName => {
            call.session().labels.name = valid_name(call.args.at(2))?;
            reply.ok();
        }
        ClientCommand::Info => {
            let now = call.worker.now;
            reply
                .text(call.connection().view(now).map(|view| view.to_string()).unwrap_or_default());
        }
        ClientCommand::SetInfo => return set_info(call, reply),
        ClientCommand::Reply => return set_reply_mode(call, reply),
        ClientCommand::Tracking => return tracking::configure(call, reply),
        ClientCommand::Caching => return tracking::make_exception(call, reply),
        ClientCommand::GetRedir => reply.integer(call.session().redirection()),
        ClientCommand::TrackingInfo => tracking::describe(call.session(), reply),
        ClientCommand::NoEvict => {
            call.session().no_evict = call.switch(2)?;
            reply.ok();
        }
        ClientCommand::NoTouch => {
            let is_on = call.switch(2)?;
            call.session().modes.set(Modes::NO_TOUCH, is_on);
            reply.ok();
        }
        ClientCommand::Unblock => return unblock(call, reply),
        ClientCommand::List => return list(call),
        ClientCommand::Kill => return kill(call),
        ClientCommand::Pause => return pause(call),
        ClientCommand::Unpause => {
            call.node.amend(|conditions| conditions.pause = None);
            return call.confirm_when_adopted();
        }
    }
    Ok(Answer::Written)
}

pub fn valid_name(name: &[u8]) -> Result<Box<str>, CommandError> {
    valid_label(name, "Client names")
}

/// A label is one word of CLIENT LIST's line, so it has no blanks.
fn valid_label(label: &[u8], what: &str) -> Result<Box<str>, CommandError> {
    let text = str::from_utf8(label).ok().filter(|_| label.iter().all(u8::is_ascii_graphic));
    text.map(Box::from).ok_or_else(|| {
        CommandError::other(format!(
            "{what} cannot contain spaces, newlines or special characters."
        ))
    })
}

fn set_info(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (attribute, value) = (call.text(2), call.args.at(3));
    let label = match &*call.keyword(2) {
        "lib-name" => &mut call.session().labels.library_name,
        "lib-ver" => &mut call.session().labels.library_version,
        _ => return fail(format!("Unrecognized option '{attribute}'")),
    };
    *label = valid_label(value, &attribute)?;
    ok(reply)
}

fn set_reply_mode(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    match &*call.keyword(2) {
        "on" => {
            (call.session().muted, call.ticket.muted) = (false, false);
            reply.ok();
        }
        "off" => call.session().muted = true,
        "skip" => call.session().next.muted = true,
        _ => return Err(CommandError::Syntax.into()),
    }
    Ok(Answer::Written)
}

fn kind_at(call: &Invocation<'_>, index: usize) -> Result<ClientKind, Halt> {
    match &*call.keyword(index) {
        "normal" => Ok(ClientKind::Normal),
        "pubsub" => Ok(ClientKind::PubSub),
        "replica" | "slave" => Ok(ClientKind::Replica),
        "master" => Ok(ClientKind::Master),
        _ => fail(format!("Unknown client type '{}'", call.text(index))),
    }
}

fn list(call: &mut Invocation<'_>) -> Served {
    let mut filter = ClientFilter::default();
    match call.args.len() {
        2 => {}
        4 if call.keyword(2) == "type" => filter.kind = Some(kind_at(call, 3)?),
        len @ 4.. if call.keyword(2) == "id" => {
            let ids = (3..len).map(|at| call.integer(at).map(i64::cast_unsigned));
            filter.ids =
                Some(ids.collect::<Result<_, _>>().or_else(|_| fail("Invalid client ID"))?);
        }
        _ => return Err(CommandError::Syntax.into()),
    }
    let (node, ticket, filter) = (call.node, call.ticket, Arc::new(filter));
    let for_journal = filter.clone();
    let describe = move |worker: &mut Worker| -> Vec<_> {
        worker.clients(&filter).filter_map(|(_, connection)| connection.view(worker.now)).collect()
    };
    node.visit_all(describe, move |views| {
        node.journal.run(move |journal| {
            let mut views = views.concat();
            views.extend(journal.describe_links(&for_journal).into_iter().map(|mut link| {
                let login = node.access.replicas.login_of(link.endpoints.id);
                link.state.user = login.as_ref().map(user_name);
                link
            }));
            views.sort_by_key(|view| view.endpoints.id);
            let lines: String = views.iter().map(ClientView::to_string).collect();
            ticket.answer(node, |reply| reply.text(lines));
        });
    });
    Ok(Answer::Pending)
}

fn kill(call: &mut Invocation<'_>) -> Served {
    let is_old_form = call.args.len() == 3;
    let filter = if is_old_form {
        ClientFilter { remote: Some(call.args.at(2).into()), ..ClientFilter::default() }
    } else {
        kill_filter(call)?
    };
    let (node, ticket, own_id) = (call.node, call.ticket, call.connection().id);
    let mut for_journal = filter.clone();
    if filter.user.is_some() {
        let mut ids = node.access.replicas.ids_where(|login| filter.matches_user(login.name()));
        ids.retain(|id| filter.ids.as_ref().is_none_or(|wanted| wanted.contains(id)));
        for_journal.ids = Some(ids);
    }
    let kill_matching = move |worker: &mut Worker| {
        let doomed: Vec<_> = worker.clients(&filter).map(|(key, it)| (key, it.id)).collect();
        for &(key, id) in &doomed {
            worker.kill(key, if id == own_id { Fate::CloseAfterReplies } else { Fate::Close });
        }
        doomed.len()
    };
    // Replicas go first, so that they miss the later writes of a transaction that kills them.
    node.journal.run(move |journal| {
        let links = journal.kill_links(&for_journal);
        node.visit_all(kill_matching, move |counts| {
            ticket.answer(node, |reply| match links + counts.iter().sum::<usize>() {
                0 if is_old_form => reply.error("ERR No such client"),
                _ if is_old_form => reply.ok(),
                killed => reply.integer(killed),
            });
        });
    });
    Ok(Answer::Pending)
}

fn kill_filter(call: &mut Invocation<'_>) -> Result<ClientFilter, Halt> {
    let own_id = Some(call.connection().id);
    let mut filter = ClientFilter { except_id: own_id, ..ClientFilter::default() };
    for at in (2..call.args.len()).step_by(2) {
        let value = call.args.get(at + 1).ok_or(CommandError::Syntax)?;
        match (&*call.keyword(at), &*call.keyword(at + 1)) {
            ("id", _) => match call.integer(at + 1) {
                Ok(id @ 1..) => filter.ids = Some(vec![id.cast_unsigned()]),
                _ => return fail("client-id should be greater than 0"),
            },
            ("type", _) => filter.kind = Some(kind_at(call, at + 1)?),
            ("addr", _) => filter.remote = Some(value.into()),
            ("laddr", _) => filter.local = Some(value.into()),
            ("user", _) if call.node.access.users.read().get(value).is_some() => {
                filter.user = Some(value.into());
            }
            ("user", _) => return fail(format!("No such user '{}'", call.text(at + 1))),
            ("skipme", "yes") => filter.except_id = own_id,
            ("skipme", "no") => filter.except_id = None,
            _ => return Err(CommandError::Syntax.into()),
        }
    }
    Ok(filter)
}

fn unblock(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let interruption = match call.args.len() {
        3 => Interruption::Timeout,
        4 if call.keyword(3) == "timeout" => Interruption::Timeout,
        4 if call.keyword(3) == "error" => Interruption::Error(CommandError::coded(
            "UNBLOCKED client unblocked via CLIENT UNBLOCK",
        )),
        4 => return fail("CLIENT UNBLOCK reason should be TIMEOUT or ERROR"),
        _ => return Err(call.unknown_form().into()),
    };
    let (node, ticket, id) = (call.node, call.ticket, call.integer(2)?.cast_unsigned());
    let Some(client) = node.clients.address_of(id) else {
        reply.integer(0);
        return Ok(Answer::Written);
    };
    node.visit(client.worker, move |worker| {
        let was_on_keys = worker.unblock(client.connection, interruption.clone());
        node.journal.run(move |journal| {
            let wait = journal.cancel_wait(client);
            if let Some(waiter) = wait {
                waiter.ticket.answer(node, |reply| match interruption {
                    Interruption::Timeout => journal.write_tally(&waiter, reply),
                    Interruption::Error(error) => reply.error(error),
                });
            }
            let was_blocked = was_on_keys || wait.is_some();
            ticket.answer(node, |reply| reply.integer(u8::from(was_blocked)));
        });
    });
    Ok(Answer::Pending)
}

fn pause(call: &mut Invocation<'_>) -> Served {
    let scope = match call.args.len() {
        3 => PauseScope::Everything,
        4 if call.keyword(3) == "all" => PauseScope::Everything,
        4 if call.keyword(3) == "write" => PauseScope::Writes,
        4 => return fail("CLIENT PAUSE mode must be WRITE or ALL"),
        _ => return Err(call.unknown_form().into()),
    };
    let now = Instant::now();
    let until = now + call.timeout(2)?;
    call.node.amend(|conditions| {
        // A second pause can only add to the first.
        let running =
            conditions.pause.filter(|it| now < it.until).unwrap_or(Pause { scope, until });
        conditions.pause =
            Some(Pause { scope: scope.max(running.scope), until: until.max(running.until) });
    });
    call.confirm_when_adopted()
}

fn user_name(login: &Login) -> String {
    String::from_utf8_lossy(login.name()).into()
}

impl Worker {
    /// A blocked client takes nothing from now on, and still gets what it has taken.
    pub(in crate::worker) fn kill(&mut self, key: ConnectionKey, fate: Fate) {
        let Some(connection) = self.connections.touch(key) else { return };
        connection.fate = fate;
        if fate == Fate::Close && self.stop_waiting(key) == Some(Parting::Served) {
            self.connections[key].fate = Fate::CloseAfterReplies;
        }
    }

    fn clients(&self, filter: &ClientFilter) -> impl Iterator<Item = (ConnectionKey, &Connection)> {
        self.connections.iter().filter(|(_, connection)| {
            let endpoints = connection.endpoints().filter(|_| connection.fate != Fate::Close);
            endpoints.is_some_and(|endpoints| filter.matches(&endpoints, connection.kind()))
                && filter.matches_user(connection.session.login.name())
        })
    }
}

impl Connection {
    pub(super) fn view(&self, now: Instant) -> Option<ClientView> {
        let Self { session, backlog, .. } = self;
        let subscribed = |topic| session.subscriptions.as_ref().map_or(0, |all| all[topic].len());
        let tracking = session.tracking.as_ref();
        let flags = [
            ('O', session.is_monitor),
            ('x', session.transaction.is_some()),
            ('b', self.is_blocked()),
            ('t', tracking.is_some()),
            ('R', tracking.is_some_and(|it| it.is_redirect_broken)),
            ('B', tracking.is_some_and(|it| it.is_broadcast())),
            ('d', session.watching.as_ref().is_some_and(|it| it.is_broken(crate::clock::now()))),
            ('c', self.fate == Fate::CloseAfterReplies),
            ('r', session.modes.contains(Modes::READS_FROM_REPLICA)),
            ('e', session.no_evict),
            ('T', session.modes.contains(Modes::NO_TOUCH)),
        ];
        let state = ClientState {
            labels: session.labels.clone(),
            user: Some(user_name(&session.login)),
            flags: flags.iter().filter_map(|&(letter, is_set)| is_set.then_some(letter)).collect(),
            db: session.db,
            protocol: session.protocol,
            channels: subscribed(Topic::Channel),
            patterns: subscribed(Topic::Pattern),
            shard_channels: subscribed(Topic::ShardChannel),
            queued_commands: session.transaction.as_ref().map(|it| it.len()),
            queued_bytes: session.queued_bytes(),
            input_bytes: backlog.len(),
            spare_input_bytes: backlog.capacity() - backlog.len(),
            redirection: Some(session.redirection()),
            last_command: session.last_command.map(|spec| spec.name),
        };
        Some(ClientView {
            endpoints: self.endpoints()?,
            kind: self.kind(),
            age: now - self.created,
            idle: now - self.last_active,
            unsent_bytes: self.unsent_bytes(),
            state,
        })
    }
}
