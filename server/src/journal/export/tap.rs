//! Picks the changes to some slots out of the write log.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use slotwise_commands::{Action, CommandTable, Flags};
use slotwise_protocol::request::{Parsed, Parser};
use slotwise_protocol::{Args, Slot, SlotSet};

use super::ExportError;
use crate::config::OutputLimit;
use crate::journal::meaning::NO_LIMITS;

/// It leaves out MULTI and EXEC, since nobody sees the keys on the target until all have come.
pub struct Tap {
    slots: Arc<SlotSet>,
    /// The offset of the snapshot.
    from: u64,
    changes: Vec<u8>,
    over_limit_since: Option<Instant>,
    pub fault: Option<ExportError>,
}

impl Tap {
    pub fn new(slots: Arc<SlotSet>, from: u64) -> Self {
        Self { slots, from, changes: Vec::new(), over_limit_since: None, fault: None }
    }

    /// `commands` are whole, and start at `offset` of the log.
    pub fn feed(&mut self, offset: u64, commands: &[u8], limit: &OutputLimit) {
        let mut rest = commands.get(self.from.saturating_sub(offset) as usize..).unwrap_or(&[]);
        let (mut parser, mut spans) = (Parser::default(), Vec::new());
        while !rest.is_empty() {
            spans.clear();
            let Ok(Parsed::Array { len }) = parser.parse(rest, NO_LIMITS, &mut spans) else {
                unreachable!("the log holds whole commands");
            };
            let command = rest.split_off(..len).expect("it was parsed");
            self.sift(command, Args::new(command, &spans));
        }
        if limit.is_exceeded(self.changes.len(), &mut self.over_limit_since, Instant::now()) {
            self.fault = Some(ExportError::Overflowed);
        }
    }

    pub fn len(&self) -> usize {
        self.changes.len()
    }

    pub fn take(&mut self) -> Vec<u8> {
        mem::take(&mut self.changes)
    }

    fn sift(&mut self, command: &[u8], args: Args<'_>) {
        let spec = CommandTable::global().resolve(args).expect("we log only commands of ours");
        if !spec.flags.contains(Flags::WRITE) {
            return;
        }
        let is_flush = matches!(spec.action, Action::OnKeyspace(_));
        if is_flush {
            self.fault = Some(ExportError::Flushed);
        } else if spec.keys(args).next().is_some_and(|key| self.slots.contains(Slot::of_key(key))) {
            self.changes.extend_from_slice(command);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::net::encoded;

    fn tap(from: u64) -> Tap {
        Tap::new(Arc::new([Slot::of_key(b"a")].into_iter().collect()), from)
    }

    #[test]
    fn only_writes_to_the_slots_after_the_cut_are_kept() {
        let log: [&[&str]; 8] = [
            &["SET", "a", "before"],
            &["MULTI"],
            &["SET", "b", "other"],
            &["XGROUP", "SETID", "{a}stream", "group", "0"],
            &["EXEC"],
            &["SPUBLISH", "a", "message"],
            &["PING"],
            &["DEL", "a"],
        ];
        let log = log.map(encoded);
        let mut tap = tap(100 + log[0].len() as u64);
        tap.feed(90, b"0123456789", &OutputLimit::default());
        tap.feed(100, &log.concat(), &OutputLimit::default());
        assert_eq!(tap.take(), [&log[3][..], &log[7]].concat());
        assert!(tap.fault.is_none());
    }

    #[test]
    fn a_flush_or_too_much_is_a_fault() {
        let mut tap = tap(0);
        tap.feed(0, &encoded(&["FLUSHALL"]), &OutputLimit::default());
        assert!(matches!(tap.fault, Some(ExportError::Flushed)));
        let limit = OutputLimit { hard_bytes: Some(10), ..OutputLimit::default() };
        tap.feed(0, &encoded(&["SET", "a", "value"]), &limit);
        assert!(matches!(tap.fault, Some(ExportError::Overflowed)));
    }
}
