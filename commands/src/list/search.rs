//! LPOS, which finds elements by their value.

use slotwise_protocol::{Args, Reply};
use slotwise_storage::{End, List};

use super::{counted_from_an_end, spec, zero_as_unlimited};
use crate::Arity::AtLeast;
use crate::options::{Options, at_least};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LPOS];

const LPOS: Spec = spec("lpos", AtLeast(3), positions)
    .about("Finds the positions at which a list holds a value.")
    .flagged(flags!(READONLY))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <element> [RANK <rank:int>] [COUNT <num-matches:int>] [MAXLEN <len:int>]")
    .since("6.0.6")
    .complexity("O(N) for N elements in the list");

struct Search {
    from: End,
    skipped_matches: usize,
    /// With a count, the reply is an array.
    count: Option<usize>,
    within: usize,
}

fn positions(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let Search { from, skipped_matches, count, within } = Search::parse(call.args)?;
    let list = call.keyspace.read_as::<List>(call.key())?;
    let mut matches = list.find(call.args.at(2), from, within).skip(skipped_matches);
    if let Some(count) = count {
        let indices: Vec<_> = matches.take(count).collect();
        reply.array(indices.len());
        indices.into_iter().for_each(|index| reply.integer(index));
    } else if let Some(index) = matches.next() {
        reply.integer(index);
    } else {
        reply.null();
    }
    Ok(())
}

impl Search {
    fn parse(args: Args<'_>) -> Result<Self, CommandError> {
        let limit = |value, complaint| at_least(0, value, complaint).map(zero_as_unlimited);
        let mut search =
            Self { from: End::Head, skipped_matches: 0, count: None, within: usize::MAX };
        let mut options = Options::starting_at(3, args);
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"rank" => (search.from, search.skipped_matches) = rank(options.integer()?)?,
                b"count" => {
                    search.count = Some(limit(options.value()?, "COUNT can't be negative")?)
                }
                b"maxlen" => search.within = limit(options.value()?, "MAXLEN can't be negative")?,
                _ => return Err(CommandError::Syntax),
            }
        }
        Ok(search)
    }
}

/// The end to search from, and how many matches to pass over.
fn rank(number: i64) -> Result<(End, usize), CommandError> {
    match counted_from_an_end(number) {
        _ if number == i64::MIN => Err(CommandError::other(format!(
            "value is out of range, value must between -{0} and {0}",
            i64::MAX
        ))),
        (_, 0) => Err(CommandError::other(
            "RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
             or use negative to start from the end of the list",
        )),
        (from, rank) => Ok((from, rank - 1)),
    }
}
