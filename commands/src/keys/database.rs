//! Commands that see, empty or swap a whole database.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Reply, glob};
use slotwise_storage::{Cursor, Release};

use super::spec;
use crate::Action::OnKeyspace;
use crate::Arity::{AtLeast, Exactly};
use crate::options::Options;
use crate::scan::Scan;
use crate::spec::{Tip, flags};
use crate::{Call, Categories, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[SCAN, KEYS, RANDOMKEY, DBSIZE, FLUSHDB, FLUSHALL, SWAPDB];

const SCAN: Spec = spec("scan", AtLeast(2), OnKeyspace(scan))
    .about("Lists the keys, a few with each call.")
    .flagged(Flags::READONLY)
    .tips(&[Tip::OUTPUT_VARIES, Tip::SPECIAL_REQUEST, Tip::SPECIAL_RESPONSE])
    .usage("<cursor:int> [MATCH <pattern:pattern>] [COUNT <count:int>] [TYPE <type>]")
    .since("2.8.0")
    .complexity("O(count) for each call");

fn scan(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (scan, wanted_type) = Scan::of_keys(call.args)?;
    let (keyspace, mut keys) = (&mut call.keyspace, Vec::new());
    let next = keyspace.scan(Cursor(scan.cursor), scan.count, |entry| {
        if scan.matches(entry.key) {
            keys.push(entry.key.to_vec());
        }
    });
    if let Some(wanted) = wanted_type {
        // Looking at a key's type counts as a hit, as it does for TYPE.
        keys.retain(|key| {
            keyspace
                .inspect(keyspace.key(key))
                .is_some_and(|entry| *entry.value.kind().name().as_bytes() == *wanted)
        });
    }
    Scan::begin_reply(next.0, reply);
    reply.bulks(keys);
    Ok(())
}

const KEYS: Spec = spec("keys", Exactly(2), OnKeyspace(matching_keys))
    .about("Lists every key that matches a pattern.")
    .flagged(Flags::READONLY)
    .within(Categories::DANGEROUS)
    .tips(&[Tip::TO_ALL_SHARDS, Tip::ORDER_VARIES])
    .usage("<pattern:pattern>")
    .since("1.0.0")
    .complexity("O(N) for N keys in the database");

fn matching_keys(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (pattern, keys) = (call.args.at(1), call.keyspace.entries().map(|entry| entry.key));
    reply.bulks(keys.filter(|key| glob::matches(pattern, key)).collect::<Vec<_>>());
    Ok(())
}

const RANDOMKEY: Spec = spec("randomkey", Exactly(1), OnKeyspace(random_key))
    .about("Picks a key at random.")
    .flagged(Flags::READONLY)
    .tips(&[Tip::TO_ALL_SHARDS, Tip::SPECIAL_RESPONSE, Tip::OUTPUT_VARIES])
    .since("1.0.0")
    .complexity("O(N) for N pages of entries");

fn random_key(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk_or_null(call.keyspace.random_key(call.rng));
    Ok(())
}

const DBSIZE: Spec = spec("dbsize", Exactly(1), OnKeyspace(size))
    .about("Counts the keys.")
    .flagged(flags!(READONLY | FAST))
    .tips(&[Tip::TO_ALL_SHARDS, Tip::TAKE_SUM])
    .since("1.0.0")
    .complexity("O(1) for each shard");

fn size(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.keyspace.key_count());
    Ok(())
}

const FLUSHDB: Spec = spec("flushdb", AtLeast(1), OnKeyspace(flush_database))
    .about("Removes every key of the selected database.")
    .flagged(Flags::WRITE)
    .within(Categories::DANGEROUS)
    .tips(&[Tip::TO_ALL_SHARDS, Tip::ALL_MUST_SUCCEED])
    .usage("[ASYNC | SYNC]")
    .since("1.0.0")
    .complexity("O(N) for N keys in the database");

fn flush_database(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    call.keyspace.flush_database(release(call)?);
    reply.ok();
    Ok(())
}

const FLUSHALL: Spec = Spec { name: "flushall", action: OnKeyspace(flush_all), ..FLUSHDB }
    .about("Removes every key of every database.")
    .complexity("O(N) for N keys in all databases");

fn flush_all(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    call.keyspace.flush_all(release(call)?);
    reply.ok();
    Ok(())
}

fn release(call: &Call<'_>) -> Result<Release, CommandError> {
    let mut options = Options::starting_at(1, call.args);
    match (options.keyword().as_deref(), options.keyword()) {
        (None, _) => Ok(call.environment.default_release),
        (Some(b"sync"), None) => Ok(Release::Now),
        (Some(b"async"), None) => Ok(Release::Lazily),
        _ => Err(CommandError::Syntax),
    }
}

const SWAPDB: Spec = spec("swapdb", Exactly(3), OnKeyspace(swap))
    .about("Gives each of two databases the keys of the other.")
    .flagged(flags!(WRITE | FAST | MOVES_EVERY_KEY))
    .within(Categories::DANGEROUS)
    .usage("<index1:int> <index2:int>")
    .since("4.0.0")
    .complexity("O(N) for N watched keys");

fn swap(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    if call.environment.cluster_enabled {
        return Err(CommandError::other("SWAPDB is not allowed in cluster mode"));
    }
    let numbers = [call.args.at(1), call.args.at(2)];
    for (number, which) in numbers.into_iter().zip(["first", "second"]) {
        if parse_i64(number).is_none_or(|number| i32::try_from(number).is_err()) {
            return Err(CommandError::other(format!("invalid {which} DB index")));
        }
    }
    let [first, second] = numbers.map(|number| call.environment.database(number));
    call.keyspace.swap_databases([first?, second?]);
    reply.ok();
    Ok(())
}
