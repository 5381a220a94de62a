use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Args;

const TRUSTED: Limits = Limits { max_bulk_bytes: 512 << 20, authenticated: true };

type Request = Vec<Vec<u8>>;

/// Feeds `stream` to one parser, `step` bytes at a time.
fn parse_all(stream: &[u8], step: usize, limits: Limits) -> Result<Vec<Request>, ProtocolError> {
    let copy = |args: Args<'_>| args.iter_from(0).map(<[u8]>::to_vec).collect();
    let (mut parser, mut requests) = (Parser::default(), Vec::new());
    let (mut start, mut arrived) = (0, 0);
    loop {
        let (input, mut spans) = (&stream[start..arrived], Vec::new());
        match parser.parse(input, limits, &mut spans)? {
            Parsed::Incomplete if arrived == stream.len() => return Ok(requests),
            Parsed::Incomplete => arrived = stream.len().min(arrived + step),
            Parsed::Array { len } => {
                requests.push(copy(Args::new(input, &spans)));
                start += len;
            }
            Parsed::Inline { len, args } => {
                requests.push(copy(args.view()));
                start += len;
            }
        }
    }
}

#[test]
fn arrays_lines_and_empty_requests_mix() {
    let stream = b"*2\r\n$3\r\nGET\r\n$0\r\n\r\n\r\n*0\r\n*-1\r\nSET k \"a b\"\nPING\r\n";
    let expected: [&[&str]; 6] = [&["GET", ""], &[], &[], &[], &["SET", "k", "a b"], &["PING"]];
    let expected: [Request; 6] =
        expected.map(|args| args.iter().map(|arg| arg.as_bytes().to_vec()).collect());
    for step in 1..=stream.len() {
        assert_eq!(parse_all(stream, step, TRUSTED).unwrap(), expected);
    }
}

#[test]
fn malformed_requests_name_their_fault() {
    let endless = |start: &str| format!("{start}{}", "1".repeat(MAX_LINE_BYTES + 1));
    for (stream, error) in [
        ("*x\r\n", ProtocolError::InvalidArrayLength),
        ("*01\r\n", ProtocolError::InvalidArrayLength),
        ("*2147483648\r\n", ProtocolError::InvalidArrayLength),
        ("*1\r\n:1\r\n", ProtocolError::ExpectedBulk(b':')),
        ("*1\r\n\r\n", ProtocolError::ExpectedBulk(b'\r')),
        ("*1\r\n$-1\r\n", ProtocolError::InvalidBulkLength),
        ("*1\r\n$536870913\r\n", ProtocolError::InvalidBulkLength),
        ("GET \"k\n", ProtocolError::UnbalancedQuotes),
        (&endless(""), ProtocolError::InlineTooLong),
        (&endless("*"), ProtocolError::ArrayHeaderTooLong),
        (&endless("*1\r\n$"), ProtocolError::BulkHeaderTooLong),
    ] {
        assert_eq!(parse_all(stream.as_bytes(), 4096, TRUSTED), Err(error), "{stream:.20}");
    }
}

#[test]
fn only_small_requests_are_read_before_auth() {
    let stranger = Limits { authenticated: false, ..TRUSTED };
    let parse = |stream: &[u8]| parse_all(stream, 1, stranger);
    assert_eq!(parse(b"*11\r\n"), Err(ProtocolError::UnauthenticatedArrayLength));
    assert_eq!(parse(b"*1\r\n$16385\r\n"), Err(ProtocolError::UnauthenticatedBulkLength));
    assert_eq!(parse(b"*10\r\n$16384\r\n"), Ok(vec![]));
}

#[test]
fn announced_lengths_reserve_nothing() {
    let mut spans = Vec::new();
    let parsed = Parser::default().parse(b"*2147483647\r\n$536870912\r\n", TRUSTED, &mut spans);
    assert_eq!((parsed, spans.capacity()), (Ok(Parsed::Incomplete), 0));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn pipelines_survive_any_split(
        requests in vec(vec(vec(any::<u8>(), 0..130), 0..12), 0..6),
        step in 1_usize..40,
    ) {
        let mut stream = Vec::new();
        requests.iter().for_each(|request| encode(&mut stream, request));
        prop_assert_eq!(parse_all(&stream, step, TRUSTED), Ok(requests));
    }

    #[test]
    fn noise_parses_the_same_however_it_is_split(noise in "([*$][-0-3]{0,2}|\r\n|[a\"' \r\n]){0,24}") {
        let noise = noise.as_bytes();
        prop_assert_eq!(parse_all(noise, 1, TRUSTED), parse_all(noise, usize::MAX / 2, TRUSTED));
    }
}
