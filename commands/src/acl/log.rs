//! ACL LOG: the latest denials, with repeats folded together.

use std::collections::VecDeque;
use std::time::Duration;

use slotwise_protocol::{Reply, UnixMillis};

use super::{Denial, Reason};

/// A denial is a repeat if it is like one of this many latest entries, within this time.
const REPEAT_DEPTH: usize = 10;
const REPEAT_WINDOW: Duration = Duration::from_secs(60);
/// A client chooses these names, and must not be able to fill the memory with them.
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    TopLevel,
    /// Between MULTI and EXEC.
    Queueing,
    Exec,
    Script,
}

/// All that two denials share if one repeats the other.
#[derive(PartialEq, Eq)]
pub struct Incident {
    reason: Reason,
    context: &'static str,
    object: Box<[u8]>,
    username: Box<[u8]>,
}

#[derive(Default)]
pub struct Log {
    /// The latest first.
    entries: VecDeque<Entry>,
    next_id: u64,
    totals: [u64; Reason::ALL.len()],
}

struct Entry {
    incident: Incident,
    id: u64,
    count: u64,
    created: UnixMillis,
    updated: UnixMillis,
    /// The latest client, as a line of CLIENT LIST.
    client: String,
}

impl Incident {
    pub fn new(denial: Denial<'_>, context: Context, username: &[u8]) -> Self {
        let [object, username] =
            [denial.object, username].map(|name| name[..name.len().min(MAX_NAME_BYTES)].into());
        let context = match context {
            Context::TopLevel => "toplevel",
            Context::Queueing | Context::Exec => "multi",
            Context::Script => "lua",
        };
        Self { reason: denial.reason, context, object, username }
    }
}

impl Log {
    pub fn record(&mut self, incident: Incident, client: String, now: UnixMillis, max_len: usize) {
        self.totals[incident.reason as usize] += 1;
        let repeated = (self.entries.iter().take(REPEAT_DEPTH))
            .position(|it| it.incident == incident && now.since(it.updated) <= REPEAT_WINDOW);
        let entry = match repeated.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => Entry { count: earlier.count + 1, updated: now, client, ..earlier },
            None => {
                self.next_id += 1;
                let id = self.next_id - 1;
                Entry { incident, id, count: 1, created: now, updated: now, client }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// The denials since the start, by the names that INFO gives them.
    pub fn totals(&self) -> [(&'static str, u64); Reason::ALL.len()] {
        Reason::ALL.map(|reason| {
            let name = match reason {
                Reason::Auth => "acl_access_denied_auth",
                Reason::Command => "acl_access_denied_cmd",
                Reason::Key => "acl_access_denied_key",
                Reason::Channel => "acl_access_denied_channel",
            };
            (name, self.totals[reason as usize])
        })
    }

    pub fn describe(&self, count: usize, now: UnixMillis, reply: &mut Reply<'_>) {
        reply.array(count.min(self.entries.len()));
        self.entries.iter().take(count).for_each(|entry| entry.describe(now, reply));
    }
}

impl Entry {
    fn describe(&self, now: UnixMillis, reply: &mut Reply<'_>) {
        let Incident { reason, context, object, username } = &self.incident;
        reply.map(10);
        reply.bulk("count");
        reply.integer(self.count);
        for (name, value) in [
            ("reason", reason.name().as_bytes()),
            ("context", context.as_bytes()),
            ("object", object),
            ("username", username),
        ] {
            reply.bulk(name);
            reply.bulk(value);
        }
        reply.bulk("age-seconds");
        reply.double(now.since(self.updated).as_secs_f64());
        ["client-info", &self.client, "entry-id"].iter().for_each(|text| reply.bulk(text));
        reply.integer(self.id);
        reply.bulk("timestamp-created");
        reply.integer(self.created.0);
        reply.bulk("timestamp-last-updated");
        reply.integer(self.updated.0);
    }
}
