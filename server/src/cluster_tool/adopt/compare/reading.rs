//! Reads keys in pages, so that a large one holds no node up, and keeps only their digests.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::content::{Content, Deadline};
use super::hyperloglog;
use crate::clock;
use crate::cluster_tool::network::{Address, Command, Fault, Network, NodeError, Reply};

const PAGE_BYTES: usize = 128 << 10;
const PAGE_ITEMS: usize = 500;

/// Sends the next command for every key in one pipeline, until all have been read to their ends.
pub fn read(network: &Network, node: &Address, keys: &[&[u8]]) -> Result<Vec<Content>, NodeError> {
    let mut readings = Vec::from_iter(keys.iter().map(|_| Reading::new()));
    loop {
        let mut pages = Vec::new();
        for (at, reading) in readings.iter_mut().enumerate() {
            pages.extend(reading.pages.drain(..).map(|page| (at, page)));
        }
        if pages.is_empty() {
            return Ok(readings.into_iter().map(Reading::finish).collect());
        }
        // NO-TOUCH keeps eviction from taking this for use, on the servers that have it.
        let mut commands = Vec::from(["READONLY", "CLIENT NO-TOUCH ON"].map(Command::new));
        let preamble = commands.len();
        commands.extend(pages.iter().map(|(at, page)| page.command(keys[*at])));
        let replies = commands.iter().zip(network.pipeline(node, &commands)?).skip(preamble);
        for ((at, page), (command, reply)) in pages.into_iter().zip(replies) {
            readings[at].absorb(page, &reply).map_err(|answer| NodeError {
                address: node.clone(),
                fault: Fault::of_answer(&command.name, &answer),
            })?;
        }
    }
}

/// One request's worth of a key. A number is how much came before, and text is where to go on.
enum Page {
    Type,
    Lifetime,
    Deadline,
    String(usize),
    List(usize),
    SortedSet(usize),
    Set(String),
    Hash(String),
    Entries(String),
    LastId,
    Groups,
    Pending { group: Vec<u8>, from: String },
}

impl Page {
    fn command(&self, key: &[u8]) -> Command {
        let on_key = |name: &str| Command::new(name).arg(key);
        let span = |start: usize, length: usize| format!("{start} {}", start + length - 1);
        match self {
            Self::Type => on_key("TYPE"),
            Self::Lifetime => on_key("PTTL"),
            Self::Deadline => on_key("PEXPIRETIME"),
            Self::String(at) => on_key("GETRANGE").words(span(*at, PAGE_BYTES)),
            Self::List(at) => on_key("LRANGE").words(span(*at, PAGE_ITEMS)),
            Self::SortedSet(at) => on_key("ZRANGE").words(span(*at, PAGE_ITEMS)).arg("WITHSCORES"),
            Self::Set(cursor) => on_key("SSCAN").words(format!("{cursor} COUNT {PAGE_ITEMS}")),
            Self::Hash(cursor) => on_key("HSCAN").words(format!("{cursor} COUNT {PAGE_ITEMS}")),
            Self::Entries(from) => on_key("XRANGE").words(format!("{from} + COUNT {PAGE_ITEMS}")),
            Self::LastId => on_key("XINFO STREAM"),
            Self::Groups => on_key("XINFO GROUPS"),
            Self::Pending { group, from } => {
                on_key("XPENDING").arg(group).words(format!("{from} + {PAGE_ITEMS}"))
            }
        }
    }
}

struct Reading {
    pages: Vec<Page>,
    /// A hash of each part, with its place if that matters. A scan may give a part twice.
    parts: HashSet<u64>,
    deadline: Deadline,
    is_absent: bool,
}

impl Reading {
    fn new() -> Self {
        Self {
            pages: vec![Page::Lifetime, Page::Deadline, Page::Type],
            parts: HashSet::new(),
            deadline: Deadline { rough: None, exact: None },
            is_absent: false,
        }
    }

    /// Fails with an error that no change to the key explains.
    fn absorb(&mut self, page: Page, reply: &Reply) -> Result<(), String> {
        let is_change = |it: &str| {
            ["WRONGTYPE", "NOGROUP", "ERR no such key"].iter().any(|error| it.starts_with(error))
        };
        match (page, reply) {
            (Page::Deadline, Reply::Error(_)) => {}
            // The digest then differs from that of a whole reading, so the key gets another look.
            (_, Reply::Error(error)) if is_change(error) => self.add(error),
            (_, Reply::Error(error)) => return Err(error.clone()),
            (Page::Type, _) => self.begin(&reply.text())?,
            (Page::Lifetime, _) => {
                let millis = u64::try_from(reply.integer()).ok();
                self.deadline.rough = millis.map(|it| clock::now() + Duration::from_millis(it));
            }
            (Page::Deadline, _) => self.deadline.exact = Some(reply.integer()),
            (page, _) => self.absorb_value(page, reply),
        }
        Ok(())
    }

    fn begin(&mut self, kind: &str) -> Result<(), String> {
        self.add(kind);
        match kind {
            "none" => self.is_absent = true,
            "string" => self.pages.push(Page::String(0)),
            "list" => self.pages.push(Page::List(0)),
            "zset" => self.pages.push(Page::SortedSet(0)),
            "set" => self.pages.push(Page::Set("0".into())),
            "hash" => self.pages.push(Page::Hash("0".into())),
            "stream" => self.pages.extend([Page::Entries("-".into()), Page::LastId, Page::Groups]),
            _ => return Err(format!("a key is of the type {kind}, which Slotwise lacks")),
        }
        Ok(())
    }

    fn absorb_value(&mut self, page: Page, reply: &Reply) {
        let items = reply.items();
        let cursor = || Some(reply.at(0).text().into_owned()).filter(|cursor| cursor != "0");
        let next_id = || items.get(PAGE_ITEMS - 1).and_then(|last| successor(&last.at(0).text()));
        let next = match page {
            Page::String(at) => {
                let registers = hyperloglog::registers(reply.bytes()).filter(|_| at == 0);
                self.add((at, registers.as_deref().ok_or(reply.bytes())));
                (reply.bytes().len() == PAGE_BYTES).then_some(Page::String(at + PAGE_BYTES))
            }
            Page::List(at) => {
                self.add((at, items));
                (items.len() == PAGE_ITEMS).then_some(Page::List(at + PAGE_ITEMS))
            }
            Page::SortedSet(at) => {
                items.as_chunks().0.iter().for_each(|[member, it]| self.add((member, score(it))));
                (items.len() == 2 * PAGE_ITEMS).then_some(Page::SortedSet(at + PAGE_ITEMS))
            }
            Page::Set(_) => {
                reply.at(1).items().iter().for_each(|member| self.add(member));
                cursor().map(Page::Set)
            }
            Page::Hash(_) => {
                reply.at(1).items().chunks(2).for_each(|pair| self.add(pair));
                cursor().map(Page::Hash)
            }
            Page::Entries(_) => {
                self.add(items);
                next_id().map(Page::Entries)
            }
            Page::LastId => return self.add(reply.field("last-generated-id")),
            // Redis's own replicas differ from it in consumers that hold nothing, in counts of
            // reads and deliveries, and in times.
            Page::Groups => return items.iter().for_each(|group| self.begin_group(group)),
            Page::Pending { group, .. } => {
                items.iter().for_each(|entry| self.add((&group, entry.at(0), entry.at(1))));
                next_id().map(|from| Page::Pending { group, from })
            }
            Page::Type | Page::Lifetime | Page::Deadline => unreachable!("it is not of the value"),
        };
        self.pages.extend(next);
    }

    fn begin_group(&mut self, group: &Reply) {
        self.add((group.field("name"), group.field("last-delivered-id")));
        self.pages
            .push(Page::Pending { group: group.field("name").bytes().into(), from: "-".into() });
    }

    fn add(&mut self, part: impl Hash) {
        let mut hasher = DefaultHasher::new();
        part.hash(&mut hasher);
        self.parts.insert(hasher.finish());
    }

    fn finish(self) -> Content {
        let digest = self.parts.into_iter().fold(0, u64::wrapping_add);
        if self.is_absent {
            Content::Absent
        } else {
            Content::Present { digest, deadline: self.deadline }
        }
    }
}

/// Servers spell a score with different digits, and some drop the sign of a zero.
fn score(reply: &Reply) -> Option<u64> {
    reply.text().parse::<f64>().ok().map(|score| (score + 0.0).to_bits())
}

/// The stream ID after this one. Redis 6.0 has no exclusive ranges.
fn successor(id: &str) -> Option<String> {
    let (millis, sequence) = id.split_once('-')?;
    let next =
        (millis.parse::<u128>().ok()? << 64 | sequence.parse::<u128>().ok()?).checked_add(1)?;
    Some(format!("{}-{}", next >> 64, next as u64))
}
