//! Carries the keys of a MIGRATE to their target, over links that are kept for the next one.

use std::io;
use std::time::{Duration, Instant};

use slotwise_commands::CommandError;

use super::Journal;
use crate::runtime::net::{self, Inbound};
use crate::runtime::{self, Stream};

const MAX_IDLE: Duration = Duration::from_secs(10);
const MAX_IDLE_LINKS: usize = 64;

pub struct Shipment {
    pub host: String,
    pub port: u16,
    /// How long the target may be silent at any one point.
    pub timeout: Duration,
    /// AUTH and SELECT. No key is sent until they have succeeded.
    pub preamble: Vec<Vec<u8>>,
    /// One RESTORE for each key.
    pub restores: Vec<u8>,
    pub keys: usize,
}

#[derive(Default)]
pub struct Delivered {
    /// For each key that the target answered for, in order, whether it has the key now.
    pub accepted: Vec<bool>,
    pub error: Option<CommandError>,
}

#[derive(Default)]
pub struct MigrationLinks(Vec<IdleLink>);

struct IdleLink {
    target: (String, u16),
    /// What the link has been set up with.
    preamble: Vec<Vec<u8>>,
    link: Inbound<Stream>,
    since: Instant,
}

impl MigrationLinks {
    pub fn close_idle(&mut self, now: Instant) {
        self.0.retain(|idle| now - idle.since < MAX_IDLE);
    }

    fn take(&mut self, shipment: &Shipment) -> Option<Inbound<Stream>> {
        let fits = |idle: &IdleLink| {
            (&idle.target.0, idle.target.1) == (&shipment.host, shipment.port)
                && idle.preamble == shipment.preamble
        };
        Some(self.0.remove(self.0.iter().rposition(fits)?).link)
    }

    fn keep(&mut self, shipment: Shipment, link: Inbound<Stream>) {
        let Shipment { host, port, preamble, .. } = shipment;
        self.0.push(IdleLink { target: (host, port), preamble, link, since: Instant::now() });
        self.0.drain(..self.0.len().saturating_sub(MAX_IDLE_LINKS));
    }
}

impl Journal {
    pub fn ship(&'static self, shipment: Shipment, then: impl FnOnce(Delivered) + 'static) {
        runtime::spawn(async move { then(self.deliver(shipment).await) }).detach();
    }

    pub fn cached_migration_links(&self) -> usize {
        self.migration_links.borrow().0.len()
    }

    async fn open(&self, shipment: &Shipment) -> Result<Inbound<Stream>, CommandError> {
        let Shipment { host, port, timeout, preamble, .. } = shipment;
        let connected =
            runtime::within(*timeout, net::connect(host, *port, self.node.tls().to_nodes)).await;
        let unreachable = CommandError::coded("IOERR error or timeout connecting to the client");
        let mut link = Inbound::new(connected.or(Err(unreachable))?.0);
        for command in preamble {
            net::send(&mut link.stream, command, *timeout).await.or(Err(io_error("writing")))?;
            refusal_in(&link.line(*timeout).await.or(Err(io_error("reading")))?)?;
        }
        Ok(link)
    }

    async fn deliver(&self, shipment: Shipment) -> Delivered {
        let mut cached = self.migration_links.borrow_mut().take(&shipment);
        loop {
            let (mut delivered, was_cached) = (Delivered::default(), cached.is_some());
            let mut link = match cached.take() {
                Some(link) => link,
                None => match self.open(&shipment).await {
                    Ok(link) => link,
                    Err(error) => return Delivered { error: Some(error), ..delivered },
                },
            };
            let Err((activity, error)) = exchange(&mut link, &shipment, &mut delivered).await
            else {
                self.migration_links.borrow_mut().keep(shipment, link);
                return delivered;
            };
            // The target may have closed a cached link while it was idle.
            if !was_cached
                || !delivered.accepted.is_empty()
                || error.kind() == io::ErrorKind::TimedOut
            {
                delivered.error.get_or_insert(io_error(activity));
                return delivered;
            }
        }
    }
}

async fn exchange(
    link: &mut Inbound<Stream>,
    shipment: &Shipment,
    delivered: &mut Delivered,
) -> Result<(), (&'static str, io::Error)> {
    let sent = net::send(&mut link.stream, &shipment.restores, shipment.timeout).await;
    sent.map_err(|error| ("writing", error))?;
    for _ in 0..shipment.keys {
        let answer = link.line(shipment.timeout).await.map_err(|error| ("reading", error))?;
        let refusal = refusal_in(&answer).err();
        delivered.accepted.push(refusal.is_none());
        delivered.error = delivered.error.take().or(refusal);
    }
    Ok(())
}

/// Only a plain OK counts, since the key is deleted on the strength of it.
fn refusal_in(answer: &str) -> Result<(), CommandError> {
    if answer == "+OK" {
        return Ok(());
    }
    let text = answer.strip_prefix('-').unwrap_or(answer);
    Err(CommandError::other(format!("Target instance replied with error: {text}")))
}

fn io_error(activity: &str) -> CommandError {
    CommandError::coded(format!("IOERR error or timeout {activity} to target instance"))
}
