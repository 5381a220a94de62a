//! FUNCTION, on a node that holds no libraries.
//!
//! `redis-cli --cluster add-node` copies a cluster's libraries to the new node, and gives up if
//! that node does not know LIST and RESTORE. Test harnesses send FLUSH beside FLUSHALL.

use slotwise_protocol::Reply;
use slotwise_storage::rdb;

use crate::Action::OnKeys;
use crate::Arity::AtLeast;
use crate::introspection::help;
use crate::options::Options;
use crate::spec::flags;
use crate::{Call, CommandError, Family, Outcome, Spec, dump};

pub(crate) const FAMILY: Family =
    &[&[help::container("function", SUBCOMMANDS).about("Deals with function libraries.")]];

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("function|flush", AtLeast(2), OnKeys(flush))
        .usage("[ASYNC|SYNC]")
        .about("Leaves the node without libraries, which it always is.")
        .flagged(flags!(WRITE | NOSCRIPT)),
    Spec::new("function|list", AtLeast(2), OnKeys(list))
        .usage("[LIBRARYNAME <pattern>] [WITHCODE]")
        .about("Lists the libraries, of which this node has none.")
        .flagged(flags!(NOSCRIPT)),
    Spec::new("function|restore", AtLeast(3), OnKeys(restore))
        .usage("<payload> [FLUSH|APPEND|REPLACE]")
        .about("Takes the result of FUNCTION DUMP, unless there is a library in it.")
        .flagged(flags!(WRITE | DENYOOM | NOSCRIPT)),
    help::subcommand("function|help"),
];

fn flush(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mode = Options::starting_at(2, call.args).keyword();
    if call.args.len() > 3 || !matches!(mode.as_deref(), None | Some(b"async" | b"sync")) {
        return Err(CommandError::other("FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    reply.ok();
    Ok(())
}

fn list(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mut options = Options::starting_at(2, call.args);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"withcode" => {}
            b"libraryname" => _ = options.value()?,
            _ => return Err(CommandError::Syntax),
        }
    }
    reply.array(0);
    Ok(())
}

fn restore(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mut options = Options::starting_at(3, call.args);
    let policy = options.keyword();
    let is_known = matches!(policy.as_deref(), None | Some(b"flush" | b"append" | b"replace"));
    if !is_known || options.keyword().is_some() {
        return Err(CommandError::Syntax);
    }
    rdb::check_no_libraries(call.args.at(2)).map_err(dump::refusal)?;
    reply.ok();
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::harness::Node;

    #[test]
    fn only_a_payload_without_libraries_is_taken() {
        Node::new().check(
            r#"
            FUNCTION RESTORE "\x0a\x00\x5d\x9b\x5c\x40\x0f\x7f\xa2\xda" FLUSH => OK
            FUNCTION RESTORE "\x0a\x00\x5d\x9b\x5c\x40\x0f\x7f\xa2\xda" MERGE => ERR syntax error
            FUNCTION RESTORE damaged => ERR DUMP payload version or checksum are wrong
            FUNCTION FLUSH ASYNC => OK
            FUNCTION FLUSH NOW => ERR FUNCTION FLUSH only supports SYNC|ASYNC option
            FUNCTION LIST WITHCODE LIBRARYNAME * => []
            FUNCTION LIST LIBRARYNAME => ERR syntax error
            "#,
        );
    }
}
