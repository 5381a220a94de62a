//! Writes packets.

use std::io::Write;
use std::net::IpAddr;

use bytes::BufMut;

use super::{
    Body, Extension, Gossip, HEADER_BYTES, IP_BYTES, MARK, Message, RESERVED_BYTES, SIGNATURE,
    VERSION, Verdict, extension_type,
};
use crate::topology::{Direction, NodeId, Offer};

impl Message {
    /// Appends the packet to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.reserve(HEADER_BYTES);
        self.put_header(out);
        debug_assert_eq!(out.len() - start, HEADER_BYTES);
        put_body(out, &self.body);
        set_length(out, start + SIGNATURE.len(), start);
    }

    fn put_header(&self, out: &mut Vec<u8>) {
        let header = &self.header;
        let (gossip, extensions) = match &self.body {
            Body::Heartbeat(heartbeat) => (heartbeat.gossip.len(), heartbeat.extensions.len()),
            _ => (0, 0),
        };
        out.put_slice(SIGNATURE);
        out.put_u32(0);
        out.put_u16(VERSION);
        out.put_u16(header.address.port);
        out.put_u16(self.body.kind().0);
        out.put_u16(narrow(gossip));
        out.put_u64(header.current_epoch.0);
        out.put_u64(header.claim.epoch.0);
        out.put_u64(header.offset);
        out.put_slice(header.sender.as_bytes());
        out.put_slice(&header.claim.slots.to_bitmap());
        out.put_slice(header.claim.master.as_ref().map_or(&[0; NodeId::LEN], NodeId::as_bytes));
        let mut ip = ip_field(header.address.ip);
        if header.from_slotwise {
            ip[IP_BYTES - MARK.len()..].copy_from_slice(MARK);
        }
        out.put_slice(&ip);
        out.put_u16(narrow(extensions));
        out.put_bytes(0, RESERVED_BYTES);
        out.put_u16(header.address.other_port);
        out.put_u16(header.address.bus_port);
        out.put_u16(header.node_flags.bits());
        out.put_u8((!header.cluster_up).into());
        out.put_slice(&[header.flags.bits(), 0, 0]);
    }
}

fn put_body(out: &mut Vec<u8>, body: &Body) {
    match body {
        Body::Heartbeat(heartbeat) => {
            heartbeat.gossip.iter().for_each(|entry| put_gossip(out, entry));
            heartbeat.extensions.iter().for_each(|extension| put_extension(out, extension));
        }
        Body::Fail(id) => out.put_slice(id.as_bytes()),
        Body::Publish(publication) => {
            out.put_u32(narrow(publication.channel.len()));
            out.put_u32(narrow(publication.payload.len()));
            out.put_slice(&publication.channel);
            out.put_slice(&publication.payload);
        }
        Body::Update { owner, epoch, slots } => {
            out.put_u64(epoch.0);
            out.put_slice(owner.as_bytes());
            out.put_slice(&slots.to_bitmap());
        }
        Body::Offer(offer) => put_offer(out, offer),
        Body::Verdict(id, verdict) => {
            out.put_slice(id.0.as_bytes());
            out.put_u16((*verdict == Verdict::Taken).into());
        }
        Body::VoteRequest | Body::Vote | Body::ManualFailoverStart | Body::Other(_) => {}
    }
}

fn put_offer(out: &mut Vec<u8>, offer: &Offer) {
    out.put_slice(offer.id.0.as_bytes());
    out.put_slice(offer.to.as_bytes());
    out.put_u64(offer.epoch.0);
    out.put_slice(&offer.slots.to_bitmap());
}

fn put_gossip(out: &mut Vec<u8>, entry: &Gossip) {
    out.put_slice(entry.id.as_bytes());
    out.put_u32(entry.ping_sent_secs);
    out.put_u32(entry.pong_received_secs);
    out.put_slice(&ip_field(entry.address.ip));
    out.put_u16(entry.address.port);
    out.put_u16(entry.address.bus_port);
    out.put_u16(entry.flags.bits());
    out.put_u16(entry.address.other_port);
    out.put_u16(0);
}

fn put_extension(out: &mut Vec<u8>, extension: &Extension) {
    let start = out.len();
    let mut begin = |kind| {
        out.put_u32(0);
        out.put_u16(kind);
        out.put_u16(0);
    };
    match extension {
        Extension::Hostname(hostname) => {
            begin(extension_type::HOSTNAME);
            out.put_slice(hostname.as_str().as_bytes());
            out.put_u8(0);
        }
        Extension::Forgotten { id, ban_secs } => {
            begin(extension_type::FORGOTTEN_NODE);
            out.put_slice(id.as_bytes());
            out.put_u64(*ban_secs);
        }
        Extension::Shard(shard) => {
            begin(extension_type::SHARD_ID);
            out.put_slice(shard.0.as_bytes());
        }
        Extension::Status(status) => {
            begin(extension_type::STATUS);
            out.put_u16(status.bits());
        }
        Extension::Consignments(consignments) => {
            begin(extension_type::CONSIGNMENTS);
            out.put_slice(&consignments.incoming.to_bitmap());
            out.put_slice(&consignments.departed.to_bitmap());
            out.put_u32(narrow(consignments.offers.len()));
            consignments.offers.iter().for_each(|offer| put_offer(out, offer));
        }
        Extension::OpenSlots(open_slots) => {
            begin(extension_type::OPEN_SLOTS);
            out.put_u32(narrow(open_slots.len()));
            for (slot, transfer) in open_slots {
                out.put_u16(slot.number());
                out.put_u16((transfer.direction == Direction::Importing).into());
                out.put_slice(transfer.peer.as_bytes());
            }
        }
    }
    out.resize(start + (out.len() - start).next_multiple_of(8), 0);
    set_length(out, start, start);
}

fn ip_field(ip: Option<IpAddr>) -> [u8; IP_BYTES] {
    let mut field = [0; IP_BYTES];
    if let Some(ip) = ip {
        write!(&mut field[..], "{ip}").expect("every IP fits");
    }
    field
}

/// Fills in the length field `at` with the number of bytes written since `start`.
fn set_length(out: &mut [u8], at: usize, start: usize) {
    let length: u32 = narrow(out.len() - start);
    out[at..][..4].copy_from_slice(&length.to_be_bytes());
}

fn narrow<T: TryFrom<usize>>(count: usize) -> T {
    T::try_from(count).unwrap_or_else(|_| panic!("{count} does not fit its field"))
}
