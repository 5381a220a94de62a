//! CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO.

use std::collections::BTreeSet;

use bytes::Bytes;
use slotwise_commands::CommandError;
use slotwise_protocol::Reply;

use super::{Halt, Invocation, Served, fail, ok};
use crate::node::{Address, ConnectionKey, Tracker};
use crate::worker::Worker;
use crate::worker::connection::Session;
use crate::worker::execution::Modes;

/// How a connection tracks keys.
#[derive(Clone, Default)]
pub struct Tracking {
    /// The ID of the client that gets the invalidations, if it is another.
    pub redirect: Option<u64>,
    pub is_redirect_broken: bool,
    selection: Selection,
    skips_own_writes: bool,
    /// Empty unless the selection is [`Selection::Broadcast`].
    prefixes: BTreeSet<Bytes>,
}

/// Which keys a client hears of.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Selection {
    #[default]
    AllItReads,
    OptIn,
    OptOut,
    Broadcast,
}

/// The options of CLIENT TRACKING as they were given, which may contradict each other.
#[derive(Default)]
struct Request {
    redirect: Option<u64>,
    prefixes: Vec<Bytes>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

impl Session {
    /// As CLIENT GETREDIR answers.
    pub fn redirection(&self) -> i64 {
        self.tracking.as_ref().map_or(-1, |it| it.redirect.unwrap_or(0).cast_signed())
    }
}

impl Tracking {
    pub fn is_broadcast(&self) -> bool {
        self.selection == Selection::Broadcast
    }
}

pub fn configure(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (node, ticket, request) = (call.node, call.ticket, Request::parse(call)?);
    let tracking = match &*call.keyword(2) {
        "on" => request.amend(call.session().tracking.as_deref())?,
        "off" => {
            call.worker.stop_tracking(ticket.connection);
            return ok(reply);
        }
        _ => return Err(CommandError::Syntax.into()),
    };
    let Some(recipient) =
        tracking.redirect.map_or(Some(ticket.address()), |id| node.clients.address_of(id))
    else {
        return fail("The client ID you want redirect to does not exist");
    };
    call.worker.start_tracking(ticket.connection, tracking, recipient);
    ok(reply)
}

impl Request {
    fn parse(call: &Invocation<'_>) -> Result<Self, Halt> {
        let (mut request, mut at) = (Self::default(), 3);
        while at < call.args.len() {
            match (&*call.keyword(at), call.args.get(at + 1)) {
                ("redirect", Some(_)) if request.redirect.is_some() => {
                    return fail("A client can only redirect to a single other client");
                }
                ("redirect", Some(_)) => {
                    at += 1;
                    request.redirect = Some(call.integer(at)?.cast_unsigned());
                }
                ("prefix", Some(prefix)) => {
                    at += 1;
                    request.prefixes.push(Bytes::copy_from_slice(prefix));
                }
                ("bcast", _) => request.broadcast = true,
                ("optin", _) => request.opt_in = true,
                ("optout", _) => request.opt_out = true,
                ("noloop", _) => request.no_loop = true,
                _ => return Err(CommandError::Syntax.into()),
            }
            at += 1;
        }
        Ok(request)
    }

    /// Prefixes add to those that the client has. All else replaces what it had.
    fn amend(mut self, earlier: Option<&Tracking>) -> Result<Tracking, Halt> {
        if !self.broadcast && !self.prefixes.is_empty() {
            return fail("PREFIX option requires BCAST mode to be enabled");
        }
        if earlier.is_some_and(|earlier| earlier.is_broadcast() != self.broadcast) {
            return refuse_switch("BCAST mode on/off");
        }
        let selection = match (self.broadcast, self.opt_in, self.opt_out) {
            (true, false, false) => Selection::Broadcast,
            (true, ..) => return fail("OPTIN and OPTOUT are not compatible with BCAST"),
            (_, true, true) => return fail("You can't use both OPTIN and OPTOUT"),
            (_, true, _) => Selection::OptIn,
            (.., true) => Selection::OptOut,
            _ => Selection::AllItReads,
        };
        if let (Some(Selection::OptIn), Selection::OptOut)
        | (Some(Selection::OptOut), Selection::OptIn) =
            (earlier.map(|earlier| earlier.selection), selection)
        {
            return refuse_switch("OPTIN/OPTOUT mode");
        }
        let mut prefixes = earlier.map(|earlier| earlier.prefixes.clone()).unwrap_or_default();
        self.check_overlaps(&prefixes)?;
        if self.broadcast && self.prefixes.is_empty() {
            self.prefixes.push(Bytes::new());
        }
        prefixes.extend(self.prefixes);
        let (redirect, skips_own_writes) = (self.redirect, self.no_loop);
        Ok(Tracking { redirect, is_redirect_broken: false, selection, skips_own_writes, prefixes })
    }

    fn check_overlaps(&self, existing: &BTreeSet<Bytes>) -> Result<(), Halt> {
        for (index, prefix) in self.prefixes.iter().enumerate() {
            let existing = existing.iter().map(|other| (other, "an existing"));
            let provided = self.prefixes[index + 1..].iter().map(|it| (it, "another provided"));
            let overlaps = |other: &Bytes| other.starts_with(prefix) || prefix.starts_with(other);
            if let Some((other, kind)) = existing.chain(provided).find(|(it, _)| overlaps(it)) {
                let [prefix, other] = [prefix, other].map(|it| String::from_utf8_lossy(it));
                return fail(format!(
                    "Prefix '{prefix}' overlaps with {kind} prefix '{other}'. Prefixes for a \
                     single client must not overlap."
                ));
            }
        }
        Ok(())
    }
}

fn refuse_switch<T>(what: &str) -> Result<T, Halt> {
    fail(format!(
        "You can't switch {what} before disabling tracking for this client, and then re-enabling \
         it with a different mode."
    ))
}

/// CLIENT CACHING.
pub fn make_exception(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let Some(selection) = call.session().tracking.as_ref().map(|it| it.selection) else {
        return fail(
            "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
             OPTOUT mode enabled",
        );
    };
    match (&*call.keyword(2), selection) {
        ("yes", Selection::OptIn) | ("no", Selection::OptOut) => {
            call.session().next.toggled.insert(Modes::TRACKS_READS);
            ok(reply)
        }
        ("yes", _) => {
            fail("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
        }
        ("no", _) => {
            fail("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
        }
        _ => Err(CommandError::Syntax.into()),
    }
}

/// CLIENT TRACKINGINFO.
pub fn describe(session: &Session, reply: &mut Reply<'_>) {
    let mut flags = vec![if session.tracking.is_some() { "on" } else { "off" }];
    if let Some(tracking) = &session.tracking {
        let is_exception = session.current.toggled.contains(Modes::TRACKS_READS);
        flags.extend::<&[&str]>(match (tracking.selection, is_exception) {
            (Selection::AllItReads, _) => &[],
            (Selection::Broadcast, _) => &["bcast"],
            (Selection::OptIn, false) => &["optin"],
            (Selection::OptIn, true) => &["optin", "caching-yes"],
            (Selection::OptOut, false) => &["optout"],
            (Selection::OptOut, true) => &["optout", "caching-no"],
        });
        flags.extend(tracking.skips_own_writes.then_some("noloop"));
        flags.extend(tracking.is_redirect_broken.then_some("broken_redirect"));
    }
    reply.map(3);
    reply.bulk("flags");
    reply.set(flags.len());
    flags.into_iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("redirect");
    reply.integer(session.redirection());
    reply.bulk("prefixes");
    reply.bulks(Vec::from_iter(session.tracking.iter().flat_map(|it| &it.prefixes)));
}

impl Worker {
    fn start_tracking(&mut self, key: ConnectionKey, tracking: Tracking, recipient: Address) {
        let Some(session) = self.connections.touch(key).map(|it| &mut it.session) else { return };
        let Tracking { selection, skips_own_writes, prefixes, .. } = tracking.clone();
        let tracks_reads = matches!(selection, Selection::AllItReads | Selection::OptOut);
        session.modes.set(Modes::TRACKS_READS, tracks_reads);
        session.tracking = Some(Box::new(tracking));
        self.node
            .trackers
            .set(self.address(key), Some(Tracker { recipient, skips_own_writes, prefixes }));
    }

    pub(in crate::worker) fn stop_tracking(&mut self, key: ConnectionKey) {
        let session = &mut self.connections[key].session;
        if session.tracking.take().is_some() {
            session.modes.remove(Modes::TRACKS_READS);
            session.current.toggled.remove(Modes::TRACKS_READS);
            self.node.trackers.set(self.address(key), None);
        }
    }
}
