//! Builds a collection from its parts. It grows with what has been read, whatever a header promises.

use std::collections::HashSet;

use super::format::Layout;
use super::part::{Part, parse_score};
use super::reader::{Reader, Stop};
use super::stream::{Edition, StreamBuilder};
use super::string::Encoded;
use super::{Cause, Container, Malformed};
use crate::value::Presence;
use crate::{End, Kind, OwnedValue, PackingLimits, Stored, Value};

/// So few members are searched faster than they are hashed.
const MAX_SEARCHED_MEMBERS: usize = 8;

pub enum Builder {
    Uniform(UniformBuilder),
    Stream(Box<StreamBuilder>),
}

/// For the collections whose parts are all alike.
pub struct UniformBuilder {
    value: OwnedValue,
    limits: PackingLimits,
    layout: Layout,
    parts_left: u64,
    scratch: [Vec<u8>; 2],
    seen: Option<Box<Seen>>,
}

/// The hashes of a packed collection's members. Searching it for each would take quadratic time.
#[derive(Default)]
struct Seen(HashSet<u64, ahash::RandomState>);

impl Builder {
    pub fn new(kind: Kind, layout: Layout, parts: u64, limits: PackingLimits) -> Self {
        Self::Uniform(UniformBuilder::new(kind, layout, parts, limits))
    }

    pub fn for_stream(edition: Edition, nodes: u64) -> Self {
        Self::Stream(Box::new(StreamBuilder::new(edition, nodes)))
    }

    pub fn is_complete(&self) -> bool {
        match self {
            Self::Uniform(builder) => builder.parts_left == 0,
            Self::Stream(builder) => builder.is_complete(),
        }
    }

    #[inline]
    pub fn read_part<'a>(&self, reader: &mut Reader<'a>) -> Result<Part<'a>, Stop> {
        match self {
            Self::Uniform(builder) => builder.layout.read_part(reader),
            Self::Stream(builder) => builder.read_part(reader).map(Part::Stream),
        }
    }

    /// Takes what [`read_part`](Self::read_part) gave.
    pub fn add(&mut self, part: Part<'_>) -> Result<(), Cause> {
        match (self, part) {
            (Self::Uniform(builder), part) => builder.add(part),
            (Self::Stream(builder), Part::Stream(part)) => builder.add(part),
            (Self::Stream(_), _) => unreachable!("a stream reads only parts of its own"),
        }
    }

    /// `None` if the collection is empty, which no key can be.
    pub fn finish(self) -> Option<OwnedValue> {
        let value = match self {
            Self::Uniform(builder) => builder.value,
            Self::Stream(builder) => builder.finish().into(),
        };
        Some(value).filter(|value| !value.view().is_empty_collection())
    }
}

impl UniformBuilder {
    fn new(kind: Kind, layout: Layout, parts: u64, limits: PackingLimits) -> Self {
        let value = match kind {
            Kind::List => OwnedValue::List(Stored::default()),
            Kind::Set => OwnedValue::Set(Stored::default()),
            Kind::SortedSet => OwnedValue::SortedSet(Stored::default()),
            Kind::Hash => OwnedValue::Hash(Stored::default()),
            Kind::String | Kind::Stream => unreachable!("it has no layout"),
        };
        Self { value, limits, layout, parts_left: parts, scratch: Default::default(), seen: None }
    }

    fn add(&mut self, part: Part<'_>) -> Result<(), Cause> {
        self.parts_left -= 1;
        match part {
            Part::Element(element) => self.add_element(element)?,
            Part::Pair(first, second) => self.add_pair(first, second)?,
            Part::Scored(member, score) => self.add_scored(member, score)?,
            Part::Container(container, string) => {
                self.add_all(container, string.expand(&mut Vec::new())?)?;
            }
            Part::Stream(_) => unreachable!("no layout has it"),
        }
        Ok(())
    }

    fn add_all(&mut self, container: Container, bytes: &[u8]) -> Result<(), Cause> {
        if let OwnedValue::List(_) | OwnedValue::Set(_) = self.value {
            return container.walk(bytes, |element| self.add_element(element));
        }
        let mut unpaired = None;
        container.walk(bytes, |element| match unpaired.take() {
            Some(first) => self.add_pair(first, element),
            None => {
                unpaired = Some(element);
                Ok(())
            }
        })?;
        unpaired.map_or(Ok(()), |_| Err(Malformed::Unpaired.into()))
    }

    fn add_element(&mut self, element: Encoded<'_>) -> Result<(), Malformed> {
        let element = element.expand(&mut self.scratch[0])?;
        match &mut self.value {
            OwnedValue::List(list) => list.edit(&self.limits).push(End::Tail, element),
            OwnedValue::Set(set) => {
                let presence = note(&mut self.seen, Value::Set(set.view()), element);
                require_new(set.edit(&self.limits).insert_if(presence, element))?;
            }
            _ => unreachable!("only lists and sets have lone elements"),
        }
        Ok(())
    }

    fn add_pair(&mut self, first: Encoded<'_>, second: Encoded<'_>) -> Result<(), Malformed> {
        let [first_scratch, second_scratch] = &mut self.scratch;
        let second = second.expand(second_scratch)?;
        if let OwnedValue::Hash(hash) = &mut self.value {
            let field = first.expand(first_scratch)?;
            let presence = note(&mut self.seen, Value::Hash(hash.view()), field);
            return require_new(hash.edit(&self.limits).insert_if(presence, field, second));
        }
        let score = parse_score(second)?;
        self.add_scored(first, score)
    }

    fn add_scored(&mut self, member: Encoded<'_>, score: f64) -> Result<(), Malformed> {
        let OwnedValue::SortedSet(set) = &mut self.value else {
            unreachable!("only sorted sets have scores")
        };
        if score.is_nan() {
            return Err(Malformed::Score);
        }
        let member = member.expand(&mut self.scratch[0])?;
        let presence = note(&mut self.seen, Value::SortedSet(set.view()), member);
        require_new(set.edit(&self.limits).insert_if(presence, member, score).is_none())
    }
}

/// Whether `value` may have a member that is about to be added to it.
fn note(seen: &mut Option<Box<Seen>>, value: Value<'_>, member: &[u8]) -> Presence {
    if value.flat().is_none() {
        return Presence::Possible;
    }
    if seen.is_none() {
        *seen = Seen::of(value);
    }
    let is_new = seen.as_mut().is_some_and(|seen| seen.insert(member));
    if is_new { Presence::RuledOut } else { Presence::Possible }
}

impl Seen {
    /// `None` while there are few members.
    fn of(value: Value<'_>) -> Option<Box<Self>> {
        let members: Vec<_> = match value {
            Value::Set(set) if set.len() > MAX_SEARCHED_MEMBERS => set.iter().collect(),
            Value::Hash(hash) if hash.len() > MAX_SEARCHED_MEMBERS => {
                hash.iter().map(|(field, _)| field).collect()
            }
            Value::SortedSet(set) if set.len() > MAX_SEARCHED_MEMBERS => {
                set.iter().map(|(member, _)| member).collect()
            }
            _ => return None,
        };
        let mut seen = Box::<Self>::default();
        members.iter().for_each(|member| _ = seen.insert(member));
        Some(seen)
    }

    /// Returns whether the hash is new.
    fn insert(&mut self, member: &[u8]) -> bool {
        self.0.insert(self.0.hasher().hash_one(member))
    }
}

fn require_new(is_new: bool) -> Result<(), Malformed> {
    if is_new { Ok(()) } else { Err(Malformed::Duplicate) }
}
