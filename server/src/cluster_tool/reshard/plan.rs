//! Which slots go where. Masters are named by their place in a list.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use slotwise_protocol::{Slot, SlotSet};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Move<Node = usize> {
    pub from: Node,
    pub to: Node,
    pub slots: SlotSet,
}

/// How many slots each master should have, within one of its share by weight.
///
/// The slots that rounding leaves go to masters that have them already, so a balanced cluster stays
/// as it is. Not all weights may be 0.
pub fn weighted_quotas(counts: &[usize], weights: &[u64]) -> Vec<usize> {
    let (slots, total) = (counts.iter().sum::<usize>(), weights.iter().sum::<u64>());
    let share = |at: usize| slots as u64 * weights[at];
    let mut quotas = Vec::from_iter((0..counts.len()).map(|at| (share(at) / total) as usize));
    let mut rounded = Vec::from_iter((0..counts.len()).filter(|&at| share(at) % total > 0));
    rounded.sort_by_key(|&at| Reverse((counts[at] > quotas[at], share(at) % total)));
    let left = slots - quotas.iter().sum::<usize>();
    rounded[..left].iter().for_each(|&at| quotas[at] += 1);
    quotas
}

/// The quotas once `drained` has given each of its slots to the poorest of the `receivers`.
pub fn drained_quotas(counts: &[usize], drained: usize, receivers: &[usize]) -> Vec<usize> {
    let mut quotas = counts.to_vec();
    for _ in 0..std::mem::take(&mut quotas[drained]) {
        let poorest = *receivers.iter().min_by_key(|&&at| quotas[at]).expect("there is a receiver");
        quotas[poorest] += 1;
    }
    quotas
}

/// The moves that meet the quotas. No master both gives and takes, so none can be fewer.
pub fn moves(holdings: &[SlotSet], quotas: &[usize]) -> Vec<Move> {
    let mut board = Board::new(holdings, quotas);
    loop {
        board.extend_neighbours();
        let giver = board.excess.iter().position(|&excess| excess > 0);
        let Some((giver, taker)) = giver.zip(board.excess.iter().position(|&it| it < 0)) else {
            return board
                .moved
                .into_iter()
                .map(|((from, to), slots)| Move { from, to, slots })
                .collect();
        };
        board.cut(giver, taker);
    }
}

/// Splits slots into runs of at most `most_slots`, with at most `most_keys` unless one slot has more.
pub fn batches(
    keys_by_slot: &[(Slot, usize)],
    most_slots: usize,
    most_keys: usize,
) -> Vec<SlotSet> {
    let (mut batches, mut slots, mut keys) = (Vec::<SlotSet>::new(), 0, 0);
    for &(slot, more) in keys_by_slot {
        if batches.is_empty()
            || slots == most_slots
            || more > 0 && keys > 0 && keys + more > most_keys
        {
            batches.push(SlotSet::EMPTY);
            (slots, keys) = (0, 0);
        }
        batches.last_mut().expect("there is one").insert(slot);
        (slots, keys) = (slots + 1, keys + more);
    }
    batches
}

struct Board {
    owners: Vec<Option<usize>>,
    /// How many slots each master has beyond its quota.
    excess: Vec<isize>,
    moved: BTreeMap<(usize, usize), SlotSet>,
}

impl Board {
    fn new(holdings: &[SlotSet], quotas: &[usize]) -> Self {
        let mut owners = vec![None; Slot::COUNT];
        for (master, slots) in holdings.iter().enumerate() {
            slots.iter().for_each(|slot| owners[slot.index()] = Some(master));
        }
        let excess =
            holdings.iter().zip(quotas).map(|(slots, &it)| slots.len() as isize - it as isize);
        Self { owners, excess: excess.collect(), moved: BTreeMap::new() }
    }

    /// Lets each range of a taker grow into the givers beside it, which makes no new range.
    fn extend_neighbours(&mut self) {
        let upwards = (1..Slot::COUNT).map(|at| (at - 1, at));
        for (ours, next) in upwards.clone().chain(upwards.rev().map(|(low, high)| (high, low))) {
            if let Some(taker) = self.owners[ours] {
                self.offer(next, taker);
            }
        }
    }

    /// Takes the giver's smallest ranges whole, and then the end of the next.
    fn cut(&mut self, giver: usize, taker: usize) {
        let held =
            SlotSet::from_iter(Slot::all().filter(|it| self.owners[it.index()] == Some(giver)));
        let mut ranges = Vec::from_iter(held.ranges());
        ranges.sort_by_key(|(first, last)| last.index() - first.index());
        for slot in ranges.into_iter().flat_map(|(first, last)| first.through(last).rev()) {
            self.offer(slot.index(), taker);
        }
    }

    /// Moves the slot if its owner has too many and `taker` too few.
    fn offer(&mut self, slot: usize, taker: usize) {
        let Some(giver) = self.owners[slot] else { return };
        if self.excess[giver] > 0 && self.excess[taker] < 0 {
            self.owners[slot] = Some(taker);
            self.excess[giver] -= 1;
            self.excess[taker] += 1;
            self.moved.entry((giver, taker)).or_default().extend(Slot::new(slot));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster_tool::placement::even_share;

    fn counts(holdings: &[SlotSet]) -> Vec<usize> {
        holdings.iter().map(SlotSet::len).collect()
    }

    fn apply(holdings: &mut [SlotSet], moves: &[Move]) {
        for Move { from, to, slots } in moves {
            assert!(slots.without(&holdings[*from]).is_empty());
            holdings[*from] = holdings[*from].without(slots);
            holdings[*to] = holdings[*to].union(slots);
        }
    }

    fn rebalancing(holdings: &[SlotSet], weights: &[u64]) -> Vec<Move> {
        moves(holdings, &weighted_quotas(&counts(holdings), weights))
    }

    fn thirds() -> Vec<SlotSet> {
        (0..3).map(|index| even_share(index, 3)).collect()
    }

    #[test]
    fn a_balanced_cluster_stays_as_it_is() {
        assert_eq!(rebalancing(&thirds(), &[1; 3]), []);
    }

    #[test]
    fn a_new_master_gets_few_ranges_and_splits_none() {
        let mut holdings = [thirds(), vec![SlotSet::EMPTY]].concat();
        let moves = rebalancing(&holdings, &[1; 4]);
        apply(&mut holdings, &moves);
        assert_eq!(counts(&holdings), [4096; 4]);
        assert!(holdings.iter().map(|slots| slots.ranges().count()).eq([1, 1, 1, 2]));
    }

    #[test]
    fn a_drained_range_goes_to_its_neighbours() {
        let mut holdings = thirds();
        let moves = moves(&holdings, &drained_quotas(&counts(&holdings), 1, &[0, 2]));
        apply(&mut holdings, &moves);
        assert_eq!(holdings, [even_share(0, 2), SlotSet::EMPTY, even_share(1, 2)]);
    }

    #[test]
    fn draining_fills_the_poorest_and_takes_from_no_other() {
        assert_eq!(drained_quotas(&[10, 100, 3, 7, 0], 0, &[1, 2, 3]), [0, 100, 10, 10, 0]);
    }

    #[test]
    fn any_map_is_balanced_with_the_fewest_moves_even_if_interrupted() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let mut holdings = vec![SlotSet::EMPTY; rng.usize(2..7)];
            for run in Vec::from_iter(Slot::all()).chunks(rng.usize(1..3000)) {
                rng.choice(&mut holdings).unwrap().extend(run.iter().copied());
            }
            let weights =
                Vec::from_iter((0..holdings.len()).map(|at| rng.u64(u64::from(at == 0)..4)));
            let share =
                |at: usize| 16384.0 * weights[at] as f64 / weights.iter().sum::<u64>() as f64;
            let (before, first) = (counts(&holdings), rebalancing(&holdings, &weights));
            let done = &first[..rng.usize(..=first.len())];
            apply(&mut holdings, done);
            let rest = rebalancing(&holdings, &weights);
            apply(&mut holdings, &rest);

            let after = counts(&holdings);
            assert!((0..after.len()).all(|at| (after[at] as f64 - share(at)).abs() < 1.0));
            let needed = before.iter().zip(&after).map(|(old, new)| old.saturating_sub(*new));
            let moved = done.iter().chain(&rest).map(|it| it.slots.len());
            assert_eq!(moved.sum::<usize>(), needed.sum::<usize>());
            assert_eq!(rebalancing(&holdings, &weights), []);
        }
    }

    #[test]
    fn a_batch_is_bounded_in_slots_and_in_keys() {
        let keys = Vec::from_iter(Slot::all().zip([0, 0, 0, 0, 50, 0, 6, 4, 1]));
        assert_eq!(counts(&batches(&keys, 3, 10)), [3, 3, 2, 1]);
    }
}
