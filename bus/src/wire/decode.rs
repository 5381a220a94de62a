//! Reads packets, trusting no length and no text.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use slotwise_protocol::{Slot, SlotSet};

use super::{
    Beat, Body, Claim, EXTENSION_HEADER_BYTES, Extension, Gossip, HEADER_BYTES, Header, Heartbeat,
    IP_BYTES, Kind, MARK, Message, MessageFlags, NodeFlags, RESERVED_BYTES, SIGNATURE, Status,
    VERSION, Verdict, extension_type,
};
use crate::topology::{
    Address, Consignments, Direction, Epoch, Hostname, NodeId, Offer, ShardId, Transfer,
};
use crate::{MoveId, Publication, Scope};

/// A publication whose channel and payload are both as long as a client can make them.
const MAX_PACKET_BYTES: usize = HEADER_BYTES + 8 + 2 * (512 << 20);
/// Room for the 65,535 gossip entries of 104 bytes that can be counted, and for extensions.
const MAX_HEARTBEAT_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("the packet does not start with the cluster bus's signature")]
    Signature,
    #[error("no packet of its type is {0} bytes long")]
    AbsurdLength(usize),
    #[error("version {0} of the cluster bus is unknown")]
    Version(u16),
    #[error("the packet's length does not match its contents")]
    Length,
    #[error("the packet holds an invalid node ID")]
    NodeId,
    #[error("the packet holds an invalid IP address")]
    Ip,
    #[error("the packet holds an invalid hostname")]
    Hostname,
    #[error("the packet holds an invalid extension")]
    Extension,
}

impl Message {
    /// The length of the packet that `bytes` start with, or `None` if too few have come to tell.
    /// Eight are enough. The length is the peer's word, so reserve no memory by it.
    pub fn packet_len(bytes: &[u8]) -> Result<Option<usize>, WireError> {
        if !SIGNATURE.starts_with(&bytes[..bytes.len().min(SIGNATURE.len())]) {
            return Err(WireError::Signature);
        }
        let mut reader = Reader(bytes);
        let Ok(len) = reader.take(SIGNATURE.len()).and_then(|_| reader.length()) else {
            return Ok(None);
        };
        let max = match reader.take(4).and_then(|_| reader.u16()).map(Kind) {
            Ok(Kind::PING | Kind::PONG | Kind::MEET) => MAX_HEARTBEAT_BYTES,
            _ => MAX_PACKET_BYTES,
        };
        if (HEADER_BYTES..=max).contains(&len) {
            Ok(Some(len))
        } else {
            Err(WireError::AbsurdLength(len))
        }
    }

    /// Reads exactly one packet.
    pub fn decode(packet: &[u8]) -> Result<Self, WireError> {
        if Self::packet_len(packet)? != Some(packet.len()) {
            return Err(WireError::Length);
        }
        let mut reader = Reader(&packet[8..]);
        let (header, contents) = reader.header()?;
        let body = reader.body(contents)?;
        if reader.0.is_empty() { Ok(Self { header, body }) } else { Err(WireError::Length) }
    }
}

/// What the header says of the body.
struct Contents {
    kind: Kind,
    gossip: u16,
    extensions: u16,
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn header(&mut self) -> Result<(Box<Header>, Contents), WireError> {
        let version = self.u16()?;
        if version != VERSION {
            return Err(WireError::Version(version));
        }
        let (port, kind, gossip) = (self.u16()?, Kind(self.u16()?), self.u16()?);
        let (current_epoch, epoch, offset) = (Epoch(self.u64()?), Epoch(self.u64()?), self.u64()?);
        let (sender, slots) = (self.id()?, self.slots()?);
        let master = self.array::<{ NodeId::LEN }>()?;
        let master = (*master != [0; _]).then(|| Reader(master).id()).transpose()?;
        let ip_field = self.array::<IP_BYTES>()?;
        let extensions = self.u16()?;
        let (_reserved, other_port) = (self.take(RESERVED_BYTES)?, self.u16()?);
        let (bus_port, node_flags) = (self.u16()?, self.node_flags()?);
        let &[state, flags, _, _] = self.array()?;
        let flags = MessageFlags::from_bits_truncate(flags);
        let header = Header {
            sender,
            address: Address { ip: Reader(ip_field).ip()?, port, other_port, bus_port },
            current_epoch,
            claim: Claim { master, epoch, slots },
            // Redis's offset is signed, and a negative one means that it has none.
            offset: if offset.cast_signed() < 0 { 0 } else { offset },
            node_flags,
            flags,
            cluster_up: state == 0,
            from_slotwise: ip_field.ends_with(MARK),
        };
        let extensions = if flags.contains(MessageFlags::EXTENSIONS) { extensions } else { 0 };
        Ok((Box::new(header), Contents { kind, gossip, extensions }))
    }

    fn body(&mut self, contents: Contents) -> Result<Body, WireError> {
        Ok(match contents.kind {
            Kind::PING => self.heartbeat(Beat::Ping, contents)?,
            Kind::PONG => self.heartbeat(Beat::Pong, contents)?,
            Kind::MEET => self.heartbeat(Beat::Meet, contents)?,
            Kind::FAIL => Body::Fail(self.id()?),
            Kind::PUBLISH => self.publication(Scope::Cluster)?,
            Kind::PUBLISH_SHARD => self.publication(Scope::Shard)?,
            Kind::VOTE_REQUEST => Body::VoteRequest,
            Kind::VOTE => Body::Vote,
            Kind::UPDATE => {
                Body::Update { epoch: Epoch(self.u64()?), owner: self.id()?, slots: self.slots()? }
            }
            Kind::MANUAL_FAILOVER_START => Body::ManualFailoverStart,
            Kind::OFFER => Body::Offer(self.offer()?),
            Kind::VERDICT => {
                let (id, is_taken) = (MoveId(self.id()?), self.u16()? == 1);
                Body::Verdict(id, if is_taken { Verdict::Taken } else { Verdict::Refused })
            }
            other => {
                self.0 = &[];
                Body::Other(other)
            }
        })
    }

    fn heartbeat(&mut self, beat: Beat, contents: Contents) -> Result<Body, WireError> {
        let gossip = (0..contents.gossip).map(|_| self.gossip()).collect::<Result<_, _>>()?;
        let extensions = (0..contents.extensions).filter_map(|_| self.extension().transpose());
        let extensions = extensions.collect::<Result<_, _>>()?;
        Ok(Body::Heartbeat(Heartbeat { beat, gossip, extensions }))
    }

    fn gossip(&mut self) -> Result<Gossip, WireError> {
        let (id, ping_sent_secs, pong_received_secs) = (self.id()?, self.u32()?, self.u32()?);
        let (ip, port, bus_port) = (self.ip()?, self.u16()?, self.u16()?);
        let (flags, other_port, _spare) = (self.node_flags()?, self.u16()?, self.u16()?);
        let address = Address { ip, port, other_port, bus_port };
        Ok(Gossip { id, ping_sent_secs, pong_received_secs, address, flags })
    }

    /// Returns `None` for an extension that we have no use for.
    fn extension(&mut self) -> Result<Option<Extension>, WireError> {
        let (len, kind, _spare) = (self.length()?, self.u16()?, self.u16()?);
        if len < EXTENSION_HEADER_BYTES || !len.is_multiple_of(8) {
            return Err(WireError::Extension);
        }
        let mut data = Reader(self.take(len - EXTENSION_HEADER_BYTES)?);
        Ok(match kind {
            extension_type::HOSTNAME => {
                let hostname = terminated(data.0).and_then(|text| Hostname::parse(text).ok());
                hostname.ok_or(WireError::Hostname)?.map(Extension::Hostname)
            }
            extension_type::FORGOTTEN_NODE => {
                Some(Extension::Forgotten { id: data.id()?, ban_secs: data.u64()? })
            }
            extension_type::SHARD_ID => Some(Extension::Shard(ShardId(data.id()?))),
            extension_type::OPEN_SLOTS => {
                let open_slots = (0..data.u32()?).map(|_| data.open_slot());
                Some(Extension::OpenSlots(open_slots.collect::<Result<_, _>>()?))
            }
            extension_type::STATUS => {
                Some(Extension::Status(Status::from_bits_truncate(data.u16()?)))
            }
            extension_type::CONSIGNMENTS => {
                let (incoming, departed) = (data.slots()?, data.slots()?);
                let offers = (0..data.u32()?).map(|_| data.offer()).collect::<Result<_, _>>()?;
                Some(Extension::Consignments(Consignments { incoming, departed, offers }))
            }
            _ => None,
        })
    }

    fn offer(&mut self) -> Result<Offer, WireError> {
        let (id, to, epoch) = (MoveId(self.id()?), self.id()?, Epoch(self.u64()?));
        Ok(Offer { id, to, epoch, slots: self.slots()? })
    }

    fn open_slot(&mut self) -> Result<(Slot, Transfer), WireError> {
        let slot = Slot::new(self.u16()?).ok_or(WireError::Extension)?;
        let direction = match self.u16()? {
            0 => Direction::Migrating,
            1 => Direction::Importing,
            _ => return Err(WireError::Extension),
        };
        Ok((slot, Transfer { direction, peer: self.id()? }))
    }

    fn publication(&mut self, scope: Scope) -> Result<Body, WireError> {
        let (channel_len, payload_len) = (self.length()?, self.length()?);
        let channel = Bytes::copy_from_slice(self.take(channel_len)?);
        let payload = Bytes::copy_from_slice(self.take(payload_len)?);
        Ok(Body::Publish(Publication { scope, channel, payload }))
    }

    fn id(&mut self) -> Result<NodeId, WireError> {
        NodeId::parse(self.take(NodeId::LEN)?).ok_or(WireError::NodeId)
    }

    fn ip(&mut self) -> Result<Option<IpAddr>, WireError> {
        let text = terminated(self.take(IP_BYTES)?).and_then(|text| str::from_utf8(text).ok());
        match text.ok_or(WireError::Ip)? {
            "" => Ok(None),
            text => text.parse().map(Some).map_err(|_| WireError::Ip),
        }
    }

    fn slots(&mut self) -> Result<Arc<SlotSet>, WireError> {
        self.array().map(SlotSet::from_bitmap).map(Arc::new)
    }

    fn node_flags(&mut self) -> Result<NodeFlags, WireError> {
        self.u16().map(NodeFlags::from_bits_truncate)
    }

    fn length(&mut self) -> Result<usize, WireError> {
        self.u32().map(|length| length as usize)
    }

    fn u16(&mut self) -> Result<u16, WireError> {
        self.array().copied().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, WireError> {
        self.array().copied().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64, WireError> {
        self.array().copied().map(u64::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], WireError> {
        self.take(N).map(|bytes| bytes.try_into().expect("N bytes were taken"))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], WireError> {
        self.0.split_off(..len).ok_or(WireError::Length)
    }
}

/// The text before the first zero, if there is a zero.
fn terminated(field: &[u8]) -> Option<&[u8]> {
    field.iter().position(|&byte| byte == 0).map(|end| &field[..end])
}
