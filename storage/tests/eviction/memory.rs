//! What is counted, and that the memory held follows it.

use slotwise_storage::EvictionPolicy::{AllKeysLrfu, AllKeysRandom};
use slotwise_storage::{Expiry, Kind, Release};

use crate::AMPLE;
use crate::cache::Cache;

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
