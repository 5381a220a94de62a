//! Which master owns which slot.

use slotwise_protocol::frame::Frame;
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Slot, SlotSet};

use crate::{Address, Client, Error, Fault, Target};

/// A node that is not in cluster mode counts as the one master of every slot.
#[derive(Clone)]
pub struct Topology {
    /// It only grows, so a position in it names a master for good.
    masters: Vec<Address>,
    /// For each slot, a position in `masters`.
    owners: Vec<u32>,
    is_cluster: bool,
}

/// A node's word that a request belongs elsewhere.
#[derive(Debug, PartialEq, Eq)]
pub struct Redirection {
    /// The slot that has changed hands. An ASK holds for one request and names none.
    pub moved: Option<Slot>,
    pub to: Address,
}

impl Topology {
    pub fn discover(target: &Target) -> Result<Self, Error> {
        let seed = &target.address;
        let topology = match Client::connect(target)?.call(&["CLUSTER", "SLOTS"])? {
            Frame::Array(ranges) => Self::from_ranges(&ranges, seed),
            // Cluster mode is off, or the server has no such command.
            Frame::Error([b'E', b'R', b'R', ..]) => Ok(Self::new(vec![seed.clone()])),
            Frame::Error(message) => Err(Fault::refused(message)),
            _ => Err(Fault::BadSlotMap),
        };
        topology.map_err(|fault| fault.at(seed))
    }

    fn new(masters: Vec<Address>) -> Self {
        Self { masters, owners: vec![0; Slot::COUNT], is_cluster: false }
    }

    fn from_ranges(ranges: &[Frame<'_>], seed: &Address) -> Result<Self, Fault> {
        let mut topology = Self { is_cluster: true, ..Self::new(Vec::new()) };
        let mut owned = SlotSet::EMPTY;
        for range in ranges {
            let (first, last, owner) = parse_range(range, seed).ok_or(Fault::BadSlotMap)?;
            topology.assign(first.through(last), owner);
            owned.extend(first.through(last));
        }
        match Slot::COUNT - owned.len() {
            0 => Ok(topology),
            unowned => Err(Fault::UnownedSlots(unowned)),
        }
    }

    pub fn is_cluster(&self) -> bool {
        self.is_cluster
    }

    pub fn masters(&self) -> &[Address] {
        &self.masters
    }

    /// The owner's position in [`Self::masters`]. A lone master spares the hashing of the key.
    #[inline]
    pub fn owner(&self, slot: impl FnOnce() -> Slot) -> usize {
        if self.masters.len() == 1 { 0 } else { self.owners[slot().index()] as usize }
    }

    /// Returns the owner's position in [`Self::masters`].
    pub fn assign(&mut self, slots: impl IntoIterator<Item = Slot>, owner: Address) -> usize {
        let position = self.masters.iter().position(|known| *known == owner).unwrap_or_else(|| {
            self.masters.push(owner);
            self.masters.len() - 1
        });
        for slot in slots {
            self.owners[slot.index()] = position as u32;
        }
        position
    }
}

fn parse_range(range: &Frame<'_>, seed: &Address) -> Option<(Slot, Slot, Address)> {
    use Frame::{Array, Bulk, Integer, Null};
    let Array(fields) = range else { return None };
    let [Integer(first), Integer(last), Array(master), ..] = &fields[..] else { return None };
    let owner = match master[..] {
        [Bulk(host), Integer(port), ..] => seed.announced(host, port)?,
        [Null, Integer(port), ..] => seed.announced(b"", port)?,
        _ => return None,
    };
    Some((Slot::new(*first)?, Slot::new(*last)?, owner))
}

impl Redirection {
    /// Reads `MOVED slot host:port` or `ASK slot host:port`, in which an IPv6 host has no brackets.
    pub fn parse(error: &[u8], sender: &Address) -> Option<Self> {
        let (kind, rest) = str::from_utf8(error).ok()?.split_once(' ')?;
        let (slot, owner) = rest.split_once(' ')?;
        let slot = Slot::new(parse_i64(slot.as_bytes())?)?;
        let (host, port) = owner.rsplit_once(':')?;
        Some(Self {
            moved: match kind {
                "MOVED" => Some(slot),
                "ASK" => None,
                _ => return None,
            },
            to: sender.announced(host.as_bytes(), parse_i64(port.as_bytes())?)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn redirections_name_a_slot_and_an_address() {
        for (error, expected) in [
            ("MOVED 5 127.0.0.2:7001", Some("5 127.0.0.2:7001")),
            ("MOVED 5 ::1:7001", Some("5 [::1]:7001")),
            ("MOVED 5 :7001", Some("5 127.0.0.1:7001")),
            ("ASK 5 :7001", Some("once 127.0.0.1:7001")),
            ("MOVED 16384 :7001", None),
            ("MOVED 5 :70000", None),
            ("MOVED 5", None),
            ("ERR 5 :7001", None),
        ] {
            let redirection = Redirection::parse(error.as_bytes(), &Address::loopback(7000));
            let text = redirection.map(|Redirection { moved, to }| match moved {
                Some(slot) => format!("{slot} {to}"),
                None => format!("once {to}"),
            });
            assert_eq!(text.as_deref(), expected, "{error}");
        }
    }
}
