//! Starts atomic slot migrations and asks how they are doing.

use std::fmt;

use slotwise_protocol::SlotSet;
use slotwise_protocol::frame::Frame;

use crate::{Client, Error};

/// An entry of CLUSTER GETSLOTMIGRATIONS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub name: String,
    pub state: String,
    message: String,
}

impl Job {
    pub fn has_succeeded(&self) -> bool {
        self.state == "success"
    }

    pub fn is_over(&self) -> bool {
        matches!(&*self.state, "success" | "failed" | "cancelled")
    }

    fn parse(entry: &Frame<'_>) -> Option<Self> {
        let Frame::Array(fields) = entry else { return None };
        let text = |name: &str| {
            fields.chunks(2).find_map(|pair| match pair {
                [Frame::Bulk(key), Frame::Bulk(value)] if *key == name.as_bytes() => {
                    Some(String::from_utf8_lossy(value).into_owned())
                }
                _ => None,
            })
        };
        let message = text("message").unwrap_or_default();
        Some(Self { name: text("name")?, state: text("state")?, message })
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { state, message, .. } = self;
        if message.is_empty() { f.write_str(state) } else { write!(f, "{state} ({message})") }
    }
}

pub fn start(source: &mut Client, slots: &SlotSet, target_id: &str) -> Result<(), Error> {
    let bounds = slots.ranges().flat_map(|(first, last)| [first, last]);
    let bounds = Vec::from_iter(bounds.map(|slot| slot.to_string()));
    let mut args = vec!["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE"];
    args.extend(bounds.iter().map(String::as_str).chain(["NODE", target_id]));
    source.ask(&args).map(drop)
}

/// Newest first. A server without the command has none.
pub fn jobs(node: &mut Client) -> Result<Vec<Job>, Error> {
    let jobs = node.call_each([["CLUSTER", "GETSLOTMIGRATIONS"]], |reply| match reply {
        Frame::Array(entries) => entries.iter().map(Job::parse).collect(),
        Frame::Error([b'E', b'R', b'R', ..]) => Some(Vec::new()),
        _ => None,
    });
    Ok(jobs?.remove(0))
}

/// The job that a source has just been given.
pub fn newest(source: &mut Client) -> Result<Job, Error> {
    let job = jobs(source)?.into_iter().next();
    job.ok_or_else(|| source.refusal("CLUSTER GETSLOTMIGRATIONS", "no job"))
}
