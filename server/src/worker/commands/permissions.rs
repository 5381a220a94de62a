//! Holds each connection to the rules of its user.

use std::sync::Arc;

use slotwise_commands::acl::{Context, Denial, Incident, User, Users};
use slotwise_commands::{CommandError, Flags, Outcome, Spec};
use slotwise_protocol::Args;

use super::Invocation;
use crate::access::Login;
use crate::clock;
use crate::node::{ClientFilter, ConnectionKey, Node, Ticket};
use crate::worker::Worker;
use crate::worker::connection::{Connection, Fate, Session};

impl Worker {
    /// Settles who a connection is that has not logged in: the default user, while that is open.
    /// One that arrives at such a time stays logged in.
    #[cold]
    pub(in crate::worker) fn recognise(&mut self, key: ConnectionKey) {
        let Connection { session, socket, .. } = &mut self.connections[key];
        let users = self.node.access.users.read();
        let login = match users.default_user() {
            _ if socket.is_none() => Login::Exempt,
            user if user.is_open() => Login::of(user),
            _ => Login::Stranger,
        };
        if matches!(session.login, Login::Unknown) {
            session.authenticated = !matches!(login, Login::Stranger);
        }
        session.login = login;
    }

    /// Whether [`authorize`](Self::authorize) would pass a data command outside a transaction.
    #[inline(always)]
    pub(in crate::worker) fn is_allowed(&self, login: &Login, spec: &Spec, args: Args<'_>) -> bool {
        match login {
            Login::Unrestricted(_) | Login::Exempt => true,
            Login::Restricted(user) => self.is_within_rules(user, spec, args),
            Login::Unknown | Login::Stranger => false,
        }
    }

    #[inline(never)]
    fn is_within_rules(&self, user: &User, spec: &Spec, args: Args<'_>) -> bool {
        user.check(spec, args).is_ok() && self.check_patterns(user, spec, args).is_ok()
    }

    pub(super) fn demand_login(&self, key: ConnectionKey, spec: &Spec) -> Outcome {
        if self.needs_auth(&self.connections[key]) && !spec.flags.contains(Flags::NO_AUTH) {
            return Err(CommandError::coded("NOAUTH Authentication required."));
        }
        Ok(())
    }

    /// Checks a request against the rules of its connection's user, and logs a denial.
    pub(in crate::worker) fn authorize(
        &self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
        context: Context,
    ) -> Outcome {
        let Some(user) = self.connections[key].session.login.restriction() else { return Ok(()) };
        let sent = if context == Context::Exec { "exec" } else { spec.name };
        self.authorize_as(user, Origin { key, sent, context }, spec, args)
    }

    pub(in crate::worker) fn authorize_as(
        &self,
        user: &User,
        origin: Origin,
        spec: &Spec,
        args: Args<'_>,
    ) -> Outcome {
        if let Err(denial) = user.check(spec, args) {
            self.log_denial(denial, user.name(), origin);
            return Err(denial.error(user, origin.context));
        }
        // To Redis this is an error of the command, which does not doom its transaction.
        if origin.context == Context::Queueing {
            return Ok(());
        }
        self.check_patterns(user, spec, args)
    }

    /// In cluster mode, the command itself refuses them.
    fn check_patterns(&self, user: &User, spec: &Spec, args: Args<'_>) -> Outcome {
        if self.node.bus.is_some() { Ok(()) } else { user.check_patterns(spec, args) }
    }

    #[cold]
    fn log_denial(&self, denial: Denial<'_>, username: &[u8], origin: Origin) {
        let client = self.connections[origin.key].view(self.now).map(|mut view| {
            view.state.last_command = Some(origin.sent);
            view.to_string().trim_end().to_owned()
        });
        let (incident, max_len) =
            (Incident::new(denial, origin.context, username), self.config().acllog_max_len);
        self.node.access.log.lock().record(
            incident,
            client.unwrap_or_default(),
            clock::now(),
            max_len,
        );
    }

    /// Gives each connection the latest version of its user. `author` made the change, and gets its
    /// reply even if the change closes it.
    pub(super) fn review_logins(&mut self, author: Ticket) {
        let users = self.node.access.users.read();
        let changes: Vec<_> = (self.connections.iter())
            .filter_map(|(key, it)| Some((key, revised_login(&it.session, &users)?)))
            .collect();
        drop(users);
        for (key, login) in changes {
            let is_author = self.address(key) == author.address();
            let session = &mut self.connections[key].session;
            session.login = login;
            if !matches!(session.login, Login::Stranger) {
                self.review_waiter(key);
            } else if is_author {
                self.kill(key, Fate::CloseAfterReplies);
            } else {
                self.kill(key, Fate::Close);
            }
        }
    }
}

/// Where a request comes from, for ACL LOG.
#[derive(Clone, Copy)]
pub struct Origin {
    pub key: ConnectionKey,
    /// The name of the command that the client itself has sent.
    pub sent: &'static str,
    pub context: Context,
}

impl Invocation<'_> {
    pub(super) fn log_in(&mut self, name: &[u8], password: &[u8]) -> Outcome {
        let login = self.node.access.users.read().authenticate(name, password).map(Login::of);
        let Some(login) = login else {
            let context =
                if self.session().is_inside_exec() { Context::Exec } else { Context::TopLevel };
            let origin = Origin { key: self.ticket.connection, sent: self.spec.name, context };
            self.worker.log_denial(Denial::of_login(self.args.at(0)), name, origin);
            let wrong = "WRONGPASS invalid username-password pair or user is disabled.";
            return Err(CommandError::coded(wrong));
        };
        (self.session().login, self.session().authenticated) = (login, true);
        Ok(())
    }

    /// Remembers the user of a connection that has just asked to become a replica.
    pub(super) fn note_replica_user(&mut self) {
        let (node, connection) = (self.node, self.connection());
        if connection.fate == Fate::BecomeReplica {
            node.access.replicas.add(connection.id, connection.session.login.clone());
            node.journal.run(|journal| {
                node.access.replicas.keep_only(&journal.describe_links(&ClientFilter::default()));
            });
        }
    }
}

/// What a change has made of a connection's login, if anything. A stranger is to be closed: its
/// user is gone, or may no longer listen to what it has subscribed to.
fn revised_login(session: &Session, users: &Users) -> Option<Login> {
    let user = session.login.user()?;
    match users.latest_version_of(user) {
        Some(latest) if Arc::ptr_eq(latest, user) => None,
        Some(latest) if session.listens_within_rules_of(latest) => Some(Login::of(latest)),
        _ => Some(Login::Stranger),
    }
}

/// Runs `then` once a change to the users is in force on every connection, and no script that
/// began under the earlier rules is still running.
pub fn enforce(node: &'static Node, author: Ticket, then: impl FnOnce() + Send + 'static) {
    let close_replicas = move |_| {
        node.journal.run(move |journal| {
            let users = node.access.users.read();
            let is_gone = |user: &Arc<User>| users.latest_version_of(user).is_none();
            let ids = node.access.replicas.ids_where(|login| login.user().is_some_and(is_gone));
            drop(users);
            journal.kill_links(&ClientFilter { ids: Some(ids), ..ClientFilter::default() });
            node.publish(then);
        });
    };
    node.visit_all(move |worker| worker.review_logins(author), close_replicas);
}
