//! Which keys each policy takes.

use slotwise_protocol::UnixMillis;
use slotwise_storage::EvictionPolicy::{self, *};
use slotwise_storage::{DbIndex, EventClasses, EvictionSettings, Expiry, Notice, Watch};

use crate::AMPLE;
use crate::cache::Cache;
use crate::trace::{Disturbance, Trace};

const DISTANT: Expiry = Expiry::At(UnixMillis(i64::MAX / 2));

#[test]
fn lrfu_beats_lfu_which_beats_lru_which_beats_chance() {
    let rates = |disturbance| {
        let (keys, capacity, requests, requests_per_second) = (20_000, 1000, 60_000, 10_000);
        let trace = Trace { keys, capacity, skew: 0.9, disturbance, requests, requests_per_second };
        let ranks = trace.ranks();
        [AllKeysRandom, AllKeysLru, AllKeysLfu, AllKeysLrfu].map(|it| trace.hit_rate(&ranks, it))
    };
    for rates in [Disturbance::None, Disturbance::Scans].map(rates) {
        assert!(rates.is_sorted(), "{rates:?}");
    }
    let [_, lru, lfu, lrfu] = rates(Disturbance::Shifts);
    assert!(lrfu > lfu && lru > lfu, "{lru} {lfu} {lrfu}");
}

#[test]
fn hot_keys_stay_while_the_cache_turns_over_many_times_in_a_second() {
    for policy in [AllKeysLru, VolatileLru, AllKeysLfu, VolatileLfu, AllKeysLrfu] {
        let mut cache = Cache::new(policy, 400_000);
        cache.fill("hot", 50, 100, DISTANT);
        for number in 0..15_000 {
            cache.scope.now.0 += i64::from(number % 50 == 0);
            assert!(cache.get(format!("hot{}", number % 50).as_bytes()), "{policy:?} at {number}");
            cache.set(format!("{{tag}}{number}").as_bytes(), &[0; 100], DISTANT);
        }
    }
}

#[test]
fn the_keys_of_an_idle_shard_give_way() {
    for policy in [AllKeysLru, AllKeysRandom, AllKeysLrfu] {
        let mut cache = Cache::new(policy, 100_000);
        cache.fill("{a}", 500, 100, Expiry::Never);
        (0..1000).for_each(|number| _ = cache.get(format!("{{a}}{}", number / 2).as_bytes()));
        for key in (0..20_000).map(|number| format!("{{b}}{}", number % 1000)) {
            cache.scope.now.0 += 1;
            if !cache.get(key.as_bytes()) {
                cache.set(key.as_bytes(), &[0; 100], Expiry::Never);
            }
        }
        assert!(cache.survivors("{a}", 500) < 25, "{policy:?}");
    }
}

#[test]
fn lru_takes_the_oldest_though_neighbours_are_of_one_age() {
    let mut cache = Cache::new(AllKeysLru, AMPLE);
    cache.fill("{a}old", 10_000, 20, Expiry::Never);
    cache.fill("{a}new", 10_000, 20, Expiry::Never);
    (0..5000).for_each(|_| assert!(cache.evict_one()));
    assert_eq!(cache.survivors("{a}new", 10_000), 10_000);
}

#[test]
fn chance_is_even_across_sizes_shards_and_databases() {
    let groups = [
        ("{a}tiny", 9000, 1, 0),
        ("{a}big", 1000, 3000, 0),
        ("{b}", 1000, 1, 0),
        ("{a}", 1000, 1, 7),
    ];
    let mut cache = Cache::new(AllKeysRandom, AMPLE);
    for (prefix, count, value_bytes, db) in groups {
        cache.scope.db = DbIndex(db);
        cache.fill(prefix, count, value_bytes, Expiry::Never);
    }
    (0..6000).for_each(|_| assert!(cache.evict_one()));
    for (prefix, count, _, db) in groups {
        cache.scope.db = DbIndex(db);
        let percent = cache.survivors(prefix, count) * 100 / count;
        assert!((44..56).contains(&percent), "{percent}% of {prefix}");
    }
}

#[test]
fn a_volatile_policy_takes_every_key_that_expires_and_no_other() {
    let mut cache = Cache::new(NoEviction, AMPLE);
    cache.fill("{a}lasting", 20_000, 1, Expiry::Never);
    assert!(!cache.evict_one());
    for policy in [VolatileLru, VolatileLfu, VolatileRandom, VolatileTtl] {
        let settings = EvictionSettings { policy, ..Default::default() };
        cache.shards.iter_mut().for_each(|shard| shard.set_eviction(settings));
        cache.fill("{a}expiring", 3, 1, DISTANT);
        cache.fill("{a}reprieved", 300, 1, DISTANT);
        // This leaves victims chosen, which then lose their expiry.
        cache.shards.iter_mut().for_each(|shard| _ = shard.next_victim(cache.scope.now));
        cache.fill("{a}reprieved", 300, 1, Expiry::Never);
        assert_eq!((0..).take_while(|_| cache.evict_one()).count(), 3, "{policy:?}");
        assert_eq!(cache.survivors("{a}expiring", 3), 0);
    }
}

#[test]
fn volatile_ttl_takes_the_soonest_first() {
    let mut cache = Cache::new(VolatileTtl, AMPLE);
    for number in (0..40).map(|at| at * 7 % 40) {
        let expiry = Expiry::At(UnixMillis(cache.scope.now.0 + 1000 + number));
        cache.set(number.to_string().as_bytes(), b"", expiry);
    }
    for number in 0..40 {
        assert!(cache.has(&number.to_string()) && cache.evict_one());
        assert!(!cache.has(&number.to_string()));
    }
}

#[test]
fn a_chosen_victim_that_is_used_or_removed_is_passed_over() {
    let mut cache = Cache::new(AllKeysLru, AMPLE);
    cache.fill("{a}", 3, 1, Expiry::Never);
    for removes in [false, true] {
        cache.scope.now.0 += 1000;
        cache.shards.iter_mut().for_each(|shard| _ = shard.next_victim(cache.scope.now));
        cache.with(b"{a}0", |it, key| if removes { it.remove(key) } else { it.touch(key) });
        assert!(cache.evict_one());
        assert_eq!(cache.has("{a}0"), !removes);
    }
    assert!(!cache.evict_one());
}

#[test]
fn any_number_of_samples_finds_every_key() {
    for samples in [0, 1, 64, usize::MAX] {
        let mut cache = Cache::new(AllKeysLru, AMPLE);
        let settings = EvictionSettings { policy: AllKeysLru, samples, ..Default::default() };
        cache.shards.iter_mut().for_each(|shard| shard.set_eviction(settings));
        cache.fill("{a}", 300, 1, Expiry::Never);
        assert_eq!((0..).take_while(|_| cache.evict_one()).count(), 300);
    }
}

#[test]
fn an_eviction_is_logged_published_counted_and_breaks_a_watch() {
    for policy in EvictionPolicy::ALL.into_iter().filter(|&policy| policy != NoEviction) {
        let (mut cache, watch) = (Cache::new(policy, AMPLE), Watch::default());
        cache.set(b"k", b"v", DISTANT);
        cache.with(b"k", |keyspace, key| keyspace.watch(key, &watch));
        cache.effects.log.set_recording(true);
        cache.effects.notices.interest.events = EventClasses::all();

        assert!(cache.evict_one() && watch.is_broken(cache.scope.now));
        assert!(cache.effects.log.take_chunk().ends_with(b"$3\r\nDEL\r\n$1\r\nk\r\n"));
        let notices: Vec<_> = cache.effects.notices.iter().collect();
        assert!(matches!(notices[..], [Notice::Event(_, b"k", event)] if event.name == "evicted"));
        assert_eq!(cache.shards.iter().map(|shard| shard.stats.evicted).sum::<u64>(), 1);
    }
}
