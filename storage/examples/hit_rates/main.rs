//! Prints the table of hit rates in `docs/eviction.md`, for the policies named or else for all.

mod cache;
mod trace;

use slotwise_storage::EvictionPolicy;

use self::trace::{Disturbance, Trace};

const KEYS: usize = 100_000;

fn main() {
    let named: Vec<_> = std::env::args().skip(1).collect();
    let mut policies = EvictionPolicy::ALL.to_vec();
    policies.retain(|&policy| policy != EvictionPolicy::NoEviction);
    policies.retain(|policy| named.is_empty() || named.iter().any(|name| name == policy.name()));
    policies.sort_by_key(|policy| policy.name());

    let names: String = policies.iter().map(|policy| format!(" {} |", policy.name())).collect();
    println!("| Trace | Skew | Cache | Requests/s |{names}");
    println!("| --- |{}", " ---: |".repeat(3 + policies.len()));
    for trace in traces() {
        let Trace { skew, capacity, requests_per_second, .. } = trace;
        let name = match trace.disturbance {
            Disturbance::None => "Steady",
            Disturbance::Scans => "Scans",
            Disturbance::Shifts => "Shifts",
        };
        print!("| {name} | {skew} | {}% | {requests_per_second} |", capacity * 100 / KEYS);
        let ranks = trace.ranks();
        policies.iter().for_each(|&policy| print!(" {:.1} |", trace.hit_rate(&ranks, policy)));
        println!();
    }
}

fn traces() -> impl Iterator<Item = Trace> {
    let rows = [
        (Disturbance::None, 0.7, 10_000),
        (Disturbance::None, 0.9, 10_000),
        (Disturbance::None, 1.1, 10_000),
        (Disturbance::Scans, 0.9, 10_000),
        (Disturbance::Shifts, 0.9, 10_000),
        // LFU decays by the minute, so it follows a shift better when requests are few.
        (Disturbance::Shifts, 0.9, 100),
    ];
    rows.into_iter().flat_map(|(disturbance, skew, requests_per_second)| {
        [KEYS / 50, KEYS / 10].map(|capacity| Trace {
            keys: KEYS,
            capacity,
            skew,
            disturbance,
            requests: 600_000,
            requests_per_second,
        })
    })
}
