use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use slotwise_protocol::UnixMillis;

use super::*;
use crate::{Limit, PackingLimits};

fn id(number: u64) -> Id {
    Id { ms: number / 3, seq: number % 3 }
}

fn contents(entry: Entry<'_>) -> (Id, Vec<Vec<u8>>) {
    (entry.id, entry.fields().flat_map(<[_; 2]>::from).map(|it| it.to_vec()).collect())
}

#[test]
fn a_tree_agrees_with_the_standard_one_and_ends_with_no_memory() {
    let mut rng = Rng::with_seed(1);
    let (mut tree, mut model) = (Tree::<Id>::default(), BTreeSet::new());
    for step in 0..30_000 {
        let key = id(if step < 5000 { 2 * step } else { rng.u64(..12_000) });
        if step < 5000 || rng.u64(..30_000) > step {
            assert_eq!(tree.insert(key), model.insert(key));
        } else {
            assert_eq!(tree.remove(&key), model.take(&key));
        }
        if step % 50 == 0 {
            assert!(tree.after(|&it| it < key).take(99).eq(model.range(key..).take(99)));
            let earlier = model.range(..key).rev().take(99);
            assert!(tree.back_through(|&it| it < key).take(99).eq(earlier));
        }
    }
    assert!(tree.clone().iter().eq(&model));
    model.iter().for_each(|key| assert!(tree.remove(key).is_some()));
    assert_eq!((tree.len(), tree.heap_bytes(), tree.node_count()), (0, 0, 1));
}

#[test]
fn entries_agree_with_a_map_under_any_limit() {
    let (least, most, long) = (i64::MIN.to_string(), i64::MAX.to_string(), "x".repeat(200));
    let words = ["a", "", "0", "-1", "007", "9007199254740992", &least, &most, &long];
    for (entries, bytes) in [(1, 0), (7, 0), (0, 300), (0, 0)] {
        let (mut rng, limit) = (Rng::with_seed(2), Limit { entries, bytes });
        let (mut ours, mut model) = (Entries::default(), BTreeMap::new());
        for step in 1..1500 {
            let mut pair = || [words[rng.usize(..2)], words[rng.usize(..words.len())]];
            let fields = [pair(), pair()][..1 + step as usize % 2].concat();
            ours.append(id(step), fields.iter().map(|word| word.as_bytes()), limit);
            model.insert(id(step), Vec::from_iter(fields.into_iter().map(Vec::from)));

            let some = id(step.saturating_sub(rng.u64(..200)));
            match rng.u8(..60) {
                0 => {
                    let kept = model.split_off(&some);
                    assert_eq!(ours.trim(Keep::From(some)), model.len());
                    model = kept;
                }
                1 => (0..ours.trim(Keep::Newest(40))).for_each(|_| _ = model.pop_first()),
                2..20 => assert_eq!(ours.remove(some), model.remove(&some).is_some()),
                _ => assert_eq!(ours.get(some).map(|it| contents(it).1), model.get(&some).cloned()),
            }
            let ids = some..=Id { ms: some.ms + 4, seq: 1 };
            let expected = model.range(ids.clone()).map(|(&id, fields)| (id, fields.clone()));
            assert!(ours.range(ids.clone()).map(contents).eq(expected.clone()));
            assert!(ours.range_back(ids).map(contents).eq(expected.rev()));
            assert_eq!(ours.len(), model.len());
        }
    }
}

#[test]
fn memory_is_counted_to_the_byte_and_freed_in_steps() {
    const ENTRIES: u64 = 10_000;
    let (mut stream, now) = (Stream::default(), UnixMillis(1));
    let filled = allocation_counter::measure(|| {
        for number in 1..=ENTRIES {
            let fields = ["sensor", "kitchen", "reading", "1234"].map(str::as_bytes);
            stream.entries.append(id(number), fields.into_iter(), PackingLimits::default().stream);
        }
    });
    assert_eq!(stream.heap_bytes() as i64, filled.bytes_current);
    // Redis's listpacks alone take 20 bytes for each.
    assert!(stream.heap_bytes() < 17 * ENTRIES as usize, "{}", stream.heap_bytes());

    let worked = allocation_counter::measure(|| {
        stream.add_group(Group::new(b"group", Id::ZERO, None));
        stream.edit_group(b"group", |group, _| {
            let names = ["ann", "bob", "cy"].map(str::as_bytes);
            names.iter().for_each(|name| _ = group.add_consumer(name, now));
            (0..ENTRIES).for_each(|it| _ = group.assign(id(it), names[it as usize % 3], now, 1));
            (0..ENTRIES).step_by(7).for_each(|it| _ = group.assign(id(it), names[0], now, 2));
            (0..ENTRIES).step_by(5).for_each(|it| _ = group.acknowledge(id(it)));
            group.remove_consumer(names[1]);
        });
        (0..ENTRIES).step_by(9).for_each(|it| _ = stream.entries.remove(id(it)));
        stream.entries.trim(Keep::Newest(5050));
    });
    assert_eq!(stream.heap_bytes() as i64, filled.bytes_current + worked.bytes_current);
    assert!(stream.into_debris().count() > 100);
}
