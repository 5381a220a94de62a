//! Groups nodes into shards, so that the loss of one host costs as little as it can.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use slotwise_protocol::{Slot, SlotSet};

/// Nodes are named by their place in the list of hosts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shard {
    pub master: usize,
    pub replicas: Vec<usize>,
}

/// Makes `count` shards of the nodes that are on `hosts`, and always the same ones.
///
/// First, as few replicas as possible share their master's host. Next, masters are spread over the
/// hosts, and so are the replicas of each.
pub fn arrange(hosts: &[&str], count: usize) -> Vec<Shard> {
    let masters = choose_masters(hosts, count);
    let mut shards =
        Vec::from_iter(masters.iter().map(|&master| Shard { master, replicas: Vec::new() }));
    let mut spare = Vec::from_iter((0..hosts.len()).filter(|node| !masters.contains(node)));
    for turn in 0..spare.len() {
        let shard = &mut shards[turn % count];
        let left = tally(&Vec::from_iter(spare.iter().map(|&node| hosts[node])));
        let rank = |&at: &usize| {
            (cost(hosts, shard, shard.replicas.len(), spare[at]), Reverse(left[hosts[spare[at]]]))
        };
        let best = (0..spare.len()).min_by_key(rank).expect("one is left for each turn");
        shard.replicas.push(spare.remove(best));
    }
    while exchange_replicas(hosts, &mut shards) {}
    shards
}

/// The slots of the master at `index`, shared out as redis-cli does.
pub fn even_share(index: usize, masters: usize) -> SlotSet {
    let start = |index| (index * Slot::COUNT + masters / 2) / masters;
    (start(index)..start(index + 1)).filter_map(Slot::new).collect()
}

/// The host with half or more of the masters, if any. Without it, no majority can elect others.
pub fn decisive_host<'a>(hosts_of_masters: &[&'a str]) -> Option<(&'a str, usize)> {
    let tally = tally(hosts_of_masters).into_iter();
    tally.max_by_key(|&(_, count)| count).filter(|(_, count)| count * 2 >= hosts_of_masters.len())
}

fn tally<'a>(hosts: &[&'a str]) -> BTreeMap<&'a str, usize> {
    let mut tally = BTreeMap::new();
    hosts.iter().for_each(|host| *tally.entry(*host).or_default() += 1);
    tally
}

fn choose_masters(hosts: &[&str], count: usize) -> Vec<usize> {
    let (sizes, replicas_each) = (tally(hosts), hosts.len().div_ceil(count) - 1);
    // The replicas of a host that find no place under the masters of other hosts.
    let stranded = |host, masters: usize| {
        (sizes[host] - masters).saturating_sub(replicas_each * (count - masters))
    };
    let (mut candidates, mut chosen) = (Vec::from_iter(0..hosts.len()), Vec::new());
    let mut masters_on = BTreeMap::<&str, usize>::new();
    for _ in 0..count {
        let rank = |&at: &usize| {
            let host = hosts[candidates[at]];
            let masters = masters_on.get(host).copied().unwrap_or(0);
            let harm = stranded(host, masters + 1).saturating_sub(stranded(host, masters));
            (harm, masters, Reverse(sizes[host]))
        };
        let best = (0..candidates.len()).min_by_key(rank).expect("there are nodes enough");
        *masters_on.entry(hosts[candidates[best]]).or_default() += 1;
        chosen.push(candidates.remove(best));
    }
    chosen.sort_unstable();
    chosen
}

/// The harm in having `node` at that place among the shard's replicas. One replica beside its master
/// outweighs any number of replicas beside each other.
fn cost(hosts: &[&str], shard: &Shard, place: usize, node: usize) -> usize {
    let others = shard.replicas.iter().enumerate().filter(|&(at, _)| at != place);
    let siblings = others.filter(|&(_, &other)| hosts[other] == hosts[node]).count();
    siblings + usize::from(hosts[shard.master] == hosts[node]) * 2 * hosts.len()
}

/// Swaps replicas between shards wherever that helps, and returns whether it did.
fn exchange_replicas(hosts: &[&str], shards: &mut [Shard]) -> bool {
    let places = shards.iter().enumerate();
    let places = places.flat_map(|(at, shard)| (0..shard.replicas.len()).map(move |it| (at, it)));
    let (places, mut has_helped) = (Vec::from_iter(places), false);
    for &(a, i) in &places {
        for &(b, j) in places.iter().filter(|(b, _)| *b > a) {
            let (x, y) = (shards[a].replicas[i], shards[b].replicas[j]);
            let total = |x, y| cost(hosts, &shards[a], i, x) + cost(hosts, &shards[b], j, y);
            if total(y, x) < total(x, y) {
                (shards[a].replicas[i], shards[b].replicas[j]) = (y, x);
                has_helped = true;
            }
        }
    }
    has_helped
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// A letter is a node's host. Each shard is spelled with its master first.
    fn spelled(hosts: &str, count: usize) -> Vec<String> {
        let hosts = Vec::from_iter((0..hosts.len()).map(|at| &hosts[at..=at]));
        let spell = |shard: Shard| {
            [shard.master].iter().chain(&shard.replicas).map(|&node| hosts[node]).collect()
        };
        arrange(&hosts, count).into_iter().map(spell).collect()
    }

    fn beside_their_master(shards: &[String]) -> usize {
        shards.iter().map(|shard| shard[1..].matches(&shard[..1]).count()).sum()
    }

    #[test]
    fn masters_are_spread_and_each_shard_spans_the_hosts() {
        assert_eq!(spelled("abcdef", 3), ["ad", "be", "cf"]);
        assert_eq!(spelled("aaaabbbb", 2), ["abbb", "baaa"]);
        for hosts in ["aabbcc", "abcabc", "aaabbbccc", "abcabcabc", "aaaabbbbccccdddd"] {
            let shards = spelled(hosts, BTreeSet::from_iter(hosts.chars()).len());
            let are_distinct =
                |hosts: &str| BTreeSet::from_iter(hosts.chars()).len() == hosts.len();
            let masters = String::from_iter(shards.iter().map(|shard| &shard[..1]));
            assert!(shards.iter().chain([&masters]).all(|it| are_distinct(it)), "{shards:?}");
        }
    }

    #[test]
    fn nodes_that_are_left_over_become_replicas() {
        assert_eq!(spelled("abcde", 3), ["ad", "be", "c"]);
    }

    #[test]
    fn no_arrangement_has_fewer_replicas_beside_their_master() {
        fn fewest(hosts: &mut [u8], fixed: usize, size: usize) -> usize {
            let beside = |shard: &[u8]| shard[1..].iter().filter(|it| **it == shard[0]).count();
            let mut best = hosts.chunks(size).map(beside).sum();
            for at in fixed..hosts.len() {
                if !hosts[fixed..at].contains(&hosts[at]) {
                    hosts.swap(fixed, at);
                    best = fewest(hosts, fixed + 1, size).min(best);
                    hosts.swap(fixed, at);
                }
            }
            best
        }
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let (count, size) =
                rng.choice([(2, 2), (3, 2), (4, 2), (2, 3), (3, 3), (2, 4)]).unwrap();
            let mut hosts = Vec::from_iter((0..count * size).map(|_| b"aaabbc"[rng.usize(..6)]));
            let shards = spelled(str::from_utf8(&hosts).unwrap(), count);
            assert_eq!(beside_their_master(&shards), fewest(&mut hosts, 0, size), "{shards:?}");
        }
    }

    #[test]
    fn slots_are_shared_out_as_by_redis_cli() {
        let shares = [0, 1, 2].map(|index| format!("{:?}", even_share(index, 3)));
        assert_eq!(shares, ["{0..=5460}", "{5461..=10922}", "{10923..=16383}"]);
    }

    #[test]
    fn half_of_the_masters_make_a_host_decisive() {
        assert_eq!(decisive_host(&["a", "b", "c"]), None);
        assert_eq!(decisive_host(&["a", "b", "c", "b"]), Some(("b", 2)));
    }
}
