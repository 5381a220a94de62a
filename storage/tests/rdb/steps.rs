//! Long collections in a snapshot, which are saved in steps.

use std::sync::{Arc, Mutex};

use slotwise_protocol::UnixMillis;
use slotwise_storage::rdb::{self, Compression};
use slotwise_storage::stream::Id;
use slotwise_storage::{
    DbIndex, Effects, End, ExpiredKeys, Expiry, Hash, KeyHasher, Keyspace, List, OwnedValue,
    PackingLimits, Scope, Set, Shard, SnapshotSink, SnapshotStep, SortedSet, Stored, Stream,
};

#[derive(Default)]
struct Chunks(Mutex<Vec<u8>>);

impl SnapshotSink for Chunks {
    fn accept(&self, chunk: Vec<u8>) {
        self.0.lock().unwrap().extend(chunk);
    }

    fn has_room(&self) -> bool {
        true
    }

    fn is_abandoned(&self) -> bool {
        false
    }
}

/// One of each kind, of about 100 KB.
fn long_collections() -> [OwnedValue; 5] {
    let (limits, mut stream) = (PackingLimits::default(), Stream::default());
    let (mut list, mut set) = (Stored::<List>::default(), Stored::<Set>::default());
    let (mut hash, mut sorted) = (Stored::<Hash>::default(), Stored::<SortedSet>::default());
    for number in 1..1000_u32 {
        let text = format!("{number:100}").into_bytes();
        list.edit(&limits).push(End::Tail, &text);
        set.edit(&limits).insert(&text);
        hash.edit(&limits).insert(&text, b"value");
        sorted.edit(&limits).insert(&text, number.into());
        let id = Id { ms: number.into(), seq: 0 };
        stream.entries.append(id, [b"field", &text[..]].into_iter(), limits.stream);
    }
    [list.into(), set.into(), hash.into(), sorted.into(), stream.into()]
}

#[test]
fn a_long_collection_is_saved_as_it_was_and_only_an_edit_waits_for_it() {
    let (hasher, db) = (KeyHasher::seeded(1), DbIndex::FIRST);
    let scope = Scope { db, now: UnixMillis(0), expired_keys: ExpiredKeys::Delete };
    let (key, other) = (hasher.key(b"key"), hasher.key(b"other"));
    let cases =
        ["remove", "overwrite", "expire", "rename"].map(|change| [(change, 0), (change, 3)]);
    for value in long_collections() {
        for &(change, steps_before) in cases.as_flattened() {
            let (mut shard, chunks) = (Shard::new(hasher.clone()), Arc::new(Chunks::default()));
            shard.load_value(db, key, value.clone(), None);
            shard.begin_snapshot(
                &slotwise_storage::Extent::Everything,
                Compression::None,
                &(chunks.clone() as Arc<dyn SnapshotSink>),
            );
            (0..steps_before).for_each(|_| _ = shard.advance_snapshot(usize::MAX));

            let (mut effects, mut expected) = (Effects::default(), Vec::new());
            let mut keyspace = Keyspace::new(&mut shard, &hasher, &mut effects, scope);
            rdb::select(&mut expected, db);
            rdb::entry(&mut expected, keyspace.inspect(key).unwrap(), Compression::None);
            match change {
                "remove" => assert!(keyspace.remove(key)),
                "overwrite" => keyspace.set(key, b"small", Expiry::Never),
                "expire" => assert!(keyspace.set_expiry(key, Some(UnixMillis(9)))),
                _ => assert!(keyspace.rename(key, db, other)),
            }
            assert_eq!(chunks.0.lock().unwrap().is_empty(), change != "rename");

            let steps = (0..).find(|_| shard.advance_snapshot(usize::MAX) == SnapshotStep::Done);
            assert!(change == "rename" || steps > Some(5), "{change}: {steps:?}");
            assert!(*chunks.0.lock().unwrap() == expected, "{change}");
        }
    }
}
