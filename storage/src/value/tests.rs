//! Each collection against the standard library's, in its packed form, its large form and between.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;

/// Limits under which nothing, some, and all of a run is packed.
fn each_packing(mut test: impl FnMut(&PackingLimits, &mut Rng)) {
    for (entries, bytes) in [(0, 0), (8, 300), (128, 64), (10_000, 1 << 20)] {
        let limit = Limit { entries, bytes };
        let limits = PackingLimits {
            hash: limit,
            set: limit,
            integers: entries,
            sorted_set: limit,
            list: limit,
            stream: limit,
        };
        (0..4).for_each(|seed| test(&limits, &mut Rng::with_seed(seed)));
    }
}

/// One of about `variety` strings, among which is every layout of a token.
fn text(rng: &mut Rng, variety: i64) -> Vec<u8> {
    let number = rng.i64(..).rem_euclid(variety);
    match number % 8 {
        0 => number.to_string(),
        1 => (-number).to_string(),
        2 => (number << (number % 50)).to_string(),
        3 => [i64::MIN, i64::MAX, 63, 64, 4095, 4096][number as usize / 8 % 6].to_string(),
        4 if variety > 300 => format!("{number:0width$}", width = 60 + number as usize % 200),
        _ => format!("m{number}"),
    }
    .into()
}

fn span(rng: &mut Rng, len: usize, most: usize) -> std::ops::Range<usize> {
    let start = rng.usize(..=len);
    start..len.min(start + rng.usize(..most))
}

fn scanned<T: Ord>(mut step: impl FnMut(u64, &mut Vec<T>) -> u64) -> Vec<T> {
    let mut seen = Vec::new();
    let mut cursor = step(0, &mut seen);
    while cursor != 0 {
        cursor = step(cursor, &mut seen);
    }
    seen.sort();
    seen
}

#[test]
fn a_hash_is_a_map() {
    each_packing(|limits, rng| {
        let (mut stored, mut model) = (Stored::<Hash>::default(), BTreeMap::new());
        for step in 0..1500 {
            let (mut hash, field, value) =
                (stored.edit(limits), text(rng, 20 + step), text(rng, 20 + step));
            if rng.u8(..3) == 0 {
                assert_eq!(hash.remove(&field), model.remove(&field).is_some());
            } else {
                assert_eq!(
                    hash.insert(&field, &value),
                    model.insert(field.clone(), value).is_none()
                );
            }
            assert_eq!(hash.view().get(&field).as_deref(), model.get(&field).map(Vec::as_slice));
            assert_eq!(hash.view().len(), model.len());
        }
        let view = stored.view();
        let all = scanned(|cursor, seen| {
            view.scan(cursor, 7, |(f, v)| seen.push((f.to_vec(), v.to_vec())))
        });
        assert_eq!(all, Vec::from_iter(model));
    });
}

#[test]
fn a_set_is_a_set() {
    each_packing(|limits, rng| {
        let (mut stored, mut model) = (Stored::<Set>::default(), BTreeSet::new());
        for step in 0..1500 {
            let widening = (rng.i64(-9..9) << (step / 5).min(59)).to_string().into();
            let (mut set, member) =
                (stored.edit(limits), if step < 300 { widening } else { text(rng, step) });
            let changed = if rng.u8(..3) == 0 {
                [set.remove(&member), model.remove(&member)]
            } else {
                [set.insert(&member), model.insert(member.clone())]
            };
            assert_eq!(changed, [set.has_changed(); 2]);
            assert_eq!(
                (set.view().contains(&member), set.view().len()),
                (model.contains(&member), model.len())
            );
        }
        let view = stored.view();
        assert_eq!(view.iter().map(|it| it.to_vec()).collect::<BTreeSet<_>>(), model);
        assert_eq!(
            scanned(|cursor, seen| view.scan(cursor, 7, |it| seen.push(it.to_vec()))),
            Vec::from_iter(model)
        );
    });
}

#[test]
fn a_list_is_a_vector() {
    each_packing(|limits, rng| {
        let (mut stored, mut model) = (Stored::<List>::default(), Vec::new());
        for _ in 0..1500 {
            let (mut list, element, len) = (stored.edit(limits), text(rng, 400), model.len());
            let end = if rng.bool() { End::Head } else { End::Tail };
            match rng.u8(..20) {
                0 => {
                    let doomed = span(rng, len, 30);
                    list.remove_range(doomed.clone());
                    model.drain(doomed);
                }
                1 if len > 0 => {
                    let (element, most) = (Vec::clone(&model[rng.usize(..len)]), rng.usize(1..4));
                    let equal = Vec::from_iter(end.walk(0..len).filter(|&at| model[at] == element));
                    let doomed = BTreeSet::from_iter(equal.iter().copied().take(most));
                    assert!(list.view().find(&element, end, len).eq(equal));
                    doomed.iter().rev().for_each(|&at| _ = model.remove(at));
                    assert_eq!(list.remove_equal(&element, end, most), doomed.len());
                }
                3 | 4 => {
                    let popped = model.drain(end.indices(len.min(1), len)).next();
                    assert_eq!(list.view().peek(end).as_deref(), popped.as_deref());
                    list.pop(end);
                }
                2 if len > 0 => {
                    let at = rng.usize(..len);
                    list.set(at, &element);
                    model[at] = element;
                }
                _ => {
                    let at = [0, len, rng.usize(..=len)][rng.usize(..3)];
                    list.insert(at, &element);
                    model.insert(at, element);
                }
            }
            let part = span(rng, model.len(), 40);
            assert!(
                stored
                    .view()
                    .range(part.clone())
                    .rev()
                    .map(|it| it.to_vec())
                    .eq(model[part].iter().rev().cloned())
            );
        }
        assert!(stored.view().iter().map(|it| it.to_vec()).eq(model));
    });
}

#[test]
fn a_sorted_set_keeps_its_order_and_its_ranks() {
    each_packing(|limits, rng| {
        let (mut stored, mut model) =
            (Stored::<SortedSet>::default(), Vec::<(f64, Vec<u8>)>::new());
        // Enough for a tree of three levels, where that does not mean one enormous sequence.
        let growth = if limits.sorted_set.entries == 0 { 4000 } else { 400 };
        for step in 0..2 * growth {
            let (mut set, member) = (stored.edit(limits), text(rng, 20 + 8 * step));
            let score = [rng.i8(..).into(), rng.f64(), f64::INFINITY, 1e19][rng.usize(..7) / 2];
            if step > growth && rng.bool() {
                let doomed = span(rng, model.len(), 8);
                set.remove_range(doomed.clone());
                model.drain(doomed);
            } else {
                let old = model.iter().position(|it| it.1 == member).map(|at| model.remove(at).0);
                assert_eq!(set.insert(&member, score), old);
                let rank = model.partition_point(|it| (it.0, &it.1) < (score, &member));
                assert_eq!(set.view().rank(&member), Some((rank, score)));
                model.insert(rank, (score, member));
            }
            let part = span(rng, model.len(), 70);
            let members = || {
                stored.view().range(part.clone()).map(|(member, score)| (score, member.to_vec()))
            };
            assert!(members().eq(model[part.clone()].iter().cloned()));
            assert!(members().rev().eq(model[part.clone()].iter().rev().cloned()));
        }
    });
}
