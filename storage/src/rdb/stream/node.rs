//! A node of a stream, as the elements of a listpack.
//!
//! ```text
//! node    live count  removed count  name count  name…  0  entry…
//! entry   flags  ms  seq  value…  elements before            with the node's names
//!         flags  ms  seq  count  ( name  value )…  elements before
//! ```
//!
//! `ms` and `seq` are each the difference from those of the node's base.

use std::iter;

use crate::rdb::container::listpack::{self, Elements};
use crate::rdb::{Cause, Container, Malformed};
use crate::stream::{Id, Node};
use crate::value::Token;

const REMOVED: i64 = 1 << 0;
const SHARES_NAMES: i64 = 1 << 1;
/// The flags and the two parts of the ID.
const LEADING_ELEMENTS: usize = 3;

trait Tokens<'t>: Iterator<Item = Token<'t>> + Clone {}

impl<'t, I: Iterator<Item = Token<'t>> + Clone> Tokens<'t> for I {}

/// The size of the listpack of a node that has these names and no entry yet.
pub fn stream_node_bytes<'t>(names: impl Iterator<Item = Token<'t>> + Clone) -> usize {
    listpack::OVERHEAD_BYTES + head(0, names).map(listpack::element_bytes).sum::<usize>()
}

/// What an entry adds to that.
pub fn stream_entry_bytes<'t>(
    base: Id,
    id: Id,
    own_names: Option<impl Iterator<Item = Token<'t>> + Clone>,
    values: impl Iterator<Item = Token<'t>>,
) -> usize {
    let mut bytes = 0;
    spell_entry(base, id, own_names, values, |token| bytes += listpack::element_bytes(token));
    bytes
}

/// Replaces what `out` holds.
pub fn write(out: &mut Vec<u8>, node: &Node) {
    let mut listpack = listpack::Writer::new(out);
    head(node.len(), node.shared_names()).for_each(|token| listpack.push(token));
    for entry in node.entries() {
        let [names, values] = entry.names_and_values();
        let own_names = entry.has_own_names.then_some(names);
        spell_entry(node.base, entry.id, own_names, values, |token| listpack.push(token));
    }
    listpack.finish();
}

fn head<'t>(len: usize, names: impl Tokens<'t>) -> impl Iterator<Item = Token<'t>> {
    [len, 0, names.clone().count()].map(number).into_iter().chain(names).chain([number(0)])
}

fn spell_entry<'t>(
    base: Id,
    id: Id,
    mut own_names: Option<impl Tokens<'t>>,
    values: impl Iterator<Item = Token<'t>>,
    mut push: impl FnMut(Token<'t>),
) {
    let mut count = 0;
    let mut counted = |token| {
        count += 1;
        push(token);
    };
    counted(Token::Integer(if own_names.is_some() { 0 } else { SHARES_NAMES }));
    counted(Token::Integer(id.ms.wrapping_sub(base.ms).cast_signed()));
    counted(Token::Integer(id.seq.wrapping_sub(base.seq).cast_signed()));
    own_names.iter().for_each(|names| counted(number(names.clone().count())));
    for value in values {
        own_names.as_mut().and_then(Iterator::next).into_iter().for_each(&mut counted);
        counted(value);
    }
    push(number(count));
}

fn number(count: usize) -> Token<'static> {
    Token::Integer(count as i64)
}

/// The node may have no entries. Those that it has are in order, from `base` on.
pub fn read(base: Id, bytes: &[u8]) -> Result<Node, Cause> {
    Container::Listpack.walk(bytes, |_| Ok(()))?;
    read_elements(base, &mut Elements::of_checked(bytes)).ok_or(Malformed::StreamNode.into())
}

fn read_elements(base: Id, elements: &mut Elements<'_>) -> Option<Node> {
    let (live, removed, shared) = (count(elements)?, count(elements)?, count(elements)?);
    let mut node = Node::new(base, take(elements, shared)?);
    require(count(elements)? == 0)?;
    let mut floor = Some(base);
    for _ in 0..live.checked_add(removed)? {
        let (unread, flags) = (elements.unread_bytes(), integer(elements)?);
        let ms = base.ms.wrapping_add_signed(integer(elements)?);
        let id = Id { ms, seq: base.seq.wrapping_add_signed(integer(elements)?) };
        let has_own_names = flags & SHARES_NAMES == 0;
        let len = if has_own_names { count(elements)?.checked_mul(2)? } else { shared };
        let fields = take(elements, len)?;
        require(count(elements)? == LEADING_ELEMENTS + usize::from(has_own_names) + len)?;
        if flags & REMOVED != 0 {
            node.push_removed(id, unread - elements.unread_bytes());
            continue;
        }
        require(id >= floor? && len > 0)?;
        floor = id.next();
        if has_own_names {
            node.push(id, Some(fields.clone().step_by(2)), fields.skip(1).step_by(2));
        } else {
            node.push(id, None::<iter::Empty<_>>, fields);
        }
    }
    (elements.next().is_none() && node.len() == live).then_some(node)
}

fn take<'t>(elements: &mut Elements<'t>, len: usize) -> Option<impl Tokens<'t> + use<'t>> {
    let taken = elements.clone().take(len);
    (elements.by_ref().take(len).count() == len).then_some(taken)
}

fn integer(elements: &mut Elements<'_>) -> Option<i64> {
    if let Token::Integer(integer) = elements.next()? { Some(integer) } else { None }
}

fn count(elements: &mut Elements<'_>) -> Option<usize> {
    integer(elements)?.try_into().ok()
}

fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}
