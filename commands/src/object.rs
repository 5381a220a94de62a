//! OBJECT and MEMORY USAGE: how a key is stored, and how it has been used.

use slotwise_protocol::Reply;
use slotwise_storage::Usage;

use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, Tip};
use crate::{Call, Categories, CommandError, Family, Flags, Handler, Outcome, Spec};

pub(crate) const FAMILY: Family = &[&[OBJECT]];

/// After the container and the subcommand.
const KEY_AT: usize = 2;
const KEY: &[KeySpec] = &[KeySpec::at(KEY_AT, KeyFlags::RO)];

const OBJECT: Spec = help::container("object", &[ENCODING, FREQ, IDLETIME, REFCOUNT, OBJECT_HELP])
    .about("Tells how a key is stored and used, without counting as a use.")
    .since("2.2.3")
    .complexity("That of the subcommand");

const OBJECT_HELP: Spec =
    help::subcommand("object|help").within(Categories::KEYSPACE).since("6.2.0").complexity("O(1)");

const fn question(name: &'static str, handler: Handler) -> Spec {
    Spec::new(name, Exactly(3), OnKeys(handler))
        .flagged(Flags::READONLY)
        .within(Categories::KEYSPACE)
        .tips(&[Tip::OUTPUT_VARIES])
        .keyed(KEY)
        .usage("<key>")
        .since("2.2.3")
        .complexity("O(1)")
}

const ENCODING: Spec = question("object|encoding", encoding)
    .about("Names the form of a value, by its counterpart in Redis.");

fn encoding(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let found = call.keyspace.examine(call.key_at(KEY_AT));
    reply.bulk_or_null(found.map(|(entry, _)| entry.value.encoding()));
    Ok(())
}

const FREQ: Spec = question("object|freq", frequency)
    .about("Gives a key's logarithmic count of uses, under an LFU policy.")
    .since("4.0.0");

fn frequency(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    match call.keyspace.examine(call.key_at(KEY_AT)) {
        None => reply.null(),
        Some((_, Usage::Frequency(count))) => reply.integer(count),
        Some((_, Usage::Idle(_))) => return Err(not_tracked("not selected, access frequency")),
    }
    Ok(())
}

const IDLETIME: Spec = question("object|idletime", idle_time)
    .about("Counts the seconds since a key was last used, under any but an LFU policy.");

fn idle_time(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    match call.keyspace.examine(call.key_at(KEY_AT)) {
        None => reply.null(),
        Some((_, Usage::Idle(idle))) => reply.integer(idle.as_secs()),
        Some((_, Usage::Frequency(_))) => return Err(not_tracked("selected, idle time")),
    }
    Ok(())
}

fn not_tracked(circumstance: &str) -> CommandError {
    CommandError::other(format!(
        "An LFU maxmemory policy is {circumstance} not tracked. Please note that when switching \
         between policies at runtime LRU and LFU data will take some time to adjust."
    ))
}

const REFCOUNT: Spec = question("object|refcount", reference_count)
    .about("Counts the keys that share a value, which is always one.");

fn reference_count(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    match call.keyspace.examine(call.key_at(KEY_AT)) {
        None => reply.null(),
        Some(_) => reply.integer(1),
    }
    Ok(())
}

pub(crate) const MEMORY_USAGE: Spec = Spec::new("memory|usage", AtLeast(3), OnKeys(memory_usage))
    .about("Counts the bytes that a key and its value take. It needs no samples, so it takes none.")
    .flagged(Flags::READONLY)
    .keyed(KEY)
    .usage("<key> [SAMPLES <count:int>]")
    .since("4.0.0")
    .complexity("O(1)");

fn memory_usage(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let mut options = Options::starting_at(KEY_AT + 1, call.args);
    while let Some(keyword) = options.keyword() {
        if &*keyword != b"samples" || options.integer()? < 0 {
            return Err(CommandError::Syntax);
        }
    }
    match call.keyspace.memory_usage(call.key_at(KEY_AT)) {
        None => reply.null(),
        Some(bytes) => reply.integer(bytes),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use slotwise_storage::{EvictionPolicy, EvictionSettings};

    use crate::harness::Node;

    #[test]
    fn a_missing_key_is_nil_whatever_the_policy_and_publishes_no_miss() {
        let mut node = Node::new();
        for command in ["ENCODING", "FREQ", "IDLETIME", "REFCOUNT"] {
            node.check(&format!("OBJECT {command} k => nil"));
            node.check_events(&format!("OBJECT {command} k =>"));
        }
    }

    #[test]
    fn a_value_has_an_encoding_and_one_reference() {
        Node::new().check(
            r#"
            SET k 12          => OK | verbatim
            OBJECT ENCODING k => "int"
            OBJECT REFCOUNT k => 1
            RPUSH l a         => 1 | verbatim
            OBJECT ENCODING l => "listpack"
            "#,
        );
    }

    #[test]
    fn only_a_use_of_the_value_ends_idleness() {
        let mut node = Node::new();
        node.run("SET k v");
        for (command, idle) in [
            ("OBJECT ENCODING k", 10),
            ("MEMORY USAGE k", 20),
            ("EXISTS k", 30),
            ("TYPE k", 40),
            ("TTL k", 50),
            ("RANDOMKEY", 60),
            ("GET k", 0),
            ("TOUCH k", 0),
            ("APPEND k v", 0),
            ("SET k v", 0),
            ("EXPIRE k 1000", 0),
        ] {
            node.scope.now.0 += 10_000;
            node.run(command);
            assert_eq!(node.run("OBJECT IDLETIME k"), idle.to_string(), "after {command}");
        }
        assert!(
            node.run("OBJECT FREQ k").starts_with("ERR An LFU maxmemory policy is not selected")
        );
    }

    #[test]
    fn a_command_is_one_use_of_each_of_its_keys() {
        let (mut node, policy) = (Node::new(), EvictionPolicy::AllKeysLfu);
        node.shard.set_eviction(EvictionSettings {
            policy,
            lfu_log_factor: 0,
            ..Default::default()
        });
        for (command, key, count) in [
            ("INCR n", "n", 5),
            ("INCR n", "n", 6),
            ("SET n 1 XX GET KEEPTTL", "n", 7),
            ("GETEX n EX 100", "n", 8),
            ("RENAME n m", "m", 9),
            ("COPY m n", "n", 5),
            ("RPUSH a 1 2 3", "a", 5),
            ("LMOVE a b LEFT LEFT", "a", 6),
            ("LMOVE a b LEFT LEFT", "b", 6),
        ] {
            node.run(command);
            assert_eq!(node.run(&format!("OBJECT FREQ {key}")), count.to_string(), "{command}");
        }
        assert!(
            node.run("OBJECT IDLETIME a").starts_with("ERR An LFU maxmemory policy is selected")
        );
    }

    #[test]
    fn memory_usage_is_the_cell_and_a_part_of_a_bucket() {
        let mut node = Node::new();
        node.run(&format!("SET {} {}", "k".repeat(16), "v".repeat(32)));
        node.check(
            "
            MEMORY USAGE kkkkkkkkkkkkkkkk           => 63
            MEMORY USAGE kkkkkkkkkkkkkkkk SAMPLES 0 => 63
            MEMORY USAGE missing                    => nil
            MEMORY USAGE missing SAMPLES            => ERR syntax error
            MEMORY USAGE missing SAMPLES -1         => ERR syntax error
            MEMORY USAGE missing SAMPLES x          => ERR value is not an integer or out of range
            MEMORY USAGE missing OTHER 1            => ERR syntax error
            ",
        );
    }

    #[test]
    fn memory_usage_follows_a_large_collection() {
        let mut node = Node::new();
        let empty = node.shard.used_bytes();
        (0..1000).for_each(|n| _ = node.run(&format!("SADD k member{n}")));
        let usage: usize = node.run("MEMORY USAGE k").parse().unwrap();
        assert!(usage > 10_000 && usage.abs_diff(node.shard.used_bytes() - empty) < 500, "{usage}");
    }
}
