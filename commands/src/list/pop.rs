//! Taking elements from either end.

use slotwise_protocol::Reply;
use slotwise_storage::{Editor, End, Event, Kind, List};

use super::spec;
use crate::Arity::AtLeast;
use crate::multi_pop::{self, Side, pop_one_or_wait};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Categories, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LPOP, RPOP, LMPOP, BLPOP, BRPOP, BLMPOP];

const fn pop_spec(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE)];
    spec(name, AtLeast(2), handler).flagged(flags!(WRITE | FAST)).keyed(KEY)
}

const LPOP: Spec = pop_spec("lpop", |call, reply| pop(call, End::Head, reply))
    .about("Takes elements from the head of a list.")
    .usage("<key> [<count:int>]")
    .since("1.0.0")
    .complexity("O(count)");

const RPOP: Spec = pop_spec("rpop", |call, reply| pop(call, End::Tail, reply))
    .about("Takes elements from the tail of a list.")
    .usage("<key> [<count:int>]")
    .since("1.0.0")
    .complexity("O(count)");

fn pop(call: &mut Call<'_>, end: End, reply: &mut Reply<'_>) -> Outcome {
    let count = match call.args.len() {
        2 => None,
        3 => Some(call.count_at(2)?),
        _ => return Err(CommandError::WrongArity(call.spec.name)),
    };
    call.edit::<List, _>(call.key(), end.pop_event(), |list| match (count, list.view().len()) {
        (None, _) => pop_one(list, end, reply),
        (Some(_), 0) => reply.null_array(),
        (Some(count), len) => pop_into_array(list, end, count.min(len), reply),
    })
}

const LMPOP: Spec = multi_pop::counted::<End>("lmpop")
    .about("Takes elements from the first of several lists that has any.")
    .within(Categories::LIST)
    .usage("<numkeys:int> <key> [<key> ...] (LEFT | RIGHT) [COUNT <count:int>]")
    .since("7.0.0")
    .complexity("O(K+count) for K keys");

const BLMPOP: Spec = multi_pop::counted_and_blocking::<End>("blmpop")
    .about("Takes elements from the first of several lists that has any, or waits for some.")
    .within(Categories::LIST)
    .usage("<timeout:double> <numkeys:int> <key> [<key> ...] (LEFT | RIGHT) [COUNT <count:int>]")
    .since("7.0.0")
    .complexity("O(K+count) for K keys");

const BLPOP: Spec =
    multi_pop::blocking("blpop", |call, reply| pop_one_or_wait(End::Head, call, reply))
        .about("Takes the head of the first of several lists that has one, or waits for one.")
        .within(Categories::LIST)
        .usage("<key> [<key> ...] <timeout:double>")
        .since("2.0.0")
        .complexity("O(N) for N keys");

const BRPOP: Spec =
    multi_pop::blocking("brpop", |call, reply| pop_one_or_wait(End::Tail, call, reply))
        .about("Takes the tail of the first of several lists that has one, or waits for one.")
        .within(Categories::LIST)
        .usage("<key> [<key> ...] <timeout:double>")
        .since("2.0.0")
        .complexity("O(N) for N keys");

impl Side for End {
    type Collection = List;
    const KIND: Kind = Kind::List;

    fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"left" => Some(Self::Head),
            b"right" => Some(Self::Tail),
            _ => None,
        }
    }

    fn pop_command(self) -> &'static [u8] {
        if self == Self::Head { b"LPOP" } else { b"RPOP" }
    }

    fn pop_event(self) -> Event {
        Event::list(if self == Self::Head { "lpop" } else { "rpop" })
    }

    fn pop_with_key(
        self,
        list: &mut Editor<'_, List>,
        key: &[u8],
        count: Option<usize>,
        reply: &mut Reply<'_>,
    ) -> usize {
        let taken @ 1.. = count.unwrap_or(1).min(list.view().len()) else { return 0 };
        reply.array(2);
        reply.bulk(key);
        match count {
            Some(_) => pop_into_array(list, self, taken, reply),
            None => pop_one(list, self, reply),
        }
        taken
    }
}

fn pop_one(list: &mut Editor<'_, List>, end: End, reply: &mut Reply<'_>) {
    reply.bulk_or_null(list.view().peek(end));
    list.pop(end);
}

fn pop_into_array(list: &mut Editor<'_, List>, end: End, count: usize, reply: &mut Reply<'_>) {
    let indices = end.indices(count, list.view().len());
    reply.array(count);
    end.walk(list.view().range(indices.clone())).for_each(|element| reply.bulk(element));
    list.remove_range(indices);
}
