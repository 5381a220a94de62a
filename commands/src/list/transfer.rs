//! Moving an element from one list to another.

use slotwise_protocol::{Args, Reply};
use slotwise_storage::{End, Kind, List};

use super::{GROW, push_event, spec};
use crate::Arity::Exactly;
use crate::deadline::Timeout;
use crate::multi_pop::Side;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Arity, Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LMOVE, RPOPLPUSH, BLMOVE, BRPOPLPUSH];

/// The end to pop, and the end to push.
type Route = [End; 2];

const TAIL_TO_HEAD: Route = [End::Tail, End::Head];

const fn mover(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE), KeySpec::at(2, GROW)];
    spec(name, arity, handler).flagged(flags!(WRITE | DENYOOM | BRIEF)).keyed(KEYS)
}

const LMOVE: Spec =
    mover("lmove", Exactly(5), |call, reply| transfer(named_route(call.args)?, call, reply))
        .about("Moves an element from an end of one list to an end of another.")
        .usage("<source:key> <destination:key> (LEFT | RIGHT) (LEFT | RIGHT)")
        .since("6.2.0")
        .complexity("O(1)");

const RPOPLPUSH: Spec =
    mover("rpoplpush", Exactly(3), |call, reply| transfer(TAIL_TO_HEAD, call, reply))
        .about("Moves an element from the tail of one list to the head of another.")
        .usage("<source:key> <destination:key>")
        .since("1.2.0")
        .complexity("O(1)")
        .deprecated("6.2.0", "LMOVE with RIGHT and LEFT");

fn transfer(route: Route, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk_or_null(move_element(route, call)?);
    Ok(())
}

const BLMOVE: Spec = mover("blmove", Exactly(6), |call, reply| {
    transfer_or_wait(named_route(call.args)?, b"LMOVE", call, reply)
})
.about("Moves an element from an end of one list to an end of another, or waits for one.")
.flagged(flags!(BLOCKING))
.usage("<source:key> <destination:key> (LEFT | RIGHT) (LEFT | RIGHT) <timeout:double>")
.since("6.2.0")
.complexity("O(1)");

const BRPOPLPUSH: Spec = mover("brpoplpush", Exactly(4), |call, reply| {
    transfer_or_wait(TAIL_TO_HEAD, b"RPOPLPUSH", call, reply)
})
.about("Moves an element from the tail of one list to the head of another, or waits for one.")
.flagged(flags!(BLOCKING))
.usage("<source:key> <destination:key> <timeout:double>")
.since("2.2.0")
.complexity("O(1)")
.deprecated("6.2.0", "BLMOVE with RIGHT and LEFT");

/// Logged as `plain_name`, with the same arguments but for the timeout.
fn transfer_or_wait(
    route: Route,
    plain_name: &[u8],
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
) -> Outcome {
    let last = call.args.len() - 1;
    let timeout = Timeout::at(last, call)?;
    let element = move_element(route, call)?;
    if element.is_some() {
        let mut effect: Vec<_> = call.args.iter_from(0).take(last).collect();
        effect[0] = plain_name;
        call.keyspace.log_as(&effect);
    } else {
        *call.wait = Some(timeout.wait_for(Kind::List, 1..2));
    }
    reply.bulk_or_null(element);
    Ok(())
}

fn named_route(args: Args<'_>) -> Result<Route, CommandError> {
    let end_at = |index| End::named(&Keyword::of(args.at(index))).ok_or(CommandError::Syntax);
    Ok([end_at(3)?, end_at(4)?])
}

fn move_element([from, to]: Route, call: &mut Call<'_>) -> Result<Option<Vec<u8>>, CommandError> {
    let (source, destination) = (call.key(), call.key_at(2));
    let element = call.keyspace.peek_as::<List>(source)?.peek(from).map(|it| it.to_vec());
    if let Some(element) = &element {
        // The push comes first, so a destination of another type costs the source nothing, and a
        // list that is rotated is never empty, which would end its lifetime.
        call.edit::<List, _>(destination, push_event(to), |list| list.push(to, element))?;
        call.edit::<List, _>(source, from.pop_event(), |list| list.pop(from))?;
    }
    Ok(element)
}
