//! The lists to which the writers push, as the nodes hold them.

use slotwise_protocol::frame::Frame;
use slotwise_protocol::{Slot, SlotSet};

use super::Violation;
use super::ledger::Ledger;
use super::testbed::Testbed;
use crate::{Client, Error};

pub const LISTS: usize = 2048;
/// An audit leaves each list this many of its newest elements, so a long run does not slow down.
const KEPT_ELEMENTS: usize = 24;

pub fn key_of(list: usize) -> String {
    format!("list:{list}")
}

pub fn lists_in(slots: &SlotSet) -> Vec<usize> {
    (0..LISTS).filter(|&list| slots.contains(Slot::of_key(key_of(list).as_bytes()))).collect()
}

/// Every list, from the master that owns it.
pub fn read_all(testbed: &Testbed<'_>) -> Result<Vec<Vec<u64>>, Error> {
    let mut found = vec![Vec::new(); LISTS];
    for shard in &testbed.shards {
        let lists = lists_in(&shard.slots);
        for (&list, ids) in lists.iter().zip(read(&mut testbed.connect(shard.master)?, &lists)?) {
            found[list] = ids;
        }
    }
    Ok(found)
}

/// This also shows that every list takes writes.
pub fn trim(testbed: &Testbed<'_>, ledger: &mut Ledger) -> Result<(), Error> {
    for shard in &testbed.shards {
        let request =
            |list| ["LTRIM".into(), key_of(list), format!("-{KEPT_ELEMENTS}"), "-1".into()];
        let requests = lists_in(&shard.slots).into_iter().map(request);
        let is_done = |reply: &Frame<'_>| (*reply == Frame::Status(b"OK")).then_some(());
        testbed.connect(shard.master)?.call_each(requests, is_done)?;
    }
    for ids in &mut ledger.lists {
        ids.drain(..ids.len().saturating_sub(KEPT_ELEMENTS));
    }
    Ok(())
}

pub fn check_replicas(testbed: &mut Testbed<'_>, ledger: &Ledger) -> Result<(), Error> {
    testbed.await_replicas()?;
    for shard in &testbed.shards {
        let lists = lists_in(&shard.slots);
        for &node in &shard.replicas {
            let mut replica = testbed.connect(node)?;
            replica.ask(&["READONLY"])?;
            let mut copies = lists.iter().zip(read(&mut replica, &lists)?);
            if let Some((&list, _)) = copies.find(|(list, ids)| *ids != ledger.lists[**list]) {
                return Err(Violation::Diverged { node, list }.into());
            }
        }
    }
    Ok(())
}

fn read(node: &mut Client, lists: &[usize]) -> Result<Vec<Vec<u64>>, Error> {
    let requests =
        lists.iter().map(|&list| ["LRANGE".into(), key_of(list), "0".into(), "-1".into()]);
    let id = |element: &Frame<'_>| match element {
        Frame::Bulk(digits) => str::from_utf8(digits).ok()?.parse().ok(),
        _ => None,
    };
    node.call_each(requests, |reply| match reply {
        Frame::Array(elements) => elements.iter().map(id).collect(),
        _ => None,
    })
}
