//! The replies of the no-storage server. It works a value out from its key.

use std::process;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};
use slotwise_protocol::request::{Limits, Parsed, Parser};
use slotwise_protocol::{Args, Protocol, Reply, Span};

use crate::Load;
use crate::workload::keys::number_of;
use crate::workload::{MAX_STRING_BYTES, Values};

const LIMITS: Limits = Limits { max_bulk_bytes: MAX_STRING_BYTES, authenticated: true };

pub struct Answers {
    values: Values,
    spans: Vec<Span>,
}

impl Answers {
    pub fn new(load: &Load) -> Self {
        Self { values: Values::new(load), spans: Vec::new() }
    }

    /// Answers the complete requests, and returns how many bytes they took.
    pub fn answer_all(&mut self, parser: &mut Parser, input: &[u8], out: &mut Vec<u8>) -> usize {
        let mut rest = input;
        loop {
            self.spans.clear();
            let len = match parser.parse(rest, LIMITS, &mut self.spans) {
                Ok(Parsed::Incomplete) => return input.len() - rest.len(),
                Ok(Parsed::Array { len }) => {
                    self.answer(Args::new(rest, &self.spans), out);
                    len
                }
                Ok(Parsed::Inline { len, args }) => {
                    self.answer(args.view(), out);
                    len
                }
                Err(error) => {
                    Reply::new(out, Protocol::Resp2).error(format!("ERR Protocol error: {error}"));
                    *parser = Parser::default();
                    rest.len()
                }
            };
            rest = &rest[len..];
        }
    }

    #[inline]
    fn answer(&self, args: Args<'_>, out: &mut Vec<u8>) {
        let mut reply = Reply::new(out, Protocol::Resp2);
        match (args.get(0), args.len()) {
            (Some(b"GET"), 2) => self.values.append(number_of(args.at(1)), out),
            (Some(b"SET"), 3..) => reply.ok(),
            (Some(b"MGET"), 2..) => {
                reply.array(args.len() - 1);
                args.iter_from(1).for_each(|key| self.values.append(number_of(key), out));
            }
            (Some(b"PING"), _) => reply.status("PONG"),
            (Some(b"INFO"), _) => reply.bulk(info()),
            (Some(_), _) => reply.error("ERR this server has only GET, MGET, SET, PING and INFO"),
            (None, _) => {}
        }
    }
}

fn info() -> String {
    let usage = getrusage(UsageWho::RUSAGE_SELF).expect("a process may ask about itself");
    let seconds =
        |time: TimeVal| Duration::from_micros(time.num_microseconds() as u64).as_secs_f64();
    let (pid, system, user) =
        (process::id(), seconds(usage.system_time()), seconds(usage.user_time()));
    format!("process_id:{pid}\r\nused_cpu_sys:{system}\r\nused_cpu_user:{user}\r\n")
}
