//! The string commands.

use slotwise_protocol::Reply;

use crate::{Action, Arity, Call, Flags, Outcome, Spec};

pub const COMMANDS: &[Spec] = &[Spec {
    name: "get",
    arity: Arity::Exactly(2),
    flags: Flags::READONLY.union(Flags::FAST),
    key_at: Some(1),
    action: Action::OnKeys(get),
}];

fn get(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk_or_null(call.keyspace.read(call.key()).map(|entry| entry.value));
    Ok(())
}
