//! The mathematics: from elements to registers, and from registers to an estimate.

use std::f64::consts::LOG2_E;

const INDEX_BITS: u32 = 14;
pub(super) const REGISTERS: usize = 1 << INDEX_BITS;
/// The rank of a hash that has only zeros beside its index.
const MAX_RANK: usize = (u64::BITS - INDEX_BITS + 1) as usize;
const HASH_SEED: u64 = 0xadc8_3b19;

/// What one element says: that a register is at least `rank`.
#[derive(Clone, Copy)]
pub(super) struct Observation {
    pub register: usize,
    pub rank: u8,
}

impl Observation {
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur2::murmur64a(element, HASH_SEED);
        let rank = ((hash >> INDEX_BITS).trailing_zeros() as usize + 1).min(MAX_RANK);
        Self { register: hash as usize % REGISTERS, rank: rank as u8 }
    }
}

/// The rank of every register, a byte each.
pub(super) struct Registers(pub [u8; REGISTERS]);

impl Registers {
    pub const EMPTY: Self = Self([0; REGISTERS]);

    pub fn observations(&self) -> impl Iterator<Item = Observation> {
        let all = self.0.iter().enumerate().map(|(register, &rank)| Observation { register, rank });
        all.filter(|observation| observation.rank > 0)
    }

    /// The improved estimator of Otmar Ertl's "New cardinality estimation algorithms for
    /// HyperLogLog sketches".
    pub fn estimate(&self) -> i64 {
        let mut with_rank = [0_u32; 1 << u8::BITS];
        self.0.iter().for_each(|&rank| with_rank[usize::from(rank)] += 1);
        let with_rank = |rank: usize| f64::from(with_rank[rank]);

        let all = REGISTERS as f64;
        let saturated = all * tau(1.0 - with_rank(MAX_RANK) / all);
        let used = (1..MAX_RANK).rfold(saturated, |sum, rank| (sum + with_rank(rank)) / 2.0);
        let empty = all * sigma(with_rank(0) / all);
        (LOG2_E / 2.0 * all * all / (used + empty)).round() as i64
    }
}

/// σ(x) = x + Σ x^(2^k) · 2^(k-1), which corrects for the share of registers that are empty.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let mut power = x;
    let terms = (0..).map(|k| {
        power *= power;
        power * 2_f64.powi(k)
    });
    converge(x, terms)
}

/// τ(x) = (1 - x - Σ (1 - x^(2^-k))² · 2^-k) / 3, which corrects for those that are saturated.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let mut root = x;
    let terms = (1..).map(|k| {
        root = root.sqrt();
        -(1.0 - root).powi(2) / 2_f64.powi(k)
    });
    converge(1.0 - x, terms) / 3.0
}

/// Adds terms until one is too small to matter.
fn converge(mut sum: f64, terms: impl Iterator<Item = f64>) -> f64 {
    for term in terms {
        if sum + term == sum {
            break;
        }
        sum += term;
    }
    sum
}
