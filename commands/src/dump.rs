//! Commands that carry a value from one server to another, as an RDB payload.

use std::time::Duration;

use slotwise_protocol::{Args, Reply, UnixMillis};
use slotwise_storage::rdb::{self, Compression, Decoded, PayloadError};
use slotwise_storage::{Event, ExpiredKeys, Key, OwnedValue, Usage};

use crate::Arity::{AtLeast, Exactly};
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Action, Call, Categories, CommandError, Family, Outcome, Spec};

pub(crate) const FAMILY: Family = &[&[DUMP, RESTORE, RESTORE_ASKING]];

const DUMP: Spec = Spec::new("dump", Exactly(2), Action::OnKeys(dump))
    .about("Returns a value as a payload for RESTORE.")
    .flagged(flags!(READONLY))
    .within(Categories::KEYSPACE)
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key>")
    .since("2.6.0")
    .complexity("O(N) for a value of size N");

fn dump(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let compression = call.environment.rdb_compression;
    match call.keyspace.read(call.key()) {
        Some(entry) => reply.bulk(rdb::dump(entry.value, compression)),
        None => reply.null(),
    }
    Ok(())
}

const RESTORE: Spec = Spec::new("restore", AtLeast(4), Action::OnKeys(restore))
    .about("Creates a key from a payload that DUMP made.")
    .flagged(flags!(WRITE | DENYOOM))
    .within(Categories::KEYSPACE.union(Categories::DANGEROUS))
    .keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE)])
    .usage(
        "<key> <ttl:int> <serialized-value> [REPLACE] [ABSTTL] [IDLETIME <seconds:int>] \
         [FREQ <frequency:int>]",
    )
    .since("2.6.0")
    .complexity("O(N) for a value of size N, or O(N log N) for a sorted set");

const RESTORE_ASKING: Spec = RESTORE
    .also_named("restore-asking")
    .about("Creates a key from a payload, also in a slot that is still being imported.")
    .flagged(flags!(ASKING))
    .internal()
    .since("3.0.0");

const TTL: usize = 2;
const PAYLOAD: usize = 3;

fn restore(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, scope) = (call.key(), call.keyspace.scope());
    let options = RestoreOptions::parse(call.args)?;
    if !options.replaces && call.keyspace.peek(key).is_some() {
        return Err(CommandError::coded("BUSYKEY Target key name already exists."));
    }
    let expiry = options.expiry(call.integer_at(TTL)?, scope.now)?;
    let payload = call.args.at(PAYLOAD);
    let value = rdb::restore(payload, &call.environment.packing).map_err(refusal)?;
    if rdb::has_containers(payload, value.view().kind()) {
        call.keyspace.note_sanitized_payload(key);
    }

    // Only a master decides that a key is gone.
    let is_gone = scope.expired_keys == ExpiredKeys::Delete
        && expiry.is_some_and(|expiry| expiry <= scope.now);
    if !is_gone {
        let portable = rdb::portable(payload, value.view(), call.environment.rdb_compression);
        // What is replaced goes first, so its successor is `new`.
        if options.replaces {
            call.keyspace.remove(key);
        }
        match value {
            Decoded::Borrowed(string) => call.keyspace.set(key, string, expiry.into()),
            Decoded::Owned(value) => call.keyspace.store(key, value, expiry),
        }
        if let Some(usage) = options.usage {
            call.keyspace.set_usage(key, usage);
        }
        call.keyspace.notify(Event::generic("restore"), key);
        log_restore(call, &portable, expiry.filter(|_| !options.ttl_is_absolute));
    } else {
        call.delete(key);
    }
    reply.ok();
    Ok(())
}

/// Logs the command so that it does the same later, and on a replica older than the payload's maker.
fn log_restore(call: &mut Call<'_>, portable: &[u8], resolved_ttl: Option<UnixMillis>) {
    let mut digits = itoa::Buffer::new();
    let mut command: Vec<&[u8]> = call.args.iter_from(0).collect();
    command[PAYLOAD] = portable;
    if let Some(moment) = resolved_ttl {
        command[TTL] = digits.format(moment.0).as_bytes();
        command.push(b"ABSTTL");
    }
    call.keyspace.log_as(&command);
}

/// Stores a result that a replica might not arrive at, and logs the result itself.
pub(crate) fn store_by_value(call: &mut Call<'_>, key: Key<'_>, result: OwnedValue, event: Event) {
    if result.view().is_empty_collection() {
        return call.delete(key);
    }
    let payload = rdb::dump(result.view(), Compression::None);
    call.keyspace.store_and_notify(key, result, event);
    call.keyspace.log_as(&[b"RESTORE", key.bytes, b"0", &payload, b"REPLACE"]);
}

pub(crate) fn refusal(error: PayloadError) -> CommandError {
    match error {
        PayloadError::VersionOrChecksum => {
            CommandError::other("DUMP payload version or checksum are wrong")
        }
        PayloadError::BadData => CommandError::other("Bad data format"),
        PayloadError::Unsupported(kind) => {
            CommandError::other(format!("DUMP payload has an unsupported type: {kind}"))
        }
    }
}

#[derive(Default)]
struct RestoreOptions {
    replaces: bool,
    ttl_is_absolute: bool,
    /// IDLETIME or FREQ.
    usage: Option<Usage>,
}

impl RestoreOptions {
    fn parse(args: Args<'_>) -> Result<Self, CommandError> {
        let (mut parsed, mut options) = (Self::default(), Options::starting_at(PAYLOAD + 1, args));
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"replace" => parsed.replaces = true,
                b"absttl" => parsed.ttl_is_absolute = true,
                b"idletime" if !matches!(parsed.usage, Some(Usage::Frequency(_))) => {
                    let Ok(seconds) = options.integer()?.try_into() else {
                        return Err(CommandError::other("Invalid IDLETIME value, must be >= 0"));
                    };
                    parsed.usage = Some(Usage::Idle(Duration::from_secs(seconds)));
                }
                b"freq" if !matches!(parsed.usage, Some(Usage::Idle(_))) => {
                    let Ok(count) = options.integer()?.try_into() else {
                        let message = "Invalid FREQ value, must be >= 0 and <= 255";
                        return Err(CommandError::other(message));
                    };
                    parsed.usage = Some(Usage::Frequency(count));
                }
                _ => return Err(CommandError::Syntax),
            }
        }
        Ok(parsed)
    }

    fn expiry(&self, ttl: i64, now: UnixMillis) -> Result<Option<UnixMillis>, CommandError> {
        match ttl {
            ..0 => Err(CommandError::other("Invalid TTL value, must be >= 0")),
            0 => Ok(None),
            _ if self.ttl_is_absolute => Ok(Some(UnixMillis(ttl))),
            // This saturates, so a key with the farthest expiry survives its migration.
            _ => Ok(Some(now + Duration::from_millis(ttl.cast_unsigned()))),
        }
    }
}

#[cfg(test)]
mod tests {
    use slotwise_storage::rdb::Checksum;
    use slotwise_storage::{EvictionPolicy, EvictionSettings};

    use super::*;
    use crate::Flags;
    use crate::harness::Node;

    /// As a transcript logs it. In a command or a reply it needs quotes.
    fn payload(body: &[u8], version: u16) -> String {
        let mut bytes = [body, &version.to_le_bytes()].concat();
        bytes.extend(Checksum::of(&bytes).value().to_le_bytes());
        bytes.escape_ascii().to_string()
    }

    /// In `transcript`, `$V` stands for the payload of the value `v`.
    #[track_caller]
    fn check(node: &mut Node, transcript: &str) {
        node.check(&transcript.replace("$V", &payload(b"\x00\x01v", 9)));
    }

    #[test]
    fn a_dumped_value_is_restored_under_a_free_name_or_with_replace() {
        check(
            &mut Node::new(),
            r#"
            DUMP a                   => nil
            SET a v                  => OK | verbatim
            DUMP a                   => "$V"
            RESTORE b 0 "$V"         => OK | RESTORE b 0 $V
            SET c old PXAT 2000000   => OK | verbatim
            RESTORE c 0 "$V"         => BUSYKEY Target key name already exists.
            RESTORE c 0 "$V" replace => OK | RESTORE c 0 $V replace
            MGET b c                 => ["v", "v"]
            TTL c                    => -1
            "#,
        );
    }

    #[test]
    fn a_restored_key_is_new_even_if_it_replaces_another() {
        let value = payload(b"\x00\x01v", 9);
        Node::new().check_events(&format!(
            r#"
            RESTORE k 9 "{value}"                => new k; restore k
            RESTORE k 0 "{value}" REPLACE        => new k; restore k
            RESTORE k 1 "{value}" REPLACE ABSTTL => del k
            "#
        ));
    }

    #[test]
    fn a_restored_key_takes_the_record_of_use_that_the_policy_keeps() {
        let (mut node, value) = (Node::new(), payload(b"\x00\x01v", 9));
        for (policy, question, option, answer) in [
            (EvictionPolicy::AllKeysLru, "IDLETIME", "IDLETIME 600", "600"),
            (EvictionPolicy::AllKeysLru, "IDLETIME", "FREQ 100", "0"),
            (EvictionPolicy::AllKeysLfu, "FREQ", "FREQ 100", "100"),
            (EvictionPolicy::AllKeysLfu, "FREQ", "IDLETIME 600", "5"),
        ] {
            node.shard.set_eviction(EvictionSettings { policy, ..EvictionSettings::default() });
            node.run(&format!(r#"RESTORE k 0 "{value}" REPLACE {option}"#));
            assert_eq!(node.run(&format!("OBJECT {question} k")), answer, "{option}");
        }
        let longest = format!(r#"RESTORE k 0 "{value}" REPLACE IDLETIME {}"#, i64::MAX);
        node.shard.set_eviction(EvictionSettings::default());
        assert_eq!(node.run(&longest), "OK");
    }

    #[test]
    fn dump_compresses_as_configured() {
        let (mut node, value) = (Node::new(), "x".repeat(500));
        node.run(&format!("SET k {value}"));
        for (compression, compresses) in [(Compression::Lzf, true), (Compression::None, false)] {
            node.environment.rdb_compression = compression;
            let payload = node.run("DUMP k");
            assert_eq!(payload.len() < value.len(), compresses);
            assert_eq!(node.run(&format!("RESTORE copy 0 {payload} REPLACE")), "OK");
            assert_eq!(node.run("GET copy"), node.run("GET k"));
        }
    }

    #[test]
    fn a_ttl_is_logged_as_a_moment() {
        check(
            &mut Node::new(),
            r#"
            RESTORE a 500 "$V" FREQ 255        => OK | RESTORE a 1000500 $V FREQ 255 ABSTTL
            RESTORE b 1000007 "$V" absttl      => OK | RESTORE b 1000007 $V absttl
            RESTORE c 0 "$V" ABSTTL IDLETIME 0 => OK | RESTORE c 0 $V ABSTTL IDLETIME 0
            RESTORE d 9223372036854775800 "$V" => OK | RESTORE d 9223372036854775807 $V ABSTTL
            PTTL a                             => 500
            PTTL b                             => 7
            PTTL c                             => -1
            "#,
        );
    }

    #[test]
    fn on_a_master_an_expired_payload_only_deletes_what_it_replaces() {
        check(
            &mut Node::new(),
            r#"
            RESTORE k 1000000 "$V" ABSTTL   => OK
            RESTORE k 1 "$V" ABSTTL REPLACE => OK
            SET k old NX                    => OK | SET k old
            RESTORE k 1 "$V" ABSTTL REPLACE => OK | DEL k
            DBSIZE                          => 0
            "#,
        );
    }

    #[test]
    fn on_a_replica_an_expired_payload_is_stored() {
        for expired_keys in [ExpiredKeys::Keep, ExpiredKeys::Hide] {
            let mut node = Node::new();
            node.scope.expired_keys = expired_keys;
            check(&mut node, r#"RESTORE k 1 "$V" ABSTTL => OK | RESTORE k 1 $V ABSTTL"#);
            node.scope.expired_keys = ExpiredKeys::Keep;
            node.check("PEXPIRETIME k => 1");
        }
    }

    #[test]
    fn a_payload_of_valkey_is_logged_in_a_version_that_redis_reads() {
        let newer = payload(b"\x00\x01v", 80);
        check(&mut Node::new(), &format!(r#"RESTORE k 0 "{newer}" => OK | RESTORE k 0 $V"#));
    }

    #[test]
    fn a_collection_replaces_any_value_and_is_logged_in_its_plain_layout() {
        let listpack = b"\x0c\x0c\0\0\0\x02\0\x81m\x02\x02\x01\xff";
        let cases: [(&str, &[u8], &[u8]); 4] = [
            ("list", b"\x12\x01\x02", b"\x01\x02\x01m\xc0\x02"),
            ("set", b"\x14", b"\x02\x02\x01m\xc0\x02"),
            ("hash", b"\x10", b"\x04\x01\x01m\xc0\x02"),
            ("zset", b"\x11", b"\x05\x01\x01m\0\0\0\0\0\0\0\x40"),
        ];
        let mut node = Node::new();
        node.run("SET k old");
        for (name, start, plain) in cases {
            let (newer, plain) = (payload(&[start, listpack].concat(), 11), payload(plain, 9));
            node.check(&format!(
                r#"
                RESTORE k 5 "{newer}" REPLACE => OK | RESTORE k 1000005 {plain} REPLACE ABSTTL
                TYPE k                        => {name}
                PTTL k                        => 5
                DUMP k                        => "{plain}"
                "#
            ));
        }
    }

    #[test]
    fn errors_come_in_the_order_of_redis_and_change_nothing() {
        let (short, module) = (payload(b"\x00\x02v", 9), payload(b"\x07\x00", 9));
        let (empty, twice) = (payload(b"\x01\x00", 9), payload(b"\x02\x02\x01v\x01v", 9));
        Node::new().check(&format!(
            r#"
            SET k old                       => OK | verbatim
            RESTORE k x y NX                => ERR syntax error
            RESTORE k x y FREQ              => ERR syntax error
            RESTORE k x y FREQ 1 IDLETIME 1 => ERR syntax error
            RESTORE k x y IDLETIME 1 FREQ 1 => ERR syntax error
            RESTORE k x y IDLETIME z        => ERR value is not an integer or out of range
            RESTORE k x y IDLETIME -1       => ERR Invalid IDLETIME value, must be >= 0
            RESTORE k x y FREQ 256          => ERR Invalid FREQ value, must be >= 0 and <= 255
            RESTORE k x y                   => BUSYKEY Target key name already exists.
            RESTORE k x y REPLACE           => ERR value is not an integer or out of range
            RESTORE k -1 y REPLACE          => ERR Invalid TTL value, must be >= 0
            RESTORE k 1 y REPLACE ABSTTL    => ERR DUMP payload version or checksum are wrong
            RESTORE k 0 "{short}" REPLACE   => ERR Bad data format
            RESTORE k 0 "{empty}" REPLACE   => ERR Bad data format
            RESTORE k 0 "{twice}" REPLACE   => ERR Bad data format
            RESTORE k 0 "{module}" REPLACE  => ERR DUMP payload has an unsupported type: module value
            GET k                           => "old"
            "#
        ));
    }

    #[test]
    fn restore_asking_differs_only_in_its_flag() {
        assert_eq!(RESTORE_ASKING.flags.difference(RESTORE.flags), Flags::ASKING);
        check(
            &mut Node::new(),
            r#"RESTORE-ASKING k 5 "$V" => OK | RESTORE-ASKING k 1000005 $V ABSTTL"#,
        );
    }
}
