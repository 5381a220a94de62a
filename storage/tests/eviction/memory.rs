//! What is counted, and that the memory held follows it.

use slotwise_storage::EvictionPolicy::{AllKeysLrfu, AllKeysRandom};
use slotwise_storage::{
    Collection, Editor, End, Expiry, Kind, List, PackingLimits, Release, Set, SortedSet,
};

use crate::AMPLE;
use crate::cache::Cache;

const KEY: &[u8] = b"sixteen-byte-key";

#[test]
fn the_pages_held_follow_the_budget_as_keys_change_shard_and_size() {
    const BUDGET: usize = 4 << 20;
    let mut cache = Cache::new(AllKeysRandom, BUDGET);
    for (prefix, value_bytes) in [("{a}", 400), ("{b}", 400), ("{b}large", 2000), ("any", 900)] {
        for round in 0..10 {
            let count = BUDGET / 5 / value_bytes;
            cache.fill(&format!("{prefix}{round}:"), count, value_bytes, Expiry::Never);
            let held: usize = cache.shards.iter().map(|shard| shard.page_usage().held_bytes).sum();
            assert!(held < BUDGET / 4 * 5, "{held} bytes in round {round} of {prefix}");
        }
    }
}

#[test]
fn used_bytes_start_low_move_by_the_key_and_return_after_a_flush() {
    let mut cache = Cache::new(AllKeysLrfu, 100_000);
    let empty = cache.used_bytes();
    assert!(empty < 400_000, "{empty}");
    cache.set(b"k", b"v", Expiry::Never);
    assert!(cache.used_bytes() - empty < 500);
    cache.fill("{k}", 5000, 10, Expiry::Never);
    cache.with(b"k", |keyspace, key| keyspace.remove(key));
    cache.with(b"k", |keyspace, _| keyspace.flush_all(Release::Now));
    assert_eq!(cache.used_bytes(), empty);
}

#[test]
fn an_eviction_tells_what_it_frees() {
    let mut cache = Cache::new(AllKeysRandom, AMPLE);
    let empty = cache.used_bytes();
    cache.fill("small", 500, 10, Expiry::Never);
    cache.fill("large", 20, 10_000, Expiry::Never);
    let (full, mut freed) = (cache.used_bytes(), 0);
    for shard in &mut cache.shards {
        while let Some(bytes) = shard.evict(cache.scope.now, &mut cache.effects) {
            freed += bytes;
        }
    }
    assert_eq!((freed, cache.used_bytes()), (full - empty, empty));
}

/// What MEMORY USAGE says of a collection after so many commands, each of which adds a member.
fn bytes_of<C: Collection>(members: u32, add: impl Fn(&mut Editor<'_, C>, u32)) -> usize {
    Cache::new(AllKeysRandom, AMPLE).with(KEY, |keyspace, key| {
        for member in 0..members {
            keyspace.edit(key, &PackingLimits::default(), |it| add(it, member)).unwrap();
        }
        keyspace.memory_usage(key).unwrap()
    })
}

#[test]
fn collections_that_grow_step_by_step_take_little_more_than_their_members() {
    for end in [End::Head, End::Tail] {
        let bytes = bytes_of::<List>(5000, |list, _| list.push(end, &[b'x'; 32]));
        assert!((5000 * 33..5000 * 33 + 2500).contains(&bytes), "{bytes}");
    }
    let scored = bytes_of::<SortedSet>(16, |set, member| {
        set.insert(format!("m:{member:010}").as_bytes(), (1_000_000 + member).into());
    });
    // A header, the key, and 16 members of 13 bytes with scores of 4, in the next size of cell.
    assert_eq!(scored, 320 + 7);
    let integers =
        bytes_of::<Set>(500, |set, member| _ = set.insert(member.to_string().as_bytes()));
    assert_eq!(integers, 1072 + 7);
}

#[test]
fn a_dense_hyperloglog_is_not_rounded_up() {
    const DENSE_BYTES: usize = 12_304;
    let mut cache = Cache::new(AllKeysRandom, AMPLE);
    cache.set(KEY, &[0; DENSE_BYTES], Expiry::Never);
    cache.with(KEY, |keyspace, key| keyspace.write_at(key, DENSE_BYTES - 3, b"end")).unwrap();
    let bytes = cache.with(KEY, |keyspace, key| keyspace.memory_usage(key)).unwrap();
    assert!((DENSE_BYTES..DENSE_BYTES + 100).contains(&bytes), "{bytes}");
}

#[test]
fn large_values_are_known_by_kind() {
    let mut cache = Cache::new(AllKeysRandom, AMPLE);
    let holds = |cache: &Cache, kind| cache.shards.iter().any(|shard| shard.holds_large(kind));
    cache.set(b"k", &[0; 5000], Expiry::Never);
    cache.with(b"k", |keyspace, key| keyspace.write_at(key, 9000, b"more")).unwrap();
    assert!(holds(&cache, Kind::String) && !holds(&cache, Kind::List));
    cache.set(b"k", b"small", Expiry::Never);
    assert!(!holds(&cache, Kind::String));
}

#[test]
fn flushed_keys_are_pending_until_they_are_freed() {
    let mut cache = Cache::new(AllKeysRandom, AMPLE);
    cache.fill("{k}", 2000, 10, Expiry::Never);
    cache.with(b"k", |keyspace, _| keyspace.flush_all(Release::Lazily));
    let shard = cache.shards.iter_mut().find(|shard| shard.values_to_free() > 0).unwrap();
    assert_eq!((shard.values_to_free(), shard.stats.freed_lazily), (2000, 0));
    while shard.free_some() {}
    assert_eq!((shard.values_to_free(), shard.stats.freed_lazily), (0, 2000));
}
