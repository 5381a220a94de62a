//! Runs commands on one shard, from a transcript.
//!
//! ```text
//! SET k v EX 1 => OK | SET k v PXAT 1001000
//! GET k        => "v"
//! DEL k        => 1 | verbatim
//! ```
//!
//! After `=>` comes the reply, and after `|` what is logged. A line without `|` must log nothing.

use slotwise_protocol::frame::Frame;
use slotwise_protocol::{OwnedArgs, Protocol, Reply, Slot, UnixMillis, words};
use slotwise_storage::rdb::Compression;
use slotwise_storage::{
    DbIndex, Effects, EventClasses, ExpiredKeys, Interest, KeyHasher, Keyspace, Notice, Release,
    Scope, Shard, Shards, WriteLog,
};

use crate::{Action, Call, CommandTable, Environment, Wait};

pub struct Node {
    pub shard: Shard,
    /// The clock starts at second 1,000.
    pub scope: Scope,
    pub environment: Environment,
    /// What the latest command would wait for.
    pub wait: Option<Wait>,
    hasher: KeyHasher,
    effects: Effects,
    rng: fastrand::Rng,
}

impl Node {
    pub fn new() -> Self {
        let hasher = KeyHasher::seeded(1);
        let mut effects = Effects { log: WriteLog::for_first_database(), ..Effects::default() };
        effects.log.set_recording(true);
        effects.notices.interest = Interest { changes: true, events: EventClasses::all() };
        Self {
            shard: Shard::new(hasher.clone()),
            scope: Scope {
                db: DbIndex::FIRST,
                now: UnixMillis(1_000_000),
                expired_keys: ExpiredKeys::Delete,
            },
            environment: Environment {
                commands: CommandTable::global(),
                cluster_enabled: false,
                databases: 16,
                max_value_bytes: 1000,
                default_release: Release::Now,
                rdb_compression: Compression::Lzf,
                packing: Default::default(),
            },
            wait: None,
            hasher,
            effects,
            rng: fastrand::Rng::with_seed(1),
        }
    }

    #[track_caller]
    pub fn check(&mut self, transcript: &str) {
        for line in transcript.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (command, expected) = line.split_once(" => ").expect("a line has a reply");
            let (reply, logged) = expected.split_once(" | ").unwrap_or((expected, ""));
            let logged = if logged == "verbatim" { command.trim() } else { logged };
            assert_eq!(self.run(command), reply, "the reply to {command}");
            assert_eq!(self.take_log(), logged, "the log of {command}");
        }
    }

    /// Checks lines such as `LPOP k => lpop k; del k`, which give each command's keyspace events.
    #[track_caller]
    pub fn check_events(&mut self, transcript: &str) {
        for line in transcript.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (command, expected) = line.split_once(" =>").expect("a line has an arrow");
            self.run(command);
            let events = self.effects.notices.iter().filter_map(|notice| match notice {
                Notice::Event(_, key, event) => {
                    Some(format!("{} {}", event.name, key.escape_ascii()))
                }
                _ => None,
            });
            assert_eq!(events.collect::<Vec<_>>().join("; "), expected.trim(), "after {command}");
        }
    }

    /// The keys that the latest command marked as changed.
    pub fn changed_keys(&self) -> Vec<&[u8]> {
        let changed = self.effects.notices.iter().filter_map(|notice| match notice {
            Notice::Changed(_, key) => Some(key),
            _ => None,
        });
        changed.collect()
    }

    /// The reply, as a transcript spells it.
    pub fn run(&mut self, command: &str) -> String {
        let bytes = self.run_in(Protocol::Resp2, command);
        let (frame, rest) = Frame::decode(&bytes).expect("the reply is whole");
        assert!(rest.is_empty(), "{command} has more than one reply");
        spell(&frame)
    }

    pub fn run_in(&mut self, protocol: Protocol, command: &str) -> Vec<u8> {
        // What earlier commands logged is not this one's doing.
        self.effects.log.take_chunk();
        self.effects.notices.clear();
        self.wait = None;
        let (args, mut out) = (args(command), Vec::new());
        let (args, mut reply) = (args.view(), Reply::new(&mut out, protocol));
        let spec = match self.environment.commands.resolve(args) {
            Ok(spec) => spec,
            Err(error) => {
                reply.error(error);
                return out;
            }
        };
        let (handler, slots) = match spec.action {
            Action::OnKeys(handler) if spec.strays(args) => (handler, None),
            Action::OnKeys(handler) => (handler, Some(spec.keys(args).map(Slot::of_key).collect())),
            Action::OnKeyspace(handler) => (handler, None),
            Action::Node(_) | Action::Script(_) => panic!("{command} needs a server"),
        };
        let mut locked = Locked { shard: &mut self.shard, slots };
        let mut call = Call {
            spec,
            args,
            keyspace: Keyspace::new(&mut locked, &self.hasher, &mut self.effects, self.scope),
            first_key: spec.keys(args).next().map(|key| self.hasher.key(key).locator),
            environment: &self.environment,
            rng: &mut self.rng,
            wait: &mut self.wait,
        };
        call.run(handler, &mut reply);
        out
    }

    /// All that `command` finds from cursor zero until it returns to zero.
    pub fn scan_to_end(&mut self, command: &str) -> Vec<String> {
        let (mut cursor, mut found) = ("0".to_owned(), Vec::new());
        loop {
            let mut step = strings(&self.run(&format!("{command} {cursor}")));
            cursor = step.remove(0);
            found.append(&mut step);
            if cursor == "0" {
                return found;
            }
        }
    }

    pub fn take_log(&mut self) -> String {
        let chunk = self.effects.log.take_chunk();
        let (mut rest, mut commands) = (&chunk[..], Vec::new());
        while let Ok((Frame::Array(words), after)) = Frame::decode(rest) {
            commands.push(words.iter().map(spell).collect::<Vec<_>>().join(" ").replace('"', ""));
            rest = after;
        }
        commands.join("; ")
    }
}

/// Splits a line as an inline command is split.
pub fn args(command: &str) -> OwnedArgs {
    words::split(command.as_bytes()).expect("quotes are balanced").iter().collect()
}

/// The strings in a reply as a transcript spells it. None of them may hold a quote.
pub fn strings(reply: &str) -> Vec<String> {
    reply.split('"').skip(1).step_by(2).map(str::to_owned).collect()
}

fn spell(frame: &Frame<'_>) -> String {
    match frame {
        Frame::Status(text) | Frame::Error(text) => String::from_utf8_lossy(text).into_owned(),
        Frame::Integer(number) => number.to_string(),
        Frame::Bulk(bytes) => format!("\"{}\"", bytes.escape_ascii()),
        Frame::Null => "nil".to_owned(),
        Frame::Array(items) => {
            format!("[{}]", items.iter().map(spell).collect::<Vec<_>>().join(", "))
        }
    }
}

/// Holds a handler to its spec: the server locks only the shards of the keys that it declares.
struct Locked<'a> {
    shard: &'a mut Shard,
    /// `None` stands for all.
    slots: Option<Vec<Slot>>,
}

impl Shards for Locked<'_> {
    fn owning(&mut self, slot: Slot) -> &mut Shard {
        self.owner(slot);
        self.shard
    }

    fn owner(&self, slot: Slot) -> &Shard {
        assert!(self.slots.as_ref().is_none_or(|slots| slots.contains(&slot)), "an undeclared key");
        self.shard
    }

    fn all(&mut self) -> Vec<&mut Shard> {
        assert!(self.slots.is_none(), "a command on keys reached for the whole keyspace");
        vec![self.shard]
    }
}
