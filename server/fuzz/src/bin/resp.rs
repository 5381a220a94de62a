//! Requests and replies read alike however they arrive, and come back from their encoding.

#![no_main]

use slotwise_fuzz::{Bounded, pieces};
use slotwise_protocol::Args;
use slotwise_protocol::frame::{Frame, FrameError};
use slotwise_protocol::request::{self, Limits, Parsed, Parser, ProtocolError};

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

const TRUSTED: Limits = Limits { max_bulk_bytes: 512 << 20, authenticated: true };

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for limits in [TRUSTED, Limits { max_bulk_bytes: 1 << 20, authenticated: false }] {
        let whole = read([input], limits);
        assert_eq!(read(pieces(input), limits), whole);
        assert_eq!(read(input.chunks(1), limits), whole);

        let mut encoded = Vec::new();
        whole.requests.iter().for_each(|args| request::encode(&mut encoded, args));
        let expected = Reading { requests: whole.requests, consumed: encoded.len(), error: None };
        assert_eq!(read([&encoded[..]], TRUSTED), expected);
    }
    check_frame(input);
});

#[derive(Debug, Default, PartialEq)]
struct Reading {
    requests: Vec<Vec<Vec<u8>>>,
    consumed: usize,
    error: Option<ProtocolError>,
}

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, limits: Limits) -> Reading {
    let copy = |args: Args<'_>| args.iter_from(0).map(<[u8]>::to_vec).collect();
    let (mut parser, mut arrived, mut reading) = (Parser::default(), vec![], Reading::default());
    for piece in pieces {
        arrived.extend_from_slice(piece);
        loop {
            let (input, mut spans) = (&arrived[reading.consumed..], Vec::new());
            let (len, args) = match parser.parse(input, limits, &mut spans) {
                Ok(Parsed::Array { len }) => (len, copy(Args::new(&input[..len], &spans))),
                Ok(Parsed::Inline { len, args }) => (len, copy(args.view())),
                Ok(Parsed::Incomplete) => break assert!(spans.is_empty()),
                Err(error) => return Reading { error: Some(error), ..reading },
            };
            assert!((1..=input.len()).contains(&len));
            reading.requests.push(args);
            reading.consumed += len;
        }
    }
    reading
}

/// A frame needs all of its bytes and no others, and one that is malformed stays so.
fn check_frame(input: &[u8]) {
    let whole = Frame::decode(input);
    let mut len = 0;
    for piece in pieces(input).take(64) {
        len += piece.len();
        let expected = match &whole {
            Ok((frame, rest)) => match input.get(input.len() - rest.len()..len) {
                Some(following) => Ok((frame.clone(), following)),
                None => Err(FrameError::Incomplete),
            },
            Err(error) => Err(*error),
        };
        let early = Frame::decode(&input[..len]);
        assert!(early == expected || (whole.is_err() && early == Err(FrameError::Incomplete)));
    }
}
