//! PFDEBUG, which shows how a HyperLogLog is stored.

use slotwise_protocol::Reply;
use slotwise_storage::Expiry;

use super::commands::peek;
use super::sparse;
use crate::Arity::Exactly;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Call, Categories, CommandError, Outcome, Spec};

const KEY: usize = 2;

pub(super) const COMMANDS: &[Spec] = &[Spec::new("pfdebug", Exactly(3), Action::OnKeys(debug))
    .about("Shows the encoding or the registers of a HyperLogLog, or makes it dense.")
    .flagged(flags!(WRITE | DENYOOM | ADMIN))
    .within(Categories::HYPERLOGLOG)
    .keyed(&[KeySpec::at(KEY, KeyFlags::RW.union(KeyFlags::ACCESS))])
    .internal()
    .usage("(GETREG | DECODE | ENCODING | TODENSE) <key>")
    .since("2.8.9")
    .complexity("O(N) for N registers")];

fn debug(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (subcommand, key) = (call.args.at(1), call.key_at(KEY));
    let sketch = peek(&mut call.keyspace, key)?;
    let mut sketch = sketch.ok_or(CommandError::other("The specified key does not exist"))?;
    let is_sparse = !sketch.is_dense();
    match &*Keyword::of(subcommand) {
        b"encoding" => reply.status(if is_sparse { "sparse" } else { "dense" }),
        b"decode" if is_sparse => reply.bulk(sparse::spell(sketch.body())),
        b"decode" => return Err(CommandError::other("HLL encoding is not sparse")),
        verb @ (b"getreg" | b"todense") => {
            sketch.make_dense()?;
            if verb == b"getreg" {
                let ranks = sketch.registers()?.0;
                reply.array(ranks.len());
                ranks.into_iter().for_each(|rank| reply.integer(rank));
            } else {
                reply.integer(u8::from(is_sparse));
            }
            if is_sparse {
                let string = sketch.into_string();
                call.keyspace.set(key, &string, Expiry::Unchanged);
            }
        }
        _ => {
            let name = String::from_utf8_lossy(subcommand);
            return Err(CommandError::other(format!("Unknown PFDEBUG subcommand '{name}'")));
        }
    }
    Ok(())
}
