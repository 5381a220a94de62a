//! `cjson.decode`.

use std::borrow::Cow;

use slotwise_protocol::double;

use super::{ON, Setting};
use crate::lua::{Frame, Raise, Return, Returned, Slot, Value, until_nul};

/// A table, a key and a value.
const SLOTS_PER_LEVEL: Slot = 3;

pub fn decode(frame: &mut Frame<'_>) -> Returned {
    let options = super::begin(frame)?;
    let text = frame.text_arg(1)?;
    if let [0, _, ..] | [_, 0, ..] = *text {
        return Err(Raise::message("JSON parser does not support UTF-16 or UTF-32"));
    }
    frame.spend(text.len() / 8)?;
    let mut parser = Parser {
        text: until_nul(&text),
        at: 0,
        token_start: 0,
        max_depth: Setting::DecodeMaxDepth.read(frame, options),
        allows_invalid_numbers: Setting::DecodeInvalidNumbers.read(frame, options) == ON,
    };
    let token = parser.token();
    parser.value(frame, token, 0)?;
    match parser.token() {
        Token::End => Ok(Return::Values(1)),
        other => Err(parser.unexpected("the end", &other)),
    }
}

enum Token<'a> {
    /// One of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Bool(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    /// Where the latest token starts, or where it went wrong.
    token_start: usize,
    max_depth: i32,
    allows_invalid_numbers: bool,
}

impl<'a> Parser<'a> {
    fn value(&mut self, frame: &mut Frame<'_>, token: Token<'_>, depth: i32) -> Result<(), Raise> {
        frame.spend(1)?;
        let pushed = match token {
            Token::String(text) => frame.push(&*text),
            Token::Number(number) => frame.push(number),
            Token::Bool(value) => frame.push(value),
            Token::Null => frame.push(Value::Null),
            Token::Mark(b'[') => return self.container(frame, b']', depth + 1),
            Token::Mark(b'{') => return self.container(frame, b'}', depth + 1),
            other => Err(self.unexpected("value", &other)),
        };
        pushed.map(drop)
    }

    fn container(&mut self, frame: &mut Frame<'_>, closer: u8, depth: i32) -> Result<(), Raise> {
        if depth > self.max_depth || !frame.reserve(SLOTS_PER_LEVEL) {
            return Err(Raise::message(format!(
                "Found too many nested data structures ({depth}) at character {}",
                self.at
            )));
        }
        let table = frame.push_table(0, 0)?;
        let mut token = self.token();
        if matches!(token, Token::Mark(mark) if mark == closer) {
            return Ok(());
        }
        for index in 1_u32.. {
            if closer == b']' {
                frame.push(f64::from(index))?;
            } else {
                token = self.key(frame, &token)?;
            }
            self.value(frame, token, depth)?;
            frame.insert(table)?;
            token = match self.token() {
                Token::Mark(b',') => self.token(),
                Token::Mark(mark) if mark == closer => break,
                other if closer == b']' => {
                    return Err(self.unexpected("comma or array end", &other));
                }
                other => return Err(self.unexpected("comma or object end", &other)),
            };
        }
        Ok(())
    }

    /// Pushes a key, and returns the token after its colon.
    fn key(&mut self, frame: &mut Frame<'_>, token: &Token<'_>) -> Result<Token<'a>, Raise> {
        let Token::String(name) = token else {
            return Err(self.unexpected("object key string", token));
        };
        frame.push(&**name)?;
        match self.token() {
            Token::Mark(b':') => Ok(self.token()),
            other => Err(self.unexpected("colon", &other)),
        }
    }

    #[cold]
    fn unexpected(&self, expected: &str, token: &Token<'_>) -> Raise {
        let found = match token {
            Token::Mark(b'{') => "T_OBJ_BEGIN",
            Token::Mark(b'}') => "T_OBJ_END",
            Token::Mark(b'[') => "T_ARR_BEGIN",
            Token::Mark(b']') => "T_ARR_END",
            Token::Mark(b':') => "T_COLON",
            Token::Mark(_) => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Bool(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(fault) => fault,
        };
        let position = self.token_start + 1;
        Raise::message(format!("Expected {expected} but found {found} at character {position}"))
    }

    fn token(&mut self) -> Token<'a> {
        while let Some(b' ' | b'\t' | b'\n' | b'\r') = self.text.get(self.at) {
            self.at += 1;
        }
        self.token_start = self.at;
        let rest = &self.text[self.at..];
        let (token, len) = match rest {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(*mark), 1),
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (Token::Bool(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Bool(false), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Null, 4),
            [b'-' | b'0'..=b'9', ..] if self.allows_invalid_numbers || !is_beyond_json(rest) => {
                number(rest)
            }
            [b'-' | b'0'..=b'9', ..] => (Token::Invalid("invalid number"), 0),
            _ if self.allows_invalid_numbers && is_beyond_json(rest) => number(rest),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.at += len;
        token
    }

    fn string(&mut self) -> Token<'a> {
        let mut unescaped = Vec::new();
        self.at += 1;
        let fault = loop {
            let rest = &self.text[self.at..];
            let (plain, rest) =
                rest.split_at(memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len()));
            self.at += plain.len();
            if rest.first() == Some(&b'"') {
                self.at += 1;
                if unescaped.is_empty() {
                    return Token::String(plain.into());
                }
                unescaped.extend_from_slice(plain);
                return Token::String(unescaped.into());
            }
            unescaped.extend_from_slice(plain);
            match unescape(rest) {
                Ok((character, len)) => {
                    unescaped.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
                    self.at += len;
                }
                Err(fault) => break fault,
            }
        };
        self.token_start = self.at;
        Token::Invalid(fault)
    }
}

/// The character that the escape at the front of `text` stands for, and the escape's length.
fn unescape(text: &[u8]) -> Result<(char, usize), &'static str> {
    let character = match text {
        [] => return Err("unexpected end of string"),
        [_, literal @ (b'"' | b'\\' | b'/'), ..] => char::from(*literal),
        [_, b'b', ..] => '\x08',
        [_, b'f', ..] => '\x0c',
        [_, b't', ..] => '\t',
        [_, b'n', ..] => '\n',
        [_, b'r', ..] => '\r',
        [_, b'u', ..] => {
            const ESCAPE_BYTES: usize = r"\u0000".len();
            let units = text.chunks_exact(ESCAPE_BYTES).map_while(|escape| {
                let append =
                    |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16);
                escape.strip_prefix(br"\u")?.iter().try_fold(0, append)
            });
            let decoded = char::decode_utf16(units).next().and_then(Result::ok);
            let character = decoded.ok_or("invalid unicode escape code")?;
            return Ok((character, character.len_utf16() * ESCAPE_BYTES));
        }
        _ => return Err("invalid escape code"),
    };
    Ok((character, 2))
}

fn has_prefix(text: &[u8], prefix: &str) -> bool {
    text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// Whether `text` starts like a number that C reads and JSON forbids.
fn is_beyond_json(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || has_prefix(unsigned, "inf")
        || has_prefix(unsigned, "nan")
}

/// Reads as much as C's `strtod` would.
fn number(text: &[u8]) -> (Token<'static>, usize) {
    let sign = usize::from(matches!(text[0], b'+' | b'-'));
    let unsigned = &text[sign..];
    if has_prefix(unsigned, "nan") {
        return (Token::Number(if text[0] == b'-' { -f64::NAN } else { f64::NAN }), sign + 3);
    }
    let word = ["infinity", "inf"].into_iter().find(|word| has_prefix(unsigned, word));
    let hexadecimal = || {
        let digits = has_prefix(unsigned, "0x").then(|| &unsigned[2..])?;
        Some(2 + numeral_length(digits, u8::is_ascii_hexdigit, b'p')?)
    };
    let decimal = || numeral_length(unsigned, u8::is_ascii_digit, b'e');
    let len = word.map(str::len).or_else(hexadecimal).or_else(decimal).map(|len| sign + len);
    let read =
        len.and_then(|len| Some((Token::Number(double::parse_leniently(&text[..len])?), len)));
    read.unwrap_or((Token::Invalid("invalid number"), 0))
}

/// The length of the digits, the fraction and the exponent at the front of `text`.
fn numeral_length(text: &[u8], is_digit: impl Fn(&u8) -> bool, exponent_mark: u8) -> Option<usize> {
    let digits = |from: usize| text[from..].iter().take_while(|byte| is_digit(byte)).count();
    let whole = digits(0);
    let fraction = (text.get(whole) == Some(&b'.')).then(|| digits(whole + 1));
    if whole + fraction.unwrap_or(0) == 0 {
        return None;
    }
    let len = whole + fraction.map_or(0, |digits| 1 + digits);
    if text.get(len).map(u8::to_ascii_lowercase) != Some(exponent_mark) {
        return Some(len);
    }
    let start = len + 1 + usize::from(matches!(text.get(len + 1), Some(b'+' | b'-')));
    match text[start..].iter().take_while(|byte| byte.is_ascii_digit()).count() {
        0 => Some(len),
        digits => Some(start + digits),
    }
}
