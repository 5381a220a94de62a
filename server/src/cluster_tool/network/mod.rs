//! Sends commands to nodes, over connections that are kept for the next ones.

mod address;
mod connection;
mod fan;
mod fault;
mod message;
mod options;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::ClientConfig;

pub use self::address::Address;
use self::connection::Connection;
pub use self::fan::Fan;
pub use self::fault::{Fault, NodeError};
pub use self::message::{Command, Reply};
pub use self::options::ConnectionOptions;
use crate::report::Report;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// At two descriptors each, well within the usual limit of 1,024.
const MAX_IDLE_CONNECTIONS: usize = 256;

pub struct Login {
    pub user: Option<String>,
    pub password: String,
}

pub struct Network {
    pub login: Option<Login>,
    tls: Option<Arc<ClientConfig>>,
    timeout: Duration,
    idle: Mutex<HashMap<Address, Connection>>,
}

impl Default for Network {
    fn default() -> Self {
        Self { login: None, tls: None, timeout: DEFAULT_TIMEOUT, idle: Mutex::default() }
    }
}

impl Network {
    pub fn call(&self, node: &Address, command: impl Into<Command>) -> Result<Reply, NodeError> {
        Ok(self.call_all(node, &[command.into()])?.remove(0))
    }

    /// Sends a pipeline, and fails if the node refuses any of it.
    pub fn call_all(&self, node: &Address, commands: &[Command]) -> Result<Vec<Reply>, NodeError> {
        self.using(node, |connection| accepted(commands, connection.exchange(commands)?))
    }

    /// Sends a pipeline, and leaves the errors among its replies.
    pub fn pipeline(&self, node: &Address, commands: &[Command]) -> Result<Vec<Reply>, NodeError> {
        self.using(node, |connection| connection.exchange(commands))
    }

    /// For a command that the node may lack, have renamed, or deny to our user.
    pub fn call_if_able(
        &self,
        node: &Address,
        command: impl Into<Command>,
    ) -> Result<Option<Reply>, NodeError> {
        match self.call(node, command) {
            Err(NodeError { fault: Fault::Refused { .. }, .. }) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    pub fn info(&self, node: &Address, section: &str) -> Result<Report, NodeError> {
        Ok(self.call(node, format!("INFO {section}"))?.text().into_owned().into())
    }

    /// The keys that SCAN gives with these options, a page at a time.
    pub fn scan<'a>(
        &'a self,
        node: &'a Address,
        options: &'a str,
    ) -> impl Iterator<Item = Result<Vec<Vec<u8>>, NodeError>> + 'a {
        let mut cursor = Some("0".to_owned());
        std::iter::from_fn(move || {
            let page = self.call(node, Command::new("SCAN").arg(cursor.take()?).words(options));
            Some(page.map(|page| {
                cursor = Some(page.at(0).text().into_owned()).filter(|cursor| cursor != "0");
                page.at(1).items().iter().map(|key| key.bytes().to_vec()).collect()
            }))
        })
    }

    /// `None` if the node does not tell.
    pub fn setting(&self, node: &Address, name: &str) -> Result<Option<String>, NodeError> {
        let reply = self.call_if_able(node, format!("CONFIG GET {name}"))?;
        Ok(reply.and_then(|reply| Some(reply.items().get(1)?.text().into())))
    }

    pub fn uses_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// The address with the IP at which its name was reached.
    pub fn resolve(&self, node: &Address) -> Result<Address, NodeError> {
        self.using(node, |connection| Ok(connection.peer.into()))
    }

    /// Whether the node turns away those who have not logged in, as a replica may not have.
    pub fn demands_login(&self, node: &Address) -> Result<bool, NodeError> {
        if self.login.is_none() {
            return Ok(false);
        }
        let replies = Connection::open(node, self.tls.as_ref(), self.timeout)
            .and_then(|mut stranger| stranger.exchange(&["PING".into()]))
            .map_err(|fault| NodeError { address: node.clone(), fault })?;
        Ok(matches!(&replies[0], Reply::Error(text) if text.starts_with("NOAUTH")))
    }

    fn using<T>(
        &self,
        node: &Address,
        work: impl FnOnce(&mut Connection) -> Result<T, Fault>,
    ) -> Result<T, NodeError> {
        let blame = |fault| NodeError { address: node.clone(), fault };
        let kept = self.idle.lock().remove(node).filter(Connection::is_open);
        let mut connection = kept.map_or_else(|| self.connect(node), Ok).map_err(blame)?;
        let outcome = work(&mut connection);
        let mut idle = self.idle.lock();
        // After any other fault, replies may still be on their way.
        let is_in_step = matches!(outcome, Ok(_) | Err(Fault::Refused { .. }));
        if is_in_step && idle.len() < MAX_IDLE_CONNECTIONS {
            idle.insert(node.clone(), connection);
        }
        outcome.map_err(blame)
    }

    fn connect(&self, node: &Address) -> Result<Connection, Fault> {
        let mut connection = Connection::open(node, self.tls.as_ref(), self.timeout)?;
        if let Some(Login { user, password }) = &self.login {
            let auth = [Command::new("AUTH").args(user).arg(password)];
            accepted(&auth, connection.exchange(&auth)?)?;
        }
        Ok(connection)
    }
}

fn accepted(commands: &[Command], replies: Vec<Reply>) -> Result<Vec<Reply>, Fault> {
    for (command, reply) in commands.iter().zip(&replies) {
        if let Reply::Error(answer) = reply {
            // A node that does not know a command quotes its arguments, which may hold a password.
            let answer = answer.split(", with args beginning with").next().unwrap_or(answer);
            return Err(Fault::of_answer(&command.name, answer));
        }
    }
    Ok(replies)
}
