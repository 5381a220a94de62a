//! Taking elements from either end.

use slotwise_protocol::Reply;
use slotwise_storage::{Editor, End, List};

use super::{end_named, spec};
use crate::Arity::AtLeast;
use crate::multi_pop::{self, MultiPop};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LPOP, RPOP, LMPOP];

const fn pop_spec(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE)];
    spec(name, AtLeast(2), handler).flagged(flags!(WRITE | FAST)).keyed(KEY)
}

const LPOP: Spec = pop_spec("lpop", |call, reply| pop(call, End::Head, reply))
    .about("Takes elements from the head of a list.");

const RPOP: Spec = pop_spec("rpop", |call, reply| pop(call, End::Tail, reply))
    .about("Takes elements from the tail of a list.");

fn pop(call: &mut Call<'_>, end: End, reply: &mut Reply<'_>) -> Outcome {
    let count = match call.args.len() {
        2 => None,
        3 => Some(call.count_at(2)?),
        _ => return Err(CommandError::WrongArity(call.spec.name)),
    };
    call.edit::<List, _>(call.key(), |list| match (count, list.view().len()) {
        (None, _) => {
            reply.bulk_or_null(list.view().peek(end));
            list.pop(end);
        }
        (Some(_), 0) => reply.null_array(),
        (Some(count), len) => pop_into_array(list, end, count.min(len), reply),
    })
}

const LMPOP: Spec = spec("lmpop", AtLeast(4), pop_from_first)
    .about("Takes elements from the first of several lists that has any.")
    .flagged(flags!(WRITE))
    .keyed(multi_pop::KEYS);

fn pop_from_first(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let MultiPop { keys, side: end, count } = MultiPop::parse(call.args, end_named)?;
    for index in keys {
        let key = call.key_at(index);
        let popped = call.edit::<List, _>(key, |list| {
            let count = count.min(list.view().len());
            if count > 0 {
                reply.array(2);
                reply.bulk(key.bytes);
                pop_into_array(list, end, count, reply);
            }
            count
        })?;
        if popped > 0 {
            let name = if end == End::Head { b"LPOP" } else { b"RPOP" };
            call.keyspace.log_as(&[name, key.bytes, itoa::Buffer::new().format(popped).as_bytes()]);
            return Ok(());
        }
    }
    reply.null_array();
    Ok(())
}

fn pop_into_array(list: &mut Editor<'_, List>, end: End, count: usize, reply: &mut Reply<'_>) {
    let indices = end.indices(count, list.view().len());
    reply.array(count);
    end.walk(list.view().range(indices.clone())).for_each(|element| reply.bulk(element));
    list.remove_range(indices);
}
