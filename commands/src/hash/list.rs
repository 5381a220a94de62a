//! Commands that list the fields of a hash: all at once, in steps or at random.

use slotwise_protocol::{Protocol, Reply};
use slotwise_storage::Hash;

use super::{read, spec};
use crate::Arity::{AtLeast, Exactly};
use crate::sample::{self, Sample};
use crate::scan::Scan;
use crate::spec::{KeyFlags, KeySpec, Tip};
use crate::{Arity, Call, Flags, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[HGETALL, HKEYS, HVALS, HSCAN, HRANDFIELD];

const fn listing(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    spec(name, arity, handler).flagged(Flags::READONLY).keyed(KEY)
}

const HGETALL: Spec = listing("hgetall", Exactly(2), pairs)
    .about("Lists the fields of a hash with their values.")
    .tips(&[Tip::ORDER_VARIES])
    .usage("<key>")
    .since("2.0.0")
    .complexity("O(N) for N fields in the hash");

fn pairs(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let hash = read(call)?;
    reply.map(hash.len());
    hash.iter().for_each(|(field, value)| {
        reply.bulk(field);
        reply.bulk(value);
    });
    Ok(())
}

const HKEYS: Spec = listing("hkeys", Exactly(2), fields)
    .about("Lists the fields of a hash.")
    .tips(&[Tip::ORDER_VARIES])
    .usage("<key>")
    .since("2.0.0")
    .complexity("O(N) for N fields in the hash");

fn fields(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulks(read(call)?.iter().map(|(field, _)| field));
    Ok(())
}

const HVALS: Spec = listing("hvals", Exactly(2), values)
    .about("Lists the values of a hash.")
    .tips(&[Tip::ORDER_VARIES])
    .usage("<key>")
    .since("2.0.0")
    .complexity("O(N) for N fields in the hash");

fn values(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulks(read(call)?.iter().map(|(_, value)| value));
    Ok(())
}

const HSCAN: Spec = listing("hscan", AtLeast(3), scan)
    .about("Lists the fields of a hash with their values, a few with each call.")
    .tips(&[Tip::OUTPUT_VARIES])
    .usage("<key> <cursor:int> [MATCH <pattern:pattern>] [COUNT <count:int>]")
    .since("2.8.0")
    .complexity("O(count) for each call");

fn scan(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (scan, hash) = Scan::of_collection::<Hash>(call)?;
    let mut found = Vec::new();
    let next = hash.scan(scan.cursor, scan.count, |(field, value)| {
        if scan.matches(&field) {
            found.extend([field, value]);
        }
    });
    Scan::begin_reply(next, reply);
    reply.bulks(found);
    Ok(())
}

const HRANDFIELD: Spec = listing("hrandfield", AtLeast(2), random_fields)
    .about("Picks fields of a hash at random.")
    .tips(&[Tip::OUTPUT_VARIES])
    .usage("<key> [<count:int> [WITHVALUES]]")
    .since("6.2.0")
    .complexity("O(count)");

fn random_fields(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let sample = Sample::parse(call, Some("withvalues"))?;
    let hash = call.keyspace.read_as::<Hash>(call.key())?;
    let field_at = |index| hash.nth(index).0;
    match sample {
        None => reply.bulk_or_null(sample::index(call.rng, hash.len()).map(field_at)),
        Some(sample) if !sample.with_values => {
            reply.bulks(sample.draw(call.rng, hash.len(), field_at, |field| field.len())?);
        }
        Some(sample) => {
            let pair_at = |index| hash.nth(index);
            let pairs = sample.draw(call.rng, hash.len(), pair_at, |it| it.0.len() + it.1.len())?;
            let is_nested = reply.protocol() == Protocol::Resp3;
            reply.array(if is_nested { pairs.len() } else { pairs.len() * 2 });
            for (field, value) in pairs {
                if is_nested {
                    reply.array(2);
                }
                reply.bulk(field);
                reply.bulk(value);
            }
        }
    }
    Ok(())
}
