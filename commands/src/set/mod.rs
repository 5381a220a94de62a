//! The set commands.

mod algebra;
mod random;
mod read;
#[cfg(test)]
mod tests;
mod write;

use slotwise_protocol::Reply;

use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family =
    &[write::COMMANDS, read::COMMANDS, random::COMMANDS, algebra::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::SET)
}

fn reply_with_set(members: impl ExactSizeIterator<Item: AsRef<[u8]>>, reply: &mut Reply<'_>) {
    reply.set(members.len());
    members.for_each(|member| reply.bulk(member));
}
