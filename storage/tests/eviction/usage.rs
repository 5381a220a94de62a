//! What is recorded of a key's use.

use std::time::Duration;

use slotwise_protocol::UnixMillis;
use slotwise_storage::EvictionPolicy::{AllKeysLfu, AllKeysLrfu, AllKeysLru, NoEviction};
use slotwise_storage::Usage::{self, Frequency, Idle};
use slotwise_storage::{DbIndex, EvictionSettings, Expiry};

use crate::AMPLE;
use crate::cache::Cache;

const DAY: Duration = Duration::from_secs(24 * 3600);

impl Cache {
    fn usage(&mut self) -> Usage {
        self.with(b"k", |keyspace, key| keyspace.examine(key).expect("it exists").1)
    }

    fn configure(&mut self, settings: EvictionSettings) {
        self.shards.iter_mut().for_each(|shard| shard.set_eviction(settings));
    }
}

#[test]
fn ignored_uses_leave_the_record_alone_through_every_move_until_a_touch() {
    let mut cache = Cache::new(NoEviction, AMPLE);
    cache.set(b"k", b"v", Expiry::Never);
    cache.scope.now.0 += 1500;
    cache.with(b"k", |keyspace, key| {
        keyspace.ignore_uses();
        keyspace.read(key);
        keyspace.set(key, &[0; 100], Expiry::Never);
        keyspace.set_expiry(key, Some(UnixMillis::MAX));
        keyspace.write_at(key, 5000, b"large").unwrap();
        let other = keyspace.key(b"{k}other");
        assert!(keyspace.rename(key, DbIndex::FIRST, other));
        assert!(keyspace.rename(other, DbIndex::FIRST, key));
    });
    assert_eq!(cache.usage(), Idle(Duration::from_millis(1500)));
    cache.with(b"k", |keyspace, key| {
        keyspace.ignore_uses();
        keyspace.touch(key)
    });
    assert_eq!(cache.usage(), Idle(Duration::ZERO));
}

#[test]
fn only_the_record_that_the_policy_keeps_can_be_set() {
    let mut cache = Cache::new(AllKeysLru, AMPLE);
    for (policy, given, kept) in [
        (AllKeysLru, Idle(DAY * 100), Idle(DAY * 100)),
        (AllKeysLru, Idle(Duration::MAX), Idle(Duration::from_millis((1 << 34) - 2 * 86_400_000))),
        (AllKeysLru, Frequency(100), Idle(Duration::ZERO)),
        (AllKeysLfu, Frequency(100), Frequency(100)),
        (AllKeysLfu, Idle(DAY), Frequency(5)),
        (AllKeysLrfu, Idle(DAY * 8), Idle(DAY * 8)),
    ] {
        cache.configure(EvictionSettings { policy, ..Default::default() });
        cache.with(b"k", |keyspace, key| {
            keyspace.remove(key);
            keyspace.set(key, b"v", Expiry::Never);
            keyspace.set_usage(key, given);
        });
        assert_eq!(cache.usage(), kept, "{policy:?} given {given:?}");
    }
}

#[test]
fn a_clock_that_is_set_back_makes_no_key_look_old() {
    let mut cache = Cache::new(AllKeysLru, AMPLE);
    cache.set(b"k", b"v", Expiry::Never);
    cache.scope.now.0 -= 3_600_000;
    assert_eq!(cache.usage(), Idle(Duration::ZERO));
}

#[test]
fn the_counter_rises_ever_more_slowly_and_falls_by_the_minute() {
    let mut cache = Cache::new(AllKeysLfu, AMPLE);
    cache.set(b"k", b"v", Expiry::Never);
    (0..1000).for_each(|_| assert!(cache.get(b"k")));
    // A step from 5 + n takes 10 n + 1 uses on average, so a thousand make about 14.
    assert!(matches!(cache.usage(), Frequency(15..=24)), "{:?}", cache.usage());

    cache.with(b"k", |keyspace, key| keyspace.set_usage(key, Frequency(20)));
    cache.scope.now.0 += 6 * 60_000;
    for (lfu_decay_minutes, count) in [(0, 20), (1, 14), (4, 19), (u32::MAX, 20)] {
        cache.configure(EvictionSettings {
            policy: AllKeysLfu,
            lfu_decay_minutes,
            ..Default::default()
        });
        assert_eq!(cache.usage(), Frequency(count));
    }
}

#[test]
fn idle_time_outlasts_a_change_of_policy() {
    for policy in [AllKeysLfu, AllKeysLrfu] {
        let mut cache = Cache::new(policy, AMPLE);
        cache.set(b"k", b"v", Expiry::Never);
        cache.scope.now.0 += 5000;
        cache.configure(EvictionSettings::default());
        assert_eq!(cache.usage(), Idle(Duration::from_secs(5)));
    }
}
