//! Turns the forms of the families into commands, some of them spoilt.

use std::iter;

use fastrand::Rng;

use super::families::FAMILIES;
use super::scripts;
use super::sorted_sets::{LEX_BOUNDS, SCORE_BOUNDS};

pub type Request = Vec<Vec<u8>>;

/// Few, so that commands meet, and mostly in one slot, so that a cluster node serves most pairs.
const KEYS: [&str; 10] =
    ["{t}a", "{t}b", "{t}c", "{t}d", "{t}e", "{t}\r\n", "{t}é", "alpha", "beta", "gamma"];
/// Keys that one family has to itself, so that its values last long enough to grow.
const HASH_KEYS: [&str; 2] = ["{t}h1", "{t}h2"];
const SET_KEYS: [&str; 3] = ["{t}s1", "{t}s2", "{t}s3"];
const SORTED_SET_KEYS: [&str; 3] = ["{t}z1", "{t}z2", "{t}z3"];
const STREAM_KEYS: [&str; 2] = ["{t}x1", "{t}x2"];
/// A sorted set whose scores are all zero.
pub const LEX_KEY: &str = "{t}lex";
const MEMBERS: [&str; 9] = ["a", "b", "ca", "", "\r\n", "0", "42", "042", "-70000"];
/// None of these is a small positive integer, which as a lifetime would race the clock.
const JUNK: [&str; 11] = [
    "",
    "junk",
    "nx",
    "0",
    "-1",
    "1.5",
    "01",
    " 1",
    "9223372036854775807",
    "-9223372036854775808",
    "9223372036854775808",
];
const INTEGERS: [i64; 7] = [0, 1, -1, 42, -70_000, i64::MAX, i64::MIN];
const FLOATS: [&str; 9] = ["0.1", "-2.5", "3.0e3", "1e-5", ".5", "0x10", "1e400", "inf", "nan"];
const BIT_TYPES: [&str; 8] = ["u1", "i1", "i5", "u8", "i16", "u63", "i64", "u64"];
/// For the BY and GET of SORT.
const LOOKUPS: [&str; 3] = ["{t}*", "{t}h1->*", "{t}h*->a"];
const PATTERNS: [&str; 6] = ["*", "{t}?", "*a", "[a-c]*", "{t}[^a]", "\\{*"];

/// Lifetimes are whole multiples of this, so two of them compare the same way whenever they start.
pub const LIFETIME_STEP_SECONDS: i64 = 1000;
/// Dates that are sent lie beyond this, and the end of any lifetime before it.
pub const FIRST_DATE_SECONDS: i64 = 7_000_000_000;

pub struct Generator {
    rng: Rng,
    payloads: Vec<Vec<u8>>,
}

impl Generator {
    pub fn new(seed: u64, payloads: Vec<Vec<u8>>) -> Self {
        Self { rng: Rng::with_seed(seed), payloads }
    }

    /// Every name that a key can have.
    pub fn key_names() -> impl Iterator<Item = &'static str> {
        KEYS.into_iter()
            .chain(HASH_KEYS)
            .chain(SET_KEYS)
            .chain(SORTED_SET_KEYS)
            .chain(STREAM_KEYS)
            .chain([LEX_KEY])
            .chain(JUNK)
    }

    pub fn request(&mut self) -> Request {
        let weighted = FAMILIES.iter().flat_map(|&(forms, weight)| iter::repeat_n(forms, weight));
        let forms = self.pick(&weighted.collect::<Vec<_>>());
        let mut request = Vec::new();
        for term in self.pick(forms).split(' ') {
            self.expand(term, &mut request);
        }
        if self.rng.u8(..8) == 0 {
            self.spoil(&mut request);
        }
        if self.rng.u8(..4) == 0 {
            request[0].make_ascii_lowercase();
        }
        request
    }

    fn expand(&mut self, term: &str, request: &mut Request) {
        if term == "request" {
            return request.extend(self.request());
        }
        let count = match term.as_bytes().last() {
            Some(b'?') => self.rng.u8(0..=1),
            Some(b'*') => self.pick(&[0, 0, 1, 1, 2, 3]),
            _ => 1,
        };
        let choices: Vec<_> = term.trim_end_matches(['?', '*']).split('|').collect();
        for _ in 0..count {
            request.extend(self.pick(&choices).split('+').map(|word| self.argument(word)));
        }
    }

    fn argument(&mut self, word: &str) -> Vec<u8> {
        let number = match word {
            "key" => return self.pick(&KEYS).into(),
            "hash" => return self.key_mostly_of(&HASH_KEYS),
            "set" => return self.key_mostly_of(&SET_KEYS),
            "zset" => return self.key_mostly_of(&SORTED_SET_KEYS),
            "stream" => return self.key_mostly_of(&STREAM_KEYS),
            "script" => return self.pick(&scripts::SOURCES).into(),
            "digest" => return scripts::DIGEST.into(),
            "lookup" => return self.pick(&LOOKUPS).into(),
            "lex_key" => return LEX_KEY.into(),
            "score_bound" => return self.pick(&SCORE_BOUNDS).into(),
            "lex_bound" => return self.pick(&LEX_BOUNDS).into(),
            "member" => return self.pick(&MEMBERS).into(),
            "float" => return self.pick(&FLOATS).into(),
            "pattern" => return self.pick(&PATTERNS).into(),
            "bit_type" => return self.pick(&BIT_TYPES).into(),
            "longitude" => return format!("{:.6}", 10.0 + 8.0 * self.rng.f64()).into(),
            "latitude" => return format!("{:.6}", 35.0 + 5.0 * self.rng.f64()).into(),
            "place" => return format!("place-{}", self.rng.u8(..6)).into(),
            "value" => return self.value(),
            "payload" => return self.payload(),
            "integer" => self.pick(&INTEGERS),
            "index" => self.rng.i64(-12..40),
            "db" => self.pick(&[0, 0, 0, 1, 15, 16]),
            "seconds" => self.lifetime_seconds(),
            "millis" => self.lifetime_seconds() * 1000,
            "date" => self.date_seconds(),
            "date_millis" => self.date_seconds() * 1000 + self.rng.i64(0..1000),
            _ if word.contains(char::is_lowercase) => panic!("no argument is called {word}"),
            _ => return word.into(),
        };
        number.to_string().into()
    }

    fn key_mostly_of(&mut self, own: &[&str]) -> Vec<u8> {
        let keys = if self.rng.u8(..4) == 0 { &KEYS[..] } else { own };
        self.pick(keys).into()
    }

    fn value(&mut self) -> Vec<u8> {
        let len = self.pick(&[0, 1, 3, 8, 15, 44, 45, 130, 300]);
        let alphabet = self.pick(&[&b"ab"[..], b"0123456789", b"xyz \r\n\0\x80\xff"]);
        (0..len).map(|_| self.pick(alphabet)).collect()
    }

    fn payload(&mut self) -> Vec<u8> {
        let mut payload = self.rng.choice(&self.payloads).unwrap().clone();
        if self.rng.u8(..8) == 0 {
            let at = self.rng.usize(..payload.len());
            payload[at] ^= 1;
        }
        payload
    }

    fn lifetime_seconds(&mut self) -> i64 {
        let sign = if self.rng.u8(..8) == 0 { -1 } else { 1 };
        sign * self.rng.i64(10..1_000_000) * LIFETIME_STEP_SECONDS
    }

    /// Long past, or far ahead.
    fn date_seconds(&mut self) -> i64 {
        self.rng.i64(1..50) + if self.rng.u8(..5) == 0 { 0 } else { FIRST_DATE_SECONDS }
    }

    /// No argument changes its place, so no other number is taken for a lifetime.
    fn spoil(&mut self, request: &mut Request) {
        let (at, junk) = (self.rng.usize(1..=request.len()), self.pick(&JUNK).into());
        match request.get_mut(at) {
            None => request.push(junk),
            Some(_) if self.rng.u8(..3) == 0 => request.truncate(at),
            Some(argument) => *argument = junk,
        }
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())]
    }
}
