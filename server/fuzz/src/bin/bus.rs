//! A packet that is accepted comes back from its encoding, and does no harm to a node.
//!
//! Nine tenths of a header is a slot bitmap, and a node heeds only senders that it knows. So the
//! input is not packets but a script: which member of the fixture's cluster listens, and then steps
//! that each take another member's ping, give it a body, overwrite any of its bytes and deliver it.

#![no_main]

use std::ops::Range;
use std::sync::LazyLock;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use slotwise_bus::{Input, Message, NodesConf};
use slotwise_fuzz::{Bounded, Node};

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

const FIXTURE: &str = include_str!("../../../../bus/tests/fixtures/nodes.conf");
const MAX_STEPS: usize = 32;

const LENGTH: Range<usize> = 4..8;
const TYPE: Range<usize> = 12..14;
const CONFIG_EPOCH: Range<usize> = 24..32;
const SENDER: Range<usize> = 40..80;
const SLOTS: Range<usize> = 80..2128;
const HEADER_BYTES: usize = 2256;

struct Member {
    conf: Option<NodesConf>,
    ping: Vec<u8>,
}

static MEMBERS: LazyLock<Vec<Member>> = LazyLock::new(|| {
    let file = FIXTURE.replace("myself,", "");
    let member = |line: &str| {
        let mut fields: Vec<_> = line.split(' ').collect();
        let flags = format!("myself,{}", fields[2]);
        fields[2] = &flags;
        let conf = NodesConf::parse(file.replace(line, &fields.join(" ")).as_bytes()).unwrap();
        Member { ping: Node::start(conf.clone()).last_sent, conf }
    };
    file.lines().filter(|line| !line.starts_with("vars")).map(member).collect()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    run(&mut Unstructured::new(input)).expect("a script that has run out reads as zeros");
});

fn run(script: &mut Unstructured<'_>) -> Result<()> {
    let mut node = Node::start(script.choose(&MEMBERS)?.conf.clone());
    for _ in 0..MAX_STEPS {
        if script.is_empty() {
            break;
        }
        if let Some(message) = decode(&packet(script)?) {
            let open = node.links.get(script.choose_index(node.links.len() + 1)?).copied();
            let link = open.unwrap_or_else(|| node.accept());
            node.handle(Input::Received(link, message));
        }
        node.tick_after(*script.choose(&[100, 1000, 8000, 70_000])?);
    }
    Ok(())
}

fn packet(script: &mut Unstructured<'_>) -> Result<Vec<u8>> {
    let mut packet = script.choose(&MEMBERS)?.ping.clone();
    let (kind, subject) = (script.int_in_range(0..=11_u16)?, &script.choose(&MEMBERS)?.ping);
    packet[TYPE].copy_from_slice(&kind.to_be_bytes());
    let body = match kind {
        0..=2 => packet[HEADER_BYTES..].into(),
        3 => subject[SENDER].into(),
        4 | 10 => b"\0\0\0\x01\0\0\0\x02cmm".into(),
        7 => [CONFIG_EPOCH, SENDER, SLOTS].map(|field| &subject[field]).concat(),
        _ => Vec::new(),
    };
    packet.truncate(HEADER_BYTES);
    packet.extend(body);
    let mut length = None;
    for _ in 0..script.int_in_range(0..=7)? {
        let at = match script.int_in_range(0..=3)? {
            0 => script.choose_index(SLOTS.start)?,
            1 => script.choose_index(packet.len() + 1)?,
            _ => script.int_in_range(SLOTS.end.min(packet.len())..=packet.len())?,
        };
        let at = at.min(packet.len());
        let len = script.int_in_range(0..=64)?.min(script.len());
        match script.bytes(len)? {
            [] => packet.truncate(at.max(LENGTH.end)),
            &[a, b, c, d] if at == LENGTH.start => length = Some([a, b, c, d]),
            bytes => drop(packet.splice(at..packet.len().min(at + len), bytes.iter().copied())),
        }
    }
    let length = length.unwrap_or((packet.len() as u32).to_be_bytes());
    packet[LENGTH].copy_from_slice(&length);
    Ok(packet)
}

fn decode(packet: &[u8]) -> Option<Message> {
    let message = Message::decode(packet).ok()?;
    for arrived in 0..=TYPE.end {
        let expected = (arrived >= LENGTH.end).then_some(packet.len());
        assert_eq!(Message::packet_len(&packet[..arrived]), Ok(expected));
    }
    let mut encoded = Vec::new();
    message.encode(&mut encoded);
    assert_eq!(Message::decode(&encoded).as_ref(), Ok(&message));
    Some(message)
}
