//! Sets. A packed one ends with a byte that says how the rest is laid out: a width of 2, 4 or 8 for
//! integers in ascending order, or 0 for a sequence.

use either::Either;
use slotwise_protocol::number::parse_i64;

use super::buffer::{Buffer, Draft};
use super::dict::{Dict, Item};
use super::packed::{self, Presence, Token};
use super::{Debris, Editor, Element, Form, View, Weighed, allocated};

const SEQUENCE: u8 = 0;

#[derive(Clone)]
pub struct Set(Dict<Box<[u8]>>);

#[derive(Clone, Copy)]
enum Layout<'a> {
    Integers(Integers<'a>),
    Sequence(&'a [u8]),
    Large(&'a Set),
}

#[derive(Clone, Copy)]
struct Integers<'a> {
    bytes: &'a [u8],
    width: usize,
}

impl<'a> View<'a, Set> {
    pub fn len(self) -> usize {
        match self.layout() {
            Layout::Integers(integers) => integers.len(),
            Layout::Sequence(sequence) => packed::len(sequence),
            Layout::Large(set) => set.0.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn contains(self, member: &[u8]) -> bool {
        match self.layout() {
            Layout::Integers(integers) => {
                parse_i64(member).is_some_and(|it| integers.search(it).is_ok())
            }
            Layout::Sequence(sequence) => packed::find(sequence, member, 1).is_some(),
            Layout::Large(set) => set.0.get(member).is_some(),
        }
    }

    pub fn iter(self) -> impl ExactSizeIterator<Item = Element<'a>> + Clone {
        self.iter_from(0)
    }

    /// Like [`iter`](Self::iter). It skips `first` items, in constant time if the set is large.
    pub(crate) fn iter_from(
        self,
        first: usize,
    ) -> impl ExactSizeIterator<Item = Element<'a>> + Clone {
        match self.layout() {
            Layout::Sequence(sequence) => {
                Either::Left(packed::tokens(sequence).skip(first).map(Element::from))
            }
            _ => Either::Right((first..self.len()).map(move |index| self.nth(index))),
        }
    }

    /// Item `index` of [`iter`](Self::iter), in constant time if the set is large.
    pub fn nth(self, index: usize) -> Element<'a> {
        match self.layout() {
            Layout::Integers(integers) => Token::Integer(integers.at(index)).into(),
            Layout::Sequence(sequence) => {
                packed::tokens(sequence).nth(index).expect("the index is below the length").into()
            }
            Layout::Large(set) => set.0.nth(index)[..].into(),
        }
    }

    /// Visits about `count` members, or all of a packed set. Returns the next cursor, or zero.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Element<'a>)) -> u64 {
        let Form::Large(set) = self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        set.0.scan(cursor, count, |member| visit(member[..].into()))
    }

    pub(super) fn is_packed_integers(self) -> bool {
        matches!(self.layout(), Layout::Integers(_))
    }

    fn layout(self) -> Layout<'a> {
        match self.0 {
            Form::Large(set) => Layout::Large(set),
            Form::Packed([]) => Layout::Integers(Integers { bytes: &[], width: 2 }),
            Form::Packed([sequence @ .., SEQUENCE]) => Layout::Sequence(sequence),
            Form::Packed([bytes @ .., width]) => {
                Layout::Integers(Integers { bytes, width: (*width).into() })
            }
        }
    }
}

impl Editor<'_, Set> {
    /// Returns whether the member is new.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        self.insert_if(Presence::Possible, member)
    }

    /// Like [`insert`](Self::insert).
    pub(crate) fn insert_if(&mut self, presence: Presence, member: &[u8]) -> bool {
        if let Form::Large(set) = self.untouched_form() {
            let is_new = set.0.update_or_insert(member, |_| (), || member.into());
            self.has_changed |= is_new;
            return is_new;
        }
        let (view, limits) = (self.view(), self.limits);
        if presence == Presence::Possible && view.contains(member) {
            return false;
        }
        let admits = |member: &[u8]| limits.set.admits(view.len() + 1, &[member]);
        match (view.layout(), parse_i64(member)) {
            (Layout::Integers(integers), Some(new)) if integers.len() < limits.integers => {
                let old_width = integers.width;
                let width = packed::integer_width(new).next_power_of_two().max(old_width);
                let at = integers.search(new).expect_err("it is new") * width;
                self.change_packed(width as u8, |bytes| {
                    widen(bytes, old_width, width);
                    bytes.open_gap(at..at, width).copy_from_slice(&new.to_le_bytes()[..width]);
                });
            }
            (Layout::Integers(_), None) if admits(member) && view.iter().all(|it| admits(&it)) => {
                let mut sequence = Vec::new();
                view.iter().for_each(|it| packed::append(&mut sequence, &[Token::of(&it)]));
                self.change_packed(SEQUENCE, |bytes| {
                    bytes.assign(&sequence);
                    packed::append(bytes, &[Token::of(member)]);
                });
            }
            (Layout::Sequence(_), _) if admits(member) => {
                self.change_packed(SEQUENCE, |bytes| packed::append(bytes, &[Token::of(member)]));
            }
            _ => {
                self.enlarge(Set(view.iter().map(|member| member[..].into()).collect()));
                return self.insert(member);
            }
        }
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        if let Form::Large(set) = self.untouched_form() {
            let removed = set.0.remove(member).is_some();
            self.has_changed |= removed;
            return removed;
        }
        match self.view().layout() {
            Layout::Integers(integers @ Integers { width, .. }) => {
                let Some(Ok(at)) = parse_i64(member).map(|it| integers.search(it)) else {
                    return false;
                };
                self.change_packed(width as u8, |it| {
                    _ = it.open_gap(at * width..(at + 1) * width, 0)
                });
            }
            Layout::Sequence(sequence) => {
                let Some(old) = packed::find(sequence, member, 1).map(|it| it.run()) else {
                    return false;
                };
                self.change_packed(SEQUENCE, |sequence| packed::splice(sequence, old, &[]));
            }
            Layout::Large(_) => unreachable!("handled above"),
        }
        true
    }

    /// Removes and returns item `index` of [`View::iter`]. Other members may change their indices.
    pub fn take(&mut self, index: usize) -> Box<[u8]> {
        if let Form::Large(set) = self.form() {
            return set.0.remove_nth(index);
        }
        let member = Box::from(&*self.view().nth(index));
        self.remove(&member);
        member
    }

    /// Lets `change` at a packed set without its last byte, which becomes `layout`.
    fn change_packed(&mut self, layout: u8, change: impl FnOnce(&mut Draft<'_, '_>)) {
        let Form::Packed(mut bytes) = self.form() else { unreachable!("the set is packed") };
        bytes.set_size(bytes.len().saturating_sub(1));
        change(&mut bytes);
        let end = bytes.len();
        bytes.open_gap(end..end, 1)[0] = layout;
    }
}

/// Gives integers of one width another, which is no less.
fn widen(bytes: &mut impl Buffer, from: usize, to: usize) {
    if from == to {
        return;
    }
    let count = bytes.len() / from;
    bytes.set_size(count * to);
    for at in (0..count).rev() {
        let integer = packed::read_integer(&bytes[at * from..][..from]);
        bytes[at * to..][..to].copy_from_slice(&integer.to_le_bytes()[..to]);
    }
}

impl Integers<'_> {
    fn len(self) -> usize {
        self.bytes.len() / self.width
    }

    fn at(self, index: usize) -> i64 {
        packed::read_integer(&self.bytes[index * self.width..][..self.width])
    }

    fn search(self, wanted: i64) -> Result<usize, usize> {
        let order = |bytes: &[u8]| packed::read_integer(bytes).cmp(&wanted);
        match self.width {
            2 => self.bytes.as_chunks::<2>().0.binary_search_by(|it| order(it)),
            4 => self.bytes.as_chunks::<4>().0.binary_search_by(|it| order(it)),
            _ => self.bytes.as_chunks::<8>().0.binary_search_by(|it| order(it)),
        }
    }
}

impl Weighed for Set {
    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    fn into_debris(self) -> Debris {
        self.0.into_debris()
    }
}

impl Item for Box<[u8]> {
    fn key(&self) -> &[u8] {
        self
    }

    fn heap_bytes(&self) -> usize {
        allocated(self.len())
    }
}
