//! Commands that take a value, with its expiry, to another name or another database.

use slotwise_protocol::Reply;
use slotwise_storage::{DbIndex, Event, Key};

use super::spec;
use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[RENAME, RENAMENX, COPY, MOVE];

/// What to do if the destination exists.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IfTaken {
    Replace,
    Refuse,
}

const RENAME: Spec = spec("rename", Exactly(3), OnKeys(rename))
    .about("Gives a key a new name, replacing any key that has it.")
    .flagged(Flags::WRITE)
    .keyed(&[KeySpec::at(1, KeyFlags::TAKE), KeySpec::at(2, KeyFlags::OVERWRITE)])
    .usage("<key> <newkey:key>")
    .since("1.0.0")
    .complexity("O(1)");

fn rename(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    try_rename(call, IfTaken::Replace)?;
    reply.ok();
    Ok(())
}

const RENAMENX: Spec = spec("renamenx", Exactly(3), OnKeys(rename_if_free))
    .about("Gives a key a new name, unless a key has it.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::TAKE), KeySpec::at(2, KeyFlags::CREATE)])
    .usage("<key> <newkey:key>")
    .since("1.0.0")
    .complexity("O(1)");

fn rename_if_free(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(u8::from(try_rename(call, IfTaken::Refuse)?));
    Ok(())
}

fn try_rename(call: &mut Call<'_>, if_taken: IfTaken) -> Result<bool, CommandError> {
    let (from, db, to) = (call.key(), call.keyspace.scope().db, call.key_at(2));
    call.keyspace.peek(from).ok_or(CommandError::other("no such key"))?;
    let is_renamed = from.bytes != to.bytes && make_room(call, db, to, if_taken);
    if is_renamed {
        call.keyspace.rename(from, db, to);
        call.keyspace.notify(Event::generic("rename_from"), from);
        call.keyspace.notify(Event::generic("rename_to"), to);
    }
    Ok(is_renamed)
}

const COPY: Spec = spec("copy", AtLeast(3), OnKeys(copy))
    .about("Makes a second key with the same value and expiry.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::READ), KeySpec::at(2, KeyFlags::OVERWRITE)])
    .usage("<source:key> <destination:key> [DB <destination-db:int>] [REPLACE]")
    .since("6.2.0")
    .complexity("O(N) for a value of size N");

fn copy(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (mut db, mut if_taken) = (call.keyspace.scope().db, IfTaken::Refuse);
    let mut options = Options::starting_at(3, call.args);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"replace" => if_taken = IfTaken::Replace,
            b"db" => db = call.environment.database(options.value()?)?,
            _ => return Err(CommandError::Syntax),
        }
    }
    if call.environment.cluster_enabled && db != DbIndex::FIRST {
        return Err(CommandError::other(
            "Copying to another database is not allowed in cluster mode",
        ));
    }
    let to = call.key_at(2);
    require_distinct(call, db, to)?;
    let is_copied = call.keyspace.read(call.key()).is_some() && make_room(call, db, to, if_taken);
    if is_copied {
        call.keyspace.copy(call.key(), db, to);
        call.keyspace.in_database(db, |keyspace| keyspace.notify(Event::generic("copy_to"), to));
    }
    reply.integer(u8::from(is_copied));
    Ok(())
}

const MOVE: Spec = spec("move", Exactly(3), OnKeys(move_key))
    .about("Takes a key to another database, unless it exists there.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)])
    .usage("<key> <db:int>")
    .since("1.0.0")
    .complexity("O(1)");

fn move_key(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    if call.environment.cluster_enabled {
        return Err(CommandError::other("MOVE is not allowed in cluster mode"));
    }
    let (key, db) = (call.key(), call.environment.database(call.args.at(2))?);
    require_distinct(call, db, key)?;
    let is_moved = call.keyspace.peek(key).is_some() && make_room(call, db, key, IfTaken::Refuse);
    if is_moved {
        call.keyspace.rename(key, db, key);
        call.keyspace.notify(Event::generic("move_from"), key);
        call.keyspace.in_database(db, |keyspace| keyspace.notify(Event::generic("move_to"), key));
    }
    reply.integer(u8::from(is_moved));
    Ok(())
}

fn require_distinct(call: &Call<'_>, db: DbIndex, to: Key<'_>) -> Outcome {
    if db == call.keyspace.scope().db && to.bytes == call.args.at(1) {
        return Err(CommandError::other("source and destination objects are the same"));
    }
    Ok(())
}

/// Returns whether `to` is free now. One that is replaced goes first, so its successor is `new`.
fn make_room(call: &mut Call<'_>, db: DbIndex, to: Key<'_>, if_taken: IfTaken) -> bool {
    call.keyspace.in_database(db, |keyspace| match if_taken {
        IfTaken::Refuse => keyspace.peek(to).is_none(),
        IfTaken::Replace => {
            keyspace.remove(to);
            true
        }
    })
}
