//! Streams and their consumer groups.

mod add;
mod claim;
mod group;
mod ids;
mod info;
mod pending;
mod range;
mod read;
#[cfg(test)]
mod tests;
mod trim;
mod visit;

use slotwise_protocol::Reply;
use slotwise_storage::stream::{Change, Entry, Group, IfMissing};
use slotwise_storage::{Event, Key, Stream};

use crate::error::excerpt;
use crate::spec::KeyFlags;
use crate::{Action, Arity, Call, Categories, CommandError, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[
    add::COMMANDS,
    read::COMMANDS,
    pending::COMMANDS,
    range::COMMANDS,
    trim::COMMANDS,
    claim::COMMANDS,
    group::COMMANDS,
    info::COMMANDS,
];

const GROW: KeyFlags = KeyFlags::RW.union(KeyFlags::INSERT);
const SHRINK: KeyFlags = KeyFlags::RW.union(KeyFlags::DELETE);

const NEW_CONSUMER: Event = Event::stream("xgroup-createconsumer");

/// Most date from the version that brought streams.
const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::STREAM).since("5.0.0")
}

impl Call<'_> {
    /// Counts a hit or a miss.
    fn read_stream(&mut self, key: Key<'_>) -> Result<Option<&Stream>, CommandError> {
        Ok(self.keyspace.read_as::<Stream>(key)?.get())
    }

    /// For a key that this command has found to hold a stream.
    fn stream_again(&mut self, key: Key<'_>) -> &Stream {
        let stream = self.keyspace.peek_as::<Stream>(key).ok().and_then(|view| view.get());
        stream.expect("time stands still during a command")
    }

    /// `None` if the key is missing.
    fn edit_stream<T>(
        &mut self,
        key: Key<'_>,
        edit: impl FnOnce(&mut Stream) -> Result<(T, Change), CommandError>,
    ) -> Result<Option<T>, CommandError> {
        self.keyspace.edit_stream(key, IfMissing::Skip, edit)
    }

    /// The group that the second argument names, of the stream that the first does.
    fn read_group(&mut self) -> Result<&Group, CommandError> {
        let (key, name) = (self.key(), self.args.at(2));
        let group = self.read_stream(key)?.and_then(|stream| stream.group(name));
        group.ok_or_else(|| no_key_or_group(key.bytes, name, ""))
    }
}

fn change_if(has_changed: bool, change: Change) -> Change {
    if has_changed { change } else { Change::Nothing }
}

fn write_entry(entry: Entry<'_>, reply: &mut Reply<'_>) {
    let fields = entry.fields();
    reply.array(2);
    reply.bulk(entry.id.spelled());
    reply.array(2 * fields.len());
    fields.flat_map(<[_; 2]>::from).for_each(|element| reply.bulk(element));
}

/// An array of items that are not counted beforehand.
fn write_all<T>(
    items: impl Iterator<Item = T>,
    reply: &mut Reply<'_>,
    mut write: impl FnMut(T, &mut Reply<'_>),
) {
    let items = Vec::from_iter(items);
    reply.array(items.len());
    items.into_iter().for_each(|item| write(item, reply));
}

/// A count below zero is taken for zero.
fn count_from(number: i64) -> usize {
    number.try_into().unwrap_or(0)
}

fn zero_as_unlimited(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

fn quoted(argument: &[u8]) -> String {
    format!("'{}'", String::from_utf8_lossy(excerpt(argument, usize::MAX)))
}

fn no_such_key() -> CommandError {
    CommandError::other("no such key")
}

fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> CommandError {
    let (key, group) = (quoted(key), quoted(group));
    CommandError::coded(format!("NOGROUP No such key {key} or consumer group {group}{context}"))
}

fn no_group(key: &[u8], group: &[u8]) -> CommandError {
    let (key, group) = (quoted(key), quoted(group));
    CommandError::coded(format!("NOGROUP No such consumer group {group} for key name {key}"))
}

fn subcommand_syntax(call: &Call<'_>) -> CommandError {
    let (name, container) = (quoted(call.args.at(1)), call.args.at(0).to_ascii_uppercase());
    CommandError::other(format!(
        "unknown subcommand or wrong number of arguments for {name}. Try {} HELP.",
        container.escape_ascii()
    ))
}
