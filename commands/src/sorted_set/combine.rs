//! Commands that combine several sets.

use slotwise_protocol::{Args, Reply, double};
use slotwise_storage::{Event, Kind, SortedSet, Stored};

use super::algebra::Operation::{self, Difference, Intersection, Union};
use super::algebra::{Aggregate, Input, intersection};
use super::layout::Layout;
use super::spec;
use crate::Arity::AtLeast;
use crate::options::{Keyword, Options, at_least};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[ZUNION, ZINTER, ZDIFF, ZINTERCARD, ZUNIONSTORE, ZINTERSTORE, ZDIFFSTORE];

const fn reading(name: &'static str, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::counted_at(1, KeyFlags::READ)];
    spec(name, AtLeast(3), handler).flagged(flags!(READONLY)).keyed(KEYS)
}

const ZUNION: Spec = reading("zunion", |call, reply| list(Union, call, reply))
    .about("Returns the members that are in any of several sets.")
    .usage(
        "<numkeys:int> <key> [<key> ...] [WEIGHTS <weight:int> [<weight:int> ...]] \
         [AGGREGATE (SUM | MIN | MAX)] [WITHSCORES]",
    )
    .since("6.2.0")
    .complexity("O(N + M log M) for N members in all the sets and M in the result");

const ZINTER: Spec = reading("zinter", |call, reply| list(Intersection, call, reply))
    .about("Returns the members that are in all of several sets.")
    .usage(
        "<numkeys:int> <key> [<key> ...] [WEIGHTS <weight:int> [<weight:int> ...]] \
         [AGGREGATE (SUM | MIN | MAX)] [WITHSCORES]",
    )
    .since("6.2.0")
    .complexity("O(K*N + M log M) for K sets, N members in the smallest and M in the result");

const ZDIFF: Spec = reading("zdiff", |call, reply| list(Difference, call, reply))
    .about("Returns the members that are only in the first of several sets.")
    .usage("<numkeys:int> <key> [<key> ...] [WITHSCORES]")
    .since("6.2.0")
    .complexity("O(N + M log M) for N members in all the sets and M in the result");

fn list(operation: Operation, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mut request = Request::read(operation, Output::List, call)?;
    let layout = if request.with_scores { Layout::with_scores(reply) } else { Layout::MembersOnly };
    layout.write(operation.apply(&mut request.inputs, request.aggregate).into_iter(), reply);
    Ok(())
}

const ZINTERCARD: Spec = reading("zintercard", count)
    .about("Counts the members that are in all of several sets.")
    .usage("<numkeys:int> <key> [<key> ...] [LIMIT <limit:int>]")
    .since("7.0.0")
    .complexity("O(K*N) for K sets, of which the smallest has N members");

fn count(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mut request = Request::read(Intersection, Output::Count, call)?;
    let limit = if request.limit == 0 { usize::MAX } else { request.limit };
    reply.integer(intersection(&mut request.inputs, request.aggregate).take(limit).count());
    Ok(())
}

const fn storing(name: &'static str, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] =
        &[KeySpec::at(1, KeyFlags::OVERWRITE), KeySpec::counted_at(2, KeyFlags::READ)];
    spec(name, AtLeast(4), handler).flagged(flags!(WRITE | DENYOOM)).keyed(KEYS)
}

const ZUNIONSTORE: Spec = storing("zunionstore", |call, reply| store(Union, call, reply))
    .about("Stores the members that are in any of several sets.")
    .usage(
        "<destination:key> <numkeys:int> <key> [<key> ...] \
         [WEIGHTS <weight:int> [<weight:int> ...]] [AGGREGATE (SUM | MIN | MAX)]",
    )
    .since("2.0.0")
    .complexity("O(N + M log M) for N members in all the sets and M in the result");

const ZINTERSTORE: Spec = storing("zinterstore", |call, reply| store(Intersection, call, reply))
    .about("Stores the members that are in all of several sets.")
    .usage(
        "<destination:key> <numkeys:int> <key> [<key> ...] \
         [WEIGHTS <weight:int> [<weight:int> ...]] [AGGREGATE (SUM | MIN | MAX)]",
    )
    .since("2.0.0")
    .complexity("O(K*N + M log M) for K sets, N members in the smallest and M in the result");

const ZDIFFSTORE: Spec = storing("zdiffstore", |call, reply| store(Difference, call, reply))
    .about("Stores the members that are only in the first of several sets.")
    .usage("<destination:key> <numkeys:int> <key> [<key> ...]")
    .since("6.2.0")
    .complexity("O(N + M log M) for N members in all the sets and M in the result");

fn store(operation: Operation, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let limits = &call.environment.packing;
    let mut request = Request::read(operation, Output::Store, call)?;
    let members = operation.apply(&mut request.inputs, request.aggregate);
    reply.integer(members.len());
    let result = Stored::<SortedSet>::of_ordered(&members, limits);
    call.keyspace.store_and_notify(call.key(), result.into(), Event::sorted_set(call.spec.name));
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    List,
    Count,
    Store,
}

/// `numkeys key [key ...] [option]...`, with the keys looked up.
struct Request<'a> {
    /// At least one.
    inputs: Vec<Input<'a>>,
    aggregate: Aggregate,
    with_scores: bool,
    /// Zero stands for none.
    limit: usize,
}

impl<'a> Request<'a> {
    /// As in Redis, a key of the wrong type is reported ahead of a bad option.
    fn read(
        operation: Operation,
        output: Output,
        call: &'a mut Call<'_>,
    ) -> Result<Self, CommandError> {
        let first = if output == Output::Store { 3 } else { 2 };
        let Ok(numkeys @ 1..) = usize::try_from(call.integer_at(first - 1)?) else {
            let name = call.spec.name;
            let complaint = format!("at least 1 input key is needed for '{name}' command");
            return Err(CommandError::other(complaint));
        };
        if numkeys > call.args.len() - first {
            return Err(CommandError::Syntax);
        }
        let keys: Vec<_> = (first..first + numkeys).map(|index| call.key_at(index)).collect();
        let values =
            call.keyspace.read_all(&keys, |kind| matches!(kind, Kind::SortedSet | Kind::Set))?;
        let inputs = values.into_iter().map(Input::of).collect::<Result<_, _>>()?;
        let mut request = Self { inputs, aggregate: Aggregate::Sum, with_scores: false, limit: 0 };
        request.read_options(operation, output, first + numkeys, call.args)?;
        Ok(request)
    }

    fn read_options(
        &mut self,
        operation: Operation,
        output: Output,
        first: usize,
        args: Args<'_>,
    ) -> Outcome {
        let merges_scores = operation != Difference && output != Output::Count;
        let mut options = Options::starting_at(first, args);
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"weights" if merges_scores => self.read_weights(&mut options)?,
                b"aggregate" if merges_scores => {
                    self.aggregate = match &*Keyword::of(options.value()?) {
                        b"sum" => Aggregate::Sum,
                        b"min" => Aggregate::Min,
                        b"max" => Aggregate::Max,
                        _ => return Err(CommandError::Syntax),
                    }
                }
                b"withscores" if output == Output::List => self.with_scores = true,
                b"limit" if output == Output::Count => {
                    self.limit = at_least(0, options.value()?, "LIMIT can't be negative")?;
                }
                _ => return Err(CommandError::Syntax),
            }
        }
        Ok(())
    }

    /// A missing weight is reported ahead of a bad one.
    fn read_weights(&mut self, options: &mut Options<'_>) -> Outcome {
        let texts = self.inputs.iter().map(|_| options.value()).collect::<Result<Vec<_>, _>>()?;
        for (input, text) in self.inputs.iter_mut().zip(texts) {
            let weight = double::parse(text);
            input.weight = weight.ok_or(CommandError::other("weight value is not a float"))?;
        }
        Ok(())
    }
}
