//! Adding elements at either end.

use slotwise_protocol::Reply;
use slotwise_storage::{End, List};

use super::{GROW, push_event, spec};
use crate::Arity::AtLeast;
use crate::spec::{KeySpec, flags};
use crate::{Call, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LPUSH, RPUSH, LPUSHX, RPUSHX];

#[derive(Clone, Copy, PartialEq, Eq)]
enum IfMissing {
    Create,
    Skip,
}

const fn push_spec(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, GROW)];
    spec(name, AtLeast(3), handler).flagged(flags!(WRITE | DENYOOM | FAST)).keyed(KEY)
}

const LPUSH: Spec =
    push_spec("lpush", |call, reply| push(call, End::Head, IfMissing::Create, reply))
        .about("Adds elements at the head of a list.")
        .usage("<key> <element> [<element> ...]")
        .since("1.0.0")
        .complexity("O(N) for N elements given");

const RPUSH: Spec =
    push_spec("rpush", |call, reply| push(call, End::Tail, IfMissing::Create, reply))
        .about("Adds elements at the tail of a list.")
        .usage("<key> <element> [<element> ...]")
        .since("1.0.0")
        .complexity("O(N) for N elements given");

const LPUSHX: Spec =
    push_spec("lpushx", |call, reply| push(call, End::Head, IfMissing::Skip, reply))
        .about("Adds elements at the head of a list that exists.")
        .usage("<key> <element> [<element> ...]")
        .since("2.2.0")
        .complexity("O(N) for N elements given");

const RPUSHX: Spec =
    push_spec("rpushx", |call, reply| push(call, End::Tail, IfMissing::Skip, reply))
        .about("Adds elements at the tail of a list that exists.")
        .usage("<key> <element> [<element> ...]")
        .since("2.2.0")
        .complexity("O(N) for N elements given");

fn push(call: &mut Call<'_>, end: End, if_missing: IfMissing, reply: &mut Reply<'_>) -> Outcome {
    let elements = call.args.iter_from(2);
    call.edit::<List, _>(call.key(), push_event(end), |list| {
        if if_missing == IfMissing::Create || !list.view().is_empty() {
            elements.for_each(|element| list.push(end, element));
        }
        reply.integer(list.view().len());
    })
}
