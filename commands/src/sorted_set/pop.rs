//! Commands that take the lowest or highest members.

use slotwise_protocol::Reply;
use slotwise_storage::{Editor, Event, Kind, SortedSet};

use super::Order::{self, Ascending, Descending};
use super::layout::Layout;
use super::spec;
use crate::Arity::AtLeast;
use crate::multi_pop::{self, Side, pop_one_or_wait};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Categories, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[ZPOPMIN, ZPOPMAX, ZMPOP, BZPOPMIN, BZPOPMAX, BZMPOP];

const fn popper(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE)];
    spec(name, AtLeast(2), handler).flagged(flags!(WRITE | FAST)).keyed(KEY)
}

const ZPOPMIN: Spec = popper("zpopmin", |call, reply| pop(Ascending, call, reply))
    .about("Removes and returns the members with the lowest scores.")
    .usage("<key> [<count:int>]")
    .since("5.0.0")
    .complexity("O(count * log N) for N members");

const ZPOPMAX: Spec = popper("zpopmax", |call, reply| pop(Descending, call, reply))
    .about("Removes and returns the members with the highest scores.")
    .usage("<key> [<count:int>]")
    .since("5.0.0")
    .complexity("O(count * log N) for N members");

fn pop(order: Order, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (count, layout) = match call.args.len() {
        2 => (1, Layout::Flat),
        3 => (call.count_at(2)?, Layout::with_scores(reply)),
        _ => return Err(CommandError::Syntax),
    };
    call.edit(call.key(), order.pop_event(), |set| _ = take(set, order, count, layout, reply))
}

const ZMPOP: Spec = multi_pop::counted::<Order>("zmpop")
    .within(Categories::SORTEDSET)
    .about("Pops the lowest or highest members of the first sorted set that has any.")
    .usage("<numkeys:int> <key> [<key> ...] (MIN | MAX) [COUNT <count:int>]")
    .since("7.0.0")
    .complexity("O(K + count * log N) for K keys and N members");

const BZMPOP: Spec = multi_pop::counted_and_blocking::<Order>("bzmpop")
    .within(Categories::SORTEDSET)
    .about("Pops the lowest or highest members of the first sorted set that has any, or waits.")
    .usage("<timeout:double> <numkeys:int> <key> [<key> ...] (MIN | MAX) [COUNT <count:int>]")
    .since("7.0.0")
    .complexity("O(K + count * log N) for K keys and N members");

const fn blocking(name: &'static str, handler: Handler) -> Spec {
    multi_pop::blocking(name, handler).flagged(flags!(FAST)).within(Categories::SORTEDSET)
}

const BZPOPMIN: Spec = blocking("bzpopmin", |call, reply| pop_one_or_wait(Ascending, call, reply))
    .about("Pops the lowest member of the first sorted set that has one, or waits for one.")
    .usage("<key> [<key> ...] <timeout:double>")
    .since("5.0.0")
    .complexity("O(K + log N) for K keys and N members");

const BZPOPMAX: Spec = blocking("bzpopmax", |call, reply| pop_one_or_wait(Descending, call, reply))
    .about("Pops the highest member of the first sorted set that has one, or waits for one.")
    .usage("<key> [<key> ...] <timeout:double>")
    .since("5.0.0")
    .complexity("O(K + log N) for K keys and N members");

impl Side for Order {
    type Collection = SortedSet;
    const KIND: Kind = Kind::SortedSet;

    fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"min" => Some(Ascending),
            b"max" => Some(Descending),
            _ => None,
        }
    }

    fn pop_command(self) -> &'static [u8] {
        if self == Ascending { b"ZPOPMIN" } else { b"ZPOPMAX" }
    }

    fn pop_event(self) -> Event {
        Event::sorted_set(if self == Ascending { "zpopmin" } else { "zpopmax" })
    }

    fn pop_with_key(
        self,
        set: &mut Editor<'_, SortedSet>,
        key: &[u8],
        count: Option<usize>,
        reply: &mut Reply<'_>,
    ) -> usize {
        if set.view().is_empty() {
            return 0;
        }
        let (items, layout) =
            if count.is_some() { (2, Layout::Pairs) } else { (3, Layout::Inline) };
        reply.array(items);
        reply.bulk(key);
        take(set, self, count.unwrap_or(1), layout, reply)
    }
}

/// Moves the first `count` members into the reply, and returns how many there were.
fn take(
    set: &mut Editor<'_, SortedSet>,
    order: Order,
    count: usize,
    layout: Layout,
    reply: &mut Reply<'_>,
) -> usize {
    let len = set.view().len();
    let ranks = order.ranks(0..count.min(len), 0..len);
    layout.write(order.walk(set.view(), ranks.clone()), reply);
    set.remove_range(ranks.clone());
    ranks.len()
}
