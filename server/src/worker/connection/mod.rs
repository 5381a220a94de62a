//! A worker's connections: their input, their sessions and their replies.

mod intake;
mod replies;
mod session;
mod tls;

use std::ops::{Index, IndexMut};
use std::os::fd::AsRawFd;
use std::time::Instant;

use bytes::BytesMut;
use slab::Slab;
use slotwise_protocol::request::Parser;

pub use self::intake::Intake;
pub use self::replies::{Replies, Spares};
pub use self::session::Session;
pub use self::tls::TlsSession;
use crate::config::{OutputLimit, OutputLimits};
use crate::node::{ClientKind, ConnectionKey, Endpoints, SocketName, Ticket, WorkerId};
use crate::ring::{Pool, Token};

/// What a ring token has left beside the 32 bits of an index.
const GENERATIONS: u64 = 1 << 29;

const MIN_WINDOW: usize = 16;
/// So that one deep pipeline cannot keep a worker from its other connections.
pub const MAX_WINDOW: usize = 1024;
/// The replies of a pass are small if they come to less than this.
const SMALL_PASS_BYTES: usize = 256 << 10;
/// A client with no output limit is not served while it has this much to read. Its requests are
/// still read, so one that sends a whole pipeline before it reads does not hang.
const MAX_UNREAD_BYTES: usize = 32 << 20;
const MAX_BACKLOG_LEAP_BYTES: usize = 64 << 10;

pub struct Connection {
    pub id: u64,
    /// The stream from our master has none: the journal thread reads it and passes it on.
    pub socket: Option<Socket>,
    pub session: Session,
    pub parser: Parser,
    /// Input that could not be served where it arrived. It has no memory while it is empty.
    pub backlog: BytesMut,
    pub input: Input,
    pub intake: Intake,
    pub replies: Replies,
    pub awaiting: Awaiting,
    pub fate: Fate,
    /// The most requests that one pass may take. It grows while their replies are small.
    pub window: usize,
    pub created: Instant,
    pub last_active: Instant,
    /// It has too much to read.
    pub is_behind: bool,
    touched: bool,
}

pub struct Socket {
    pub stream: socket2::Socket,
    pub tls: Option<Box<TlsSession>>,
    pub local: SocketName,
    pub remote: SocketName,
    pub receiving: Receiving,
    /// The unsent part of the one send that the ring has.
    pub sending_bytes: usize,
    /// Since when the unsent replies have been over the soft limit.
    pub over_limit_since: Option<Instant>,
}

/// What is known of the backlog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// It holds no whole request.
    Exhausted,
    /// It may hold requests.
    Ready,
    /// Its first request could not start, and is tried again shortly.
    Deferred,
}

/// Why some requests are unanswered, where that matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaiting {
    NothingSpecial,
    /// Their replies are moments away, so the earlier ones wait to share a send.
    OtherWorkers,
    /// The end of a pause or of a blocking command, which may never come.
    Event,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receiving {
    Off,
    On(Pool),
    Stopping,
    /// The client has closed its side. What it sent before is still served.
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Open,
    CloseAfterReplies,
    Close,
    /// Its replies have passed their limit. Later ones are dropped, and it closes with this turn.
    Overflowed,
    /// The socket goes to the journal thread once the earlier replies are out.
    BecomeReplica,
}

impl Connection {
    pub fn new(id: u64, socket: Option<Socket>, session: Session, now: Instant) -> Self {
        Self {
            id,
            socket,
            session,
            parser: Parser::default(),
            backlog: BytesMut::new(),
            input: Input::Exhausted,
            intake: Intake::default(),
            replies: Replies::default(),
            awaiting: Awaiting::NothingSpecial,
            fate: Fate::Open,
            window: MIN_WINDOW,
            created: now,
            last_active: now,
            is_behind: false,
            touched: false,
        }
    }

    /// New requests are read only once the earlier ones are answered. That bounds what one
    /// connection can have queued anywhere in the node.
    #[inline]
    pub fn takes_requests(&self) -> bool {
        self.fate == Fate::Open && self.replies.is_settled() && !self.is_behind
    }

    /// Suits the pace at which the client is served to the size of what it has yet to read.
    #[inline]
    pub fn pace(&mut self, limit: &OutputLimit) {
        let (unsent, is_limited) =
            (self.unsent_bytes(), limit.hard_bytes.or(limit.soft_bytes).is_some());
        self.is_behind = unsent > MAX_UNREAD_BYTES && !is_limited;
        if unsent >= SMALL_PASS_BYTES {
            self.window = MIN_WINDOW;
        } else if self.input == Input::Ready {
            self.window = MAX_WINDOW.min(self.window * 2);
        }
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.input == Input::Ready && self.takes_requests()
    }

    pub fn queue_input(&mut self, bytes: &[u8]) {
        if self.fate == Fate::Open {
            // What comes in pieces is often a large value, which doubling would copy again and again.
            if self.backlog.capacity() - self.backlog.len() < bytes.len() {
                self.backlog.reserve((7 * self.backlog.len()).min(MAX_BACKLOG_LEAP_BYTES));
            }
            self.backlog.extend_from_slice(bytes);
            if self.input == Input::Exhausted {
                self.input = Input::Ready;
            }
        }
    }

    #[inline]
    pub fn issue_ticket(&mut self, worker: WorkerId, connection: ConnectionKey) -> Ticket {
        let (protocol, muted) = (self.session.protocol, self.session.is_muted());
        Ticket { worker, connection, place: self.replies.take_place(), protocol, muted }
    }

    pub fn unsent_bytes(&self) -> usize {
        self.replies.unsent_bytes() + self.socket.as_ref().map_or(0, |socket| socket.sending_bytes)
    }

    /// Whether it waits for something other than the node's own work.
    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.awaiting == Awaiting::Event
            && (!self.replies.is_settled() || self.input != Input::Exhausted)
    }

    #[inline]
    pub fn output_limit<'a>(&self, limits: &'a OutputLimits) -> &'a OutputLimit {
        if self.kind() == ClientKind::PubSub { &limits.pubsub } else { &limits.normal }
    }

    #[inline]
    pub fn kind(&self) -> ClientKind {
        if self.session.subscriptions.is_some() { ClientKind::PubSub } else { ClientKind::Normal }
    }

    pub fn endpoints(&self) -> Option<Endpoints> {
        let &Socket { ref stream, local, remote, .. } = self.socket.as_ref()?;
        Some(Endpoints { id: self.id, remote, local, fd: stream.as_raw_fd() })
    }

    /// Another node's commands may be of any size.
    pub fn is_client(&self) -> bool {
        self.socket.is_some() && self.session.import.is_none()
    }

    pub fn is_local(&self) -> bool {
        self.socket.as_ref().is_some_and(|socket| socket.remote.ip().is_loopback())
    }
}

pub struct Connections {
    all: Slab<Connection>,
    /// Those whose state has changed since their sockets were last attended to.
    pub touched: Vec<ConnectionKey>,
    pub spares: Spares,
    pub output_limits: OutputLimits,
}

impl Connections {
    pub fn new(output_limits: OutputLimits) -> Self {
        Self { all: Slab::new(), touched: Vec::new(), spares: Spares::default(), output_limits }
    }

    pub fn insert(&mut self, connection: Connection) -> ConnectionKey {
        let entry = self.all.vacant_entry();
        let key = key_of(entry.key(), &connection);
        entry.insert(connection);
        self.touch(key);
        key
    }

    pub fn remove(&mut self, key: ConnectionKey) -> Connection {
        self.all.remove(key.index as usize)
    }

    pub fn get(&self, key: ConnectionKey) -> Option<&Connection> {
        let index = key.index as usize;
        self.all.get(index).filter(|connection| key_of(index, connection) == key)
    }

    /// The connection, if it is still open. It will be attended to at the end of the turn.
    #[inline]
    pub fn touch(&mut self, key: ConnectionKey) -> Option<&mut Connection> {
        Self::touch_in(&mut self.all, &mut self.touched, key)
    }

    /// The connection, if it is still open, for being attended to.
    #[inline]
    pub fn untouch(&mut self, key: ConnectionKey) -> Option<(&mut Connection, &mut Spares)> {
        let connection = live(&mut self.all, key)?;
        connection.touched = false;
        Some((connection, &mut self.spares))
    }

    /// Has `write` produce a reply. It runs even if the reply has nowhere to go, as its command must:
    /// the client may have gone, or be over its limit and about to be closed.
    #[inline(always)]
    pub fn answer(&mut self, ticket: Ticket, write: impl FnOnce(&mut Vec<u8>)) {
        let Some(connection) = Self::touch_in(&mut self.all, &mut self.touched, ticket.connection)
        else {
            return write(&mut Vec::new());
        };
        let limit = connection.output_limit(&self.output_limits).hard_bytes;
        if limit.is_some_and(|limit| connection.unsent_bytes() >= limit) {
            connection.fate = Fate::Overflowed;
        }
        match connection.fate {
            Fate::Overflowed => write(&mut Vec::new()),
            _ => connection.replies.write(ticket.place, &mut self.spares, write),
        }
    }

    /// All the output of a connection without a socket, once its requests are answered.
    pub fn take_replies(&mut self, key: ConnectionKey) -> Option<Vec<u8>> {
        let replies = &mut self.all[key.index as usize].replies;
        replies.is_settled().then(|| replies.take_output(&mut self.spares).unwrap_or_default())
    }

    /// A client with this much to read is disconnected, whatever its kind.
    #[inline]
    pub fn max_reply_bytes(&self) -> usize {
        let OutputLimits { normal, pubsub, .. } = &self.output_limits;
        normal.hard_bytes.zip(pubsub.hard_bytes).map_or(usize::MAX, |(one, other)| one.max(other))
    }

    pub fn iter(&self) -> impl Iterator<Item = (ConnectionKey, &Connection)> {
        self.all.iter().map(|(index, connection)| (key_of(index, connection), connection))
    }

    #[inline]
    fn touch_in<'a>(
        all: &'a mut Slab<Connection>,
        touched: &mut Vec<ConnectionKey>,
        key: ConnectionKey,
    ) -> Option<&'a mut Connection> {
        let connection = live(all, key)?;
        if !connection.touched {
            connection.touched = true;
            touched.push(key);
        }
        Some(connection)
    }
}

#[inline]
fn live(all: &mut Slab<Connection>, key: ConnectionKey) -> Option<&mut Connection> {
    let index = key.index as usize;
    all.get_mut(index).filter(|connection| key_of(index, connection) == key)
}

#[inline]
fn key_of(index: usize, connection: &Connection) -> ConnectionKey {
    ConnectionKey { index: index as u32, generation: (connection.id % GENERATIONS) as u32 }
}

/// For a connection that is being served. Connections are removed only between turns.
impl Index<ConnectionKey> for Connections {
    type Output = Connection;

    #[inline]
    fn index(&self, key: ConnectionKey) -> &Connection {
        &self.all[key.index as usize]
    }
}

impl IndexMut<ConnectionKey> for Connections {
    #[inline]
    fn index_mut(&mut self, key: ConnectionKey) -> &mut Connection {
        &mut self.all[key.index as usize]
    }
}

impl From<ConnectionKey> for Token {
    fn from(key: ConnectionKey) -> Self {
        u64::from(key.generation) << 32 | u64::from(key.index)
    }
}

impl From<Token> for ConnectionKey {
    fn from(token: Token) -> Self {
        Self { index: token as u32, generation: (token >> 32) as u32 }
    }
}
