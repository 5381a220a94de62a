//! Heartbeat extensions, and who may be sent which.

use std::time::Duration;

use crate::wire::{Extension, Header, MessageFlags};
use crate::{Bus, LinkId, NodeId};

/// The extensions that a peer is known to take, judging by its last heartbeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dialect {
    /// None. Redis 6 drops a heartbeat that has any, and Redis 7.0 looks just like it unless it
    /// announces a hostname.
    Plain,
    /// Redis 7.0, which logs a warning for each extension but the hostname.
    Hostnames,
    /// Redis 7.2 and Valkey: also shard IDs and bans.
    Modern,
    /// Also open slots.
    Slotwise,
}

impl Dialect {
    pub(super) fn of(header: &Header, extensions: &[Extension]) -> Self {
        match extensions {
            _ if header.from_slotwise => Self::Slotwise,
            _ if !header.flags.contains(MessageFlags::EXTENSIONS) => Self::Plain,
            [Extension::Hostname(_)] => Self::Hostnames,
            _ => Self::Modern,
        }
    }
}

impl Bus {
    pub(super) fn extensions_for(
        &self,
        to: NodeId,
        link: LinkId,
        dialect: Dialect,
    ) -> Vec<Extension> {
        let mut extensions = Vec::new();
        if dialect >= Dialect::Hostnames {
            extensions.extend(self.topology.me().hostname.clone().map(Extension::Hostname));
        }
        if dialect >= Dialect::Modern {
            extensions.extend(self.bans.extensions(self.now));
            // Each peer makes up a shard ID for a master that names none, and Redis 7.2 refuses to
            // load a nodes.conf in which a replica's differs from that.
            let is_made_up =
                self.topology.my_master().is_some_and(|it| it.dialect < Dialect::Modern);
            if !is_made_up || dialect == Dialect::Slotwise {
                extensions.push(Extension::Shard(self.outbox.durable_shard()));
            }
        }
        // On one link only, so that an older list never overtakes a newer one.
        let is_our_replica = || {
            let replica = self.topology.get(to).filter(|node| node.outbound == Some(link));
            self.topology.me().is_master()
                && replica.is_some_and(|it| it.role.master() == Some(self.id()))
        };
        if dialect == Dialect::Slotwise && is_our_replica() {
            extensions.push(Extension::OpenSlots(self.topology.open_slots().clone()));
        }
        extensions
    }

    pub(super) fn on_extensions(&mut self, header: &Header, extensions: Vec<Extension>) {
        let sender = header.sender;
        if !header.from_slotwise {
            self.copy_open_slots(sender, Default::default());
        }
        // The flag alone comes from a peer that does not know yet whether we take extensions.
        if extensions.is_empty() && header.flags.contains(MessageFlags::EXTENSIONS) {
            return;
        }
        let mut hostname = None;
        for extension in extensions {
            match extension {
                Extension::Hostname(announced) => hostname = Some(announced),
                Extension::Forgotten { id, ban_secs } if id != sender => {
                    self.on_ban(id, Duration::from_secs(ban_secs));
                }
                Extension::Shard(shard) if header.claim.master.is_none() => {
                    if self.topology[sender].shard != shard {
                        self.topology.edit(sender).shard = shard;
                    }
                }
                Extension::OpenSlots(open_slots) => self.copy_open_slots(sender, open_slots),
                Extension::Forgotten { .. } | Extension::Shard(_) => {}
            }
        }
        if self.topology[sender].hostname != hostname {
            self.topology.edit(sender).hostname = hostname;
        }
    }
}
