//! The Redis Cluster bus as a state machine, with no I/O and no clock.
//!
//! A driver owns the sockets, nodes.conf and the data. It tells a [`Bus`] what happened with
//! [`Bus::handle`] and [`Bus::command`], and then carries out each [`Effect`] that [`Bus::poll`]
//! yields, in order. The server and the simulator are both such drivers.
//!
//! ```
//! use slotwise_bus::{Bus, Effect, Input, NodesConf, Settings};
//! use slotwise_protocol::UnixMillis;
//!
//! let now = UnixMillis(1_700_000_000_000);
//! let mut file = String::new();
//! let conf = NodesConf::parse(file.as_bytes())?;
//! let mut bus = Bus::new(now, Settings::new(7000, None)?, conf, 42);
//! bus.handle(now, Input::DataLoaded { offset: 0, occupied: Box::default() });
//!
//! while let Some(effect) = bus.poll() {
//!     if let Effect::Save(conf, ticket) = effect {
//!         file = conf.to_string();
//!         bus.handle(now, Input::Saved(ticket));
//!     }
//! }
//! assert!(file.starts_with(bus.id().as_str()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # What a driver owes the bus
//!
//! - [`Input::Tick`] every [`TICK`], and [`Input::DataLoaded`] once, even if there is no data.
//! - [`Input::Replication`] whenever the status may have changed, and every millisecond while
//!   [`Bus::awaits_offset`].
//! - Packets cut with [`Message::packet_len`] and read with [`Message::decode`]. An error from
//!   either ends the link.
//! - [`Input::Saved`] once a [`NodesConf`] is durable. A node that cannot save must stop.
//! - Each [`SlotTable`] in force on every worker before a later [`Effect::DropKeys`],
//!   [`Effect::ResumeWrites`], [`Effect::SealExport`] or [`Effect::Answer`] is carried out.
//! - For each [`Effect::StartExport`], its [`Progress`] in order. The source's driver sends the
//!   target `CLUSTER IMPORTSLOTS BEGIN`, then the keys, and `CLUSTER IMPORTSLOTS CONFIRM` to hear
//!   that they have arrived.
//!
//! # Rooms
//!
//! | Module | Subject |
//! | --- | --- |
//! | `wire`, `conf` | The packet format and nodes.conf |
//! | `topology` | Who is in the cluster, in which role, with which slots |
//! | `outbox` | Persist before send |
//! | `membership` | Links, handshakes, heartbeats, gossip, failure detection |
//! | `slots` | Claims, epoch collisions, cluster state, routing |
//! | `failover` | Roles, elections, votes, manual failover, replica migration, the restart guard |
//! | `moves` | Atomic slot migration |
//! | `command` | The CLUSTER subcommands |
//! | `sim`, `tests` | The simulator, and a scenario in it for each rule |

#![forbid(unsafe_code)]

mod bus;
mod command;
mod conf;
mod events;
mod failover;
mod membership;
mod moves;
mod outbox;
mod settings;
#[cfg(test)]
mod sim;
mod slots;
#[cfg(test)]
mod tests;
mod topology;
mod wire;

pub use bus::{Bus, TICK};
pub use command::{CommandError, Context, SendBuffer};
pub use conf::{ConfError, ConfProblem, NodesConf};
pub use events::{
    Effect, History, Input, LinkDownCause, LinkId, PauseId, Publication, Replication, RequestId,
    RoleChange, Scope, Stream, Ticket,
};
pub use moves::{Export, MoveId, Progress};
pub use settings::{EndpointType, PortTooHigh, Settings};
pub use slots::{Access, Presence, Redirect, Request, SlotTable};
pub use topology::{ClientPort, Hostname, HostnameError, NodeId};
pub use wire::{Message, WireError};
