//! Slots that are arriving, leaving, or being copied.

use slotwise_protocol::SlotSet;

use super::*;
use crate::{Extent, Guests};

fn slots_of(tag: &str) -> Arc<SlotSet> {
    Arc::new([Slot::of_key(tag.as_bytes())].into_iter().collect())
}

impl Node {
    /// The keys that each kind of listing shows, which must agree.
    fn shown(&mut self) -> Vec<Vec<u8>> {
        let (mut keyspace, mut scanned) = (self.keyspace(), Vec::new());
        keyspace.scan(Cursor(0), usize::MAX, |entry| scanned.push(entry.key.to_vec()));
        assert_eq!(Vec::from_iter(keyspace.entries().map(|entry| entry.key.to_vec())), scanned);
        assert_eq!(keyspace.key_count(), scanned.len());
        let drawn = keyspace.random_key(&mut fastrand::Rng::with_seed(1));
        assert!(drawn.map_or(scanned.is_empty(), |key| scanned.contains(&key)));
        scanned
    }
}

#[test]
fn guests_are_not_shown_and_expire_only_once_they_are_ours() {
    let mut node = Node::new();
    node.set("ours", Expiry::Never);
    (0..50).for_each(|n| node.set(&format!("{{guest}}{n}"), Expiry::At(UnixMillis(5))));
    let sweep_at = |node: &mut Node, now, guests: Guests| {
        for shard in &mut node.shards.0 {
            shard.set_guests(&guests);
            while shard.sweep(UnixMillis(now), &mut node.effects).is_some() {}
        }
        node.keyspace().key_count_in(Slot::of_key(b"guest"))
    };
    assert_eq!(sweep_at(&mut node, 10, Guests::new(&slots_of("guest"))), 50);
    assert_eq!(node.shown(), [b"ours"]);
    assert_eq!(sweep_at(&mut node, 2000, Guests::default()), 0);
}

#[test]
fn condemned_keys_are_neither_shown_nor_saved_while_they_go_in_steps() {
    let (mut node, slot) = (Node::new(), Slot::of_key(b"gone"));
    node.set("ours", Expiry::Never);
    (0..2500).for_each(|n| node.set(&format!("{{gone}}{n}"), Expiry::Never));
    node.shards.0.iter_mut().for_each(|shard| shard.condemn(&slots_of("gone")));
    assert_eq!(node.shown(), [b"ours"]);
    let mut saved = Vec::new();
    for_each_saved(&node.snapshot(|_, _| ()), |entry| saved.push(entry.key.to_vec()));
    assert_eq!(saved, [b"ours"]);

    assert_eq!([(); 3].map(|()| node.keyspace().thin_slot(slot, 1000)), [false, false, true]);
    assert_eq!(node.logged().iter().filter(|it| it.starts_with("DEL {gone}")).count(), 2500);
}

#[test]
fn a_snapshot_of_slots_has_their_keys_as_they_were_at_the_cut() {
    // The larger is cut by pages, and the smaller by its table.
    for keys in [300, 210_000] {
        let mut node = Node::new();
        (0..keys).for_each(|n| node.set(&format!("{{moving}}{n}"), Expiry::Never));
        (0..300).for_each(|n| node.set(&format!("{{staying}}{n}"), Expiry::Never));
        let (file, extent) = (Arc::new(File(Mutex::default())), Extent::Slots(slots_of("moving")));
        let sink: Arc<dyn SnapshotSink> = file.clone();
        for shard in &mut node.shards.0 {
            shard.begin_snapshot(&extent, rdb::Compression::None, &sink);
        }
        node.remove("{moving}0");
        node.remove("{staying}0");
        node.set("{moving}new", Expiry::Never);
        for shard in &mut node.shards.0 {
            while shard.advance_snapshot(usize::MAX) != SnapshotStep::Done {}
        }
        let commands = String::from_utf8(file.0.lock().unwrap().clone()).unwrap();
        let sent = commands.lines().filter(|line| line.starts_with('{')).map(str::to_owned);
        let expected = BTreeSet::from_iter((0..keys).map(|n| format!("{{moving}}{n}")));
        assert_eq!(sent.clone().count(), keys);
        assert!(BTreeSet::from_iter(sent) == expected);
    }
}
