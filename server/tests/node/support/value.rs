//! A reply of RESP2 or RESP3, read apart from the server's own codec.

use std::fmt;
use std::io::{self, BufRead};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Status(String),
    Error(String),
    Integer(i64),
    Bulk(Vec<u8>),
    Array(Vec<Value>),
    /// RESP2's null bulk string.
    Nil,
    /// RESP2's null array.
    NilArray,
    /// RESP3's only null.
    Null,
    Boolean(bool),
    Double(String),
    BigNumber(String),
    /// With its prefix, such as `txt:`.
    Verbatim(String),
    /// Keys and values by turns, as in RESP2.
    Map(Vec<Value>),
    Set(Vec<Value>),
    Push(Vec<Value>),
}

impl Value {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let Some([marker, rest @ ..]) = line.strip_suffix(b"\r\n") else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let text = String::from_utf8_lossy(rest).into_owned();
        let number = || text.parse::<i64>().expect("a number follows the marker");
        let mut items = |count| (0..count).map(|_| Self::read(input)).collect::<io::Result<_>>();
        Ok(match marker {
            b'+' => Self::Status(text),
            b'-' => Self::Error(text),
            b':' => Self::Integer(number()),
            b'_' => Self::Null,
            b'#' => Self::Boolean(text == "t"),
            b',' => Self::Double(text),
            b'(' => Self::BigNumber(text),
            b'$' if number() == -1 => Self::Nil,
            b'*' if number() == -1 => Self::NilArray,
            b'*' => Self::Array(items(number())?),
            b'%' => Self::Map(items(number() * 2)?),
            b'~' => Self::Set(items(number())?),
            b'>' => Self::Push(items(number())?),
            b'$' => Self::Bulk(read_blob(input, number())?),
            b'=' => Self::Verbatim(String::from_utf8_lossy(&read_blob(input, number())?).into()),
            _ => panic!("not a reply: {}", line.escape_ascii()),
        })
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        self.as_bytes().unwrap_or_else(|| panic!("expected a string, got {self:?}"))
    }

    fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Bulk(bytes) => Some(bytes),
            Self::Status(text) => Some(text.as_bytes()),
            Self::Verbatim(text) => Some(&text.as_bytes()["txt:".len()..]),
            _ => None,
        }
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap()
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        let Self::Integer(number) = self else { panic!("expected an integer, got {self:?}") };
        *number
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        let Self::Error(text) = self else { panic!("expected an error, got {self:?}") };
        text
    }

    #[track_caller]
    pub fn items(&self) -> &[Value] {
        match self {
            Self::Array(items) | Self::Map(items) | Self::Set(items) | Self::Push(items) => items,
            _ => panic!("expected an aggregate, got {self:?}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<&str> {
        self.items().iter().map(Self::text).collect()
    }

    /// Looks a key up in a map, or in the array that stands for one.
    #[track_caller]
    pub fn get(&self, key: &str) -> &Value {
        let pair = self.items().chunks(2).find(|pair| pair[0] == key);
        &pair.unwrap_or_else(|| panic!("no {key} in {self:?}"))[1]
    }

    pub fn is_error(&self, prefix: &str) -> bool {
        matches!(self, Self::Error(text) if text.starts_with(prefix))
    }
}

fn read_blob(input: &mut impl BufRead, len: i64) -> io::Result<Vec<u8>> {
    let (mut blob, mut end) = (vec![0; len as usize], [0; 2]);
    input.read_exact(&mut blob)?;
    input.read_exact(&mut end)?;
    assert_eq!(&end, b"\r\n");
    Ok(blob)
}

/// Any kind of string, but never an error.
impl PartialEq<&str> for Value {
    fn eq(&self, text: &&str) -> bool {
        self.as_bytes() == Some(text.as_bytes())
    }
}

impl PartialEq<i64> for Value {
    fn eq(&self, number: &i64) -> bool {
        *self == Self::Integer(*number)
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(text) => write!(f, "+{text}"),
            Self::Error(text) => write!(f, "-{text}"),
            Self::Integer(number) => write!(f, ":{number}"),
            Self::Bulk(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Self::Array(items) => write!(f, "{items:?}"),
            Self::Nil => write!(f, "$-1"),
            Self::NilArray => write!(f, "*-1"),
            Self::Null => write!(f, "_"),
            Self::Boolean(truth) => write!(f, "#{truth}"),
            Self::Double(text) => write!(f, ",{text}"),
            Self::BigNumber(text) => write!(f, "({text}"),
            Self::Verbatim(text) => write!(f, "={text:?}"),
            Self::Map(items) => write!(f, "%{items:?}"),
            Self::Set(items) => write!(f, "~{items:?}"),
            Self::Push(items) => write!(f, ">{items:?}"),
        }
    }
}
