//! Turns the replication stream into an increment, by leaving out all that changes no data.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request::{self, Parsed, Parser};
use slotwise_protocol::{Args, Protocol, Reply, Span};
use slotwise_storage::DbIndex;

use super::OFFSET_ANNOTATION;
use crate::journal::meaning::NO_LIMITS;

const CHATTER: [&str; 5] = ["PING", "REPLCONF", "PUBLISH", "SPUBLISH", "CLUSTER"];

/// The next bytes of one file.
#[derive(Default)]
pub struct Transcript {
    pub bytes: Vec<u8>,
    /// What a reader has selected at their end, if that is known.
    selected: Option<DbIndex>,
    spans: Vec<Span>,
}

impl Transcript {
    /// `stream` is whole commands, and has `db` selected where it starts.
    pub fn add(&mut self, mut stream: &[u8], mut db: DbIndex) {
        let (mut parser, mut spans) = (Parser::default(), std::mem::take(&mut self.spans));
        while !stream.is_empty() {
            spans.clear();
            let len = match parser.parse(stream, NO_LIMITS, &mut spans) {
                Ok(Parsed::Array { len }) => {
                    if self.prepare_for(Args::new(stream, &spans), &mut db) {
                        self.bytes.extend_from_slice(&stream[..len]);
                    }
                    len
                }
                Ok(Parsed::Inline { len, args }) => {
                    if self.prepare_for(args.view(), &mut db) {
                        Reply::new(&mut self.bytes, Protocol::Resp2)
                            .bulks(args.view().iter_from(0));
                    }
                    len
                }
                Ok(Parsed::Incomplete) | Err(_) => unreachable!("the stream is whole commands"),
            };
            stream = &stream[len..];
        }
        self.spans = spans;
    }

    pub fn annotate(&mut self, stream_offset: u64) {
        self.bytes.extend([OFFSET_ANNOTATION, format!("{stream_offset}\r\n").as_bytes()].concat());
    }

    /// Returns whether the command belongs in the file.
    fn prepare_for(&mut self, command: Args<'_>, db: &mut DbIndex) -> bool {
        let Some(name) = command.get(0) else { return false };
        let is = |other: &str| name.eq_ignore_ascii_case(other.as_bytes());
        if is("SELECT") {
            *db = DbIndex(parse_i64(command.at(1)).expect("the stream has been checked") as u32);
            return false;
        }
        if CHATTER.into_iter().any(is) {
            return false;
        }
        if !is("MULTI") && !is("EXEC") && self.selected.replace(*db) != Some(*db) {
            request::encode(&mut self.bytes, &["SELECT", &db.to_string()]);
        }
        true
    }
}
