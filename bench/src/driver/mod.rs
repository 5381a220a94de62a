//! The event loop of one thread.
//!
//! A batch costs one write, one read and one look at the clock. A request costs no allocation.

mod connection;
mod router;

use std::io::ErrorKind;
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use rustix::time::{ClockId, clock_gettime};
use slotwise_protocol::frame::Frame;

use self::connection::Connection;
use self::router::Router;
use crate::node::Topology;
use crate::workload::{Codec, SCRIPT, Source};
use crate::{Address, Client, Command, Error, Fault, Load, Tally, Target, interrupt};

/// How often the loop looks for silent connections and failed threads.
const WATCH_INTERVAL: Duration = Duration::from_millis(50);
/// epoll sleeps for whole milliseconds, so the loop spins when a request is due sooner than this.
const SPIN_MARGIN: Duration = Duration::from_millis(2);

/// What ends a run before its source runs dry. The threads share it.
pub struct Span {
    /// No batch is sent after this long, but those in flight are awaited.
    pub limit: Option<Duration>,
    pub failed: AtomicBool,
}

pub struct Driver {
    target: Target,
    load: Load,
    started: Instant,
    poll: Poll,
    codec: Codec,
    router: Router,
    /// A connection's position is its token.
    connections: Vec<Connection>,
    /// For each master that is connected, its connections that have nothing in flight.
    idle: Vec<Vec<usize>>,
    tally: Tally,
}

impl Driver {
    /// Opens `load.connections` connections to each master.
    pub fn connect(target: &Target, load: &Load, topology: Topology) -> Result<Self, Error> {
        let mut driver = Self {
            target: target.clone(),
            load: *load,
            started: Instant::now(),
            poll: Poll::new().map_err(Error::EventLoop)?,
            codec: Codec::new(load),
            router: Router::new(topology, load.pipeline),
            connections: Vec::new(),
            idle: Vec::new(),
            tally: Tally::new(),
        };
        driver.connect_new_masters()?;
        Ok(driver)
    }

    /// The masters that this thread knows, those it was redirected to included.
    pub fn masters(&self) -> &[Address] {
        self.router.masters()
    }

    pub fn run(&mut self, source: Source, span: &Span) -> Result<Tally, Error> {
        self.router.deal_from(source);
        let cpu_at_start = thread_cpu();
        let mut events = Events::with_capacity(self.connections.len());
        self.started = Instant::now();
        let deadline = span.limit.and_then(|limit| self.started.checked_add(limit));
        let is_open = |now| deadline.is_none_or(|deadline| now < deadline);
        let mut watched_at = self.started;
        loop {
            let now = Instant::now();
            let mut next_due = None;
            if is_open(now) {
                self.dispatch(now)?;
                next_due = self.router.next_due().map(|due| self.started + due);
            }
            if next_due.is_none() && self.connections.iter().all(Connection::is_idle) {
                break;
            }
            // What is overdue waits for a connection, and so for a reply.
            let patience = next_due.filter(|&due| due > now).map_or(WATCH_INTERVAL, |due| {
                (due - now).saturating_sub(SPIN_MARGIN).min(WATCH_INTERVAL)
            });
            match self.poll.poll(&mut events, Some(patience)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                result => result.map_err(Error::EventLoop)?,
            }
            let mut clock = None;
            for event in &events {
                let now = *clock.insert(self.serve(event)?);
                if is_open(now) {
                    self.dispatch(now)?;
                }
            }
            let now = clock.unwrap_or_else(Instant::now);
            if now - watched_at >= WATCH_INTERVAL {
                interrupt::check()?;
                if span.failed.load(Ordering::Relaxed) {
                    break;
                }
                // Judged as of the previous watch, since when every reply that had come by then
                // has been read: a pause of this thread is not the server's silence.
                self.check_silence(mem::replace(&mut watched_at, now))?;
            }
        }
        self.tally.client_cpu = thread_cpu() - cpu_at_start;
        Ok(mem::replace(&mut self.tally, Tally::new()))
    }

    fn connect_new_masters(&mut self) -> Result<(), Error> {
        for (master, address) in self.router.masters().iter().enumerate().skip(self.idle.len()) {
            if self.load.commands().has(Command::Evalsha) {
                let mut client = Client::connect(&self.target.at(address))?;
                if let Frame::Error(message) = client.call(&["SCRIPT", "LOAD", SCRIPT])? {
                    return Err(Fault::refused(message).at(address));
                }
            }
            let first = self.connections.len();
            let tokens = first..first + self.load.connections;
            for token in tokens.clone() {
                let stream = Client::connect(&self.target.at(address))?.into_stream();
                stream.set_nonblocking(true).map_err(Error::EventLoop)?;
                let mut stream = TcpStream::from_std(stream);
                let interest = Interest::READABLE | Interest::WRITABLE;
                let registry = self.poll.registry();
                registry.register(&mut stream, Token(token), interest).map_err(Error::EventLoop)?;
                self.connections.push(Connection::new(stream, master));
            }
            self.idle.push(tokens.collect());
        }
        Ok(())
    }

    /// Gives a batch to every idle connection for which there is one.
    fn dispatch(&mut self, now: Instant) -> Result<(), Error> {
        // One master's batch can end the pause in dealing that has starved another.
        let mut unserved = 0;
        for master in (0..self.idle.len()).cycle() {
            unserved = if self.send_batch(master, now)? { 0 } else { unserved + 1 };
            if unserved == self.idle.len() {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether the master had both an idle connection and a batch.
    fn send_batch(&mut self, master: usize, now: Instant) -> Result<bool, Error> {
        let Some(&token) = self.idle[master].last() else { return Ok(false) };
        let elapsed = now - self.started;
        let Some(batch) = self.router.batch(master, &mut self.codec, elapsed) else {
            return Ok(false);
        };
        self.idle[master].pop();
        let sent = self.connections[token].send(batch, &self.codec, now);
        sent.map(|()| true).map_err(|fault| fault.at(&self.masters()[master]))
    }

    /// Moves a ready connection's bytes and counts its replies. Returns the time.
    fn serve(&mut self, event: &Event) -> Result<Instant, Error> {
        let master = self.connections[event.token().0].master;
        let now = self.exchange(event).map_err(|fault| fault.at(&self.masters()[master]))?;
        if self.idle.len() == self.masters().len() {
            return Ok(now);
        }
        self.connect_new_masters()?;
        Ok(Instant::now())
    }

    fn exchange(&mut self, event: &Event) -> Result<Instant, Fault> {
        let Token(token) = event.token();
        let connection = &mut self.connections[token];
        let master = connection.master;
        if event.is_readable() {
            connection.receive()?;
        }
        if event.is_read_closed() {
            return Err(Fault::Closed);
        }
        connection.flush()?;
        let now = Instant::now();

        let (elapsed, is_paced) = (now - self.started, self.load.rate.is_some());
        let replies = connection.take_replies(&self.codec, |operation, unusual| {
            if let Some(reply) = unusual {
                if self.router.follow(operation, reply, master) {
                    return self.tally.redirects += 1;
                }
                self.tally.record(self.codec.judge(operation, reply), operation, reply);
            }
            self.tally.operations += 1;
            if is_paced {
                self.tally.record_latency(elapsed - Duration::from_nanos(operation.due_nanos), 1);
            }
        })?;
        if replies > 0 {
            if !is_paced {
                self.tally.record_latency(now - connection.sent_at, replies);
            }
            connection.waiting_since = now;
            if connection.is_idle() {
                self.idle[master].push(token);
            }
        }
        Ok(now)
    }

    fn check_silence(&self, as_of: Instant) -> Result<(), Error> {
        let timeout = self.target.timeout;
        let mut waiting = self.connections.iter().filter(|connection| !connection.is_idle());
        match waiting.find(|connection| as_of - connection.waiting_since >= timeout) {
            Some(silent) => Err(Fault::Silent(timeout).at(&self.masters()[silent.master])),
            None => Ok(()),
        }
    }
}

fn thread_cpu() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().expect("CPU time is never negative")
}
