//! Moving an element from one list to another.

use slotwise_protocol::Reply;
use slotwise_storage::{End, List};

use super::{GROW, end_named, spec};
use crate::Arity::Exactly;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LMOVE, RPOPLPUSH];

const KEYS: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE), KeySpec::at(2, GROW)];

const LMOVE: Spec = spec("lmove", Exactly(5), transfer_between_named_ends)
    .about("Moves an element from an end of one list to an end of another.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(KEYS);

fn transfer_between_named_ends(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let end_at = |index| end_named(&Keyword::of(call.args.at(index))).ok_or(CommandError::Syntax);
    transfer(call, end_at(3)?, end_at(4)?, reply)
}

const RPOPLPUSH: Spec =
    spec("rpoplpush", Exactly(3), |call, reply| transfer(call, End::Tail, End::Head, reply))
        .about("Moves an element from the tail of one list to the head of another.")
        .flagged(flags!(WRITE | DENYOOM))
        .keyed(KEYS);

fn transfer(call: &mut Call<'_>, from: End, to: End, reply: &mut Reply<'_>) -> Outcome {
    let (source, destination) = (call.key(), call.key_at(2));
    let element = call.keyspace.peek_as::<List>(source)?.peek(from).map(|it| it.to_vec());
    if let Some(element) = &element {
        // The push comes first, so a destination of another type costs the source nothing, and a
        // list that is rotated is never empty, which would end its lifetime.
        call.edit::<List, _>(destination, |list| list.push(to, element))?;
        call.edit::<List, _>(source, |list| list.pop(from))?;
    }
    reply.bulk_or_null(element);
    Ok(())
}
