//! The pieces in which a collection is read. Nothing here expands a string or remembers anything.

use slotwise_protocol::double;

use super::format::{Layout, node, score};
use super::reader::{Reader, Stop};
use super::stream::StreamPart;
use super::string::Encoded;
use super::{Cause, Container, Malformed, Unsupported};

/// A collection stores the size of an element, with a few bytes around it, in 32 bits.
const MAX_ELEMENT_BYTES: usize = u32::MAX as usize - 16;

#[derive(Clone, Copy)]
pub enum Part<'a> {
    Element(Encoded<'a>),
    Pair(Encoded<'a>, Encoded<'a>),
    Scored(Encoded<'a>, f64),
    Container(Container, Encoded<'a>),
    Stream(StreamPart<'a>),
}

impl Layout {
    /// Reads how many parts follow.
    pub fn read_count(self, reader: &mut Reader<'_>) -> Result<u64, Stop> {
        if let Self::Single(_) = self { Ok(1) } else { reader.length() }
    }

    #[inline]
    pub fn read_part<'a>(self, reader: &mut Reader<'a>) -> Result<Part<'a>, Stop> {
        Ok(match self {
            Self::Elements => Part::Element(element(reader)?),
            Self::Pairs => Part::Pair(element(reader)?, element(reader)?),
            Self::TextScores => Part::Scored(element(reader)?, text_score(reader)?),
            Self::BinaryScores => {
                Part::Scored(element(reader)?, f64::from_le_bytes(reader.array()?))
            }
            Self::Single(container) => Part::Container(container, element(reader)?),
            Self::Ziplists => Part::Container(Container::Ziplist, element(reader)?),
            Self::Nodes => match reader.length()? {
                node::PLAIN => match element(reader)? {
                    Encoded::Plain([]) => return Err(Malformed::EmptyNode.into()),
                    large => Part::Element(large),
                },
                node::LISTPACK => Part::Container(Container::Listpack, element(reader)?),
                other => return Err(Malformed::NodeType(other).into()),
            },
        })
    }
}

pub fn parse_score(text: &[u8]) -> Result<f64, Malformed> {
    double::parse(text).ok_or(Malformed::Score)
}

#[inline]
pub fn element<'a>(reader: &mut Reader<'a>) -> Result<Encoded<'a>, Stop> {
    let string = reader.string()?;
    let len = match string {
        Encoded::Plain(bytes) => bytes.len(),
        Encoded::Compressed { len, .. } => len,
        Encoded::Integer(_) => return Ok(string),
    };
    if len > MAX_ELEMENT_BYTES {
        return Err(Cause::UnsupportedRecord(Unsupported::HugeElement).into());
    }
    Ok(string)
}

fn text_score(reader: &mut Reader<'_>) -> Result<f64, Stop> {
    Ok(match reader.byte()? {
        score::NAN => f64::NAN,
        score::INFINITY => f64::INFINITY,
        score::NEG_INFINITY => f64::NEG_INFINITY,
        len => parse_score(reader.bytes(len.into())?)?,
    })
}
