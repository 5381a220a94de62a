//! MIGRATE, whose keys are in one of two places.

use slotwise_protocol::Args;

use crate::Arity::AtLeast;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Action, Categories, NodeCommand, Spec};

const SINGLE_KEY: KeySpec = KeySpec::at(3, KeyFlags::TAKE);
const FIRST_OPTION: usize = 6;

pub(super) const COMMANDS: &[Spec] =
    &[Spec::new("migrate", AtLeast(6), Action::Node(NodeCommand::Migrate))
        .about("Hands keys over to another server.")
        .flagged(flags!(WRITE | MOVABLEKEYS))
        .within(Categories::KEYSPACE.union(Categories::DANGEROUS))
        .tips(&[Tip::OUTPUT_VARIES])
        .keyed(&[
            SINGLE_KEY,
            KeySpec::all_after("KEYS", KeyFlags::TAKE.union(KeyFlags::INCOMPLETE)),
        ])
        .refined_by(actual_keys)
        .usage(
            "<host> <port:int> (<key> | \"\") <destination-db:int> <timeout:int> [COPY] [REPLACE] \
             [AUTH <password> | AUTH2 <username> <password>] [KEYS <key> [<key> ...]]",
        )
        .since("2.6.0")
        .complexity("O(N) for values of size N")];

/// The declared specs cannot tell the option KEYS from a key or a password spelled the same.
fn actual_keys(args: Args<'_>) -> KeySpec {
    let mut index = FIRST_OPTION;
    while let Some(option) = args.get(index) {
        index += match &*Keyword::of(option) {
            b"keys" if args.at(3).is_empty() => {
                return KeySpec::all_from(index + 1, KeyFlags::TAKE);
            }
            // Both forms at once are an error, which any node may report.
            b"keys" => return KeySpec::all_from(args.len(), KeyFlags::TAKE),
            b"auth" => 2,
            b"auth2" => 3,
            _ => 1,
        };
    }
    SINGLE_KEY
}
