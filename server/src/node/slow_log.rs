//! The commands that took longest.

use std::collections::VecDeque;
use std::time::Duration;

use slotwise_protocol::OwnedArgs;

#[derive(Default)]
pub struct SlowLog {
    /// The latest first, each with its ID.
    pub entries: VecDeque<(u64, SlowCommand)>,
    next_id: u64,
}

pub struct SlowCommand {
    /// Since the Unix epoch.
    pub ended: Duration,
    pub duration: Duration,
    pub args: OwnedArgs,
    pub client_address: String,
    pub client_name: Box<str>,
}

impl SlowLog {
    pub fn add(&mut self, command: SlowCommand, max_len: usize) {
        self.entries.push_front((self.next_id, command));
        self.entries.truncate(max_len);
        self.next_id += 1;
    }
}
