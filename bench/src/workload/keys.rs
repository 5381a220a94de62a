//! Which keys are drawn, and how they are spelled.
//!
//! ```text
//! {042}h0000001042     the hash tag, if any; the type's prefix; the number, padded with zeros
//! ```

use fastrand::Rng;

use super::{Command, Load};

/// How often each key is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Popularity {
    Uniform,
    /// Key `n` is drawn in proportion to `(n + 1)` to the power of minus this exponent.
    Zipf(f64),
}

pub enum Picker {
    Uniform { keys: u64 },
    Zipf(Zipf),
}

/// Hörmann and Derflinger's rejection-inversion, which needs no table. It draws a point under the
/// curve `x^-exponent`, and rounds it to a rank unless it falls outside that rank's exact share.
pub struct Zipf {
    exponent: f64,
    ranks: f64,
    first_area: f64,
    last_area: f64,
    /// A point that is rounded up by no more than this is always within the share.
    safe_distance: f64,
}

/// One type's keys as bulk strings.
pub struct Spelling {
    /// Key 0.
    template: Vec<u8>,
    key_start: usize,
    /// How many tags there are, and where a tag's digits end.
    tags: Option<(u64, usize)>,
}

impl Picker {
    pub fn new(load: &Load) -> Self {
        match load.popularity {
            Popularity::Uniform => Self::Uniform { keys: load.keys },
            Popularity::Zipf(exponent) => Self::Zipf(Zipf::new(load.keys, exponent)),
        }
    }

    #[inline]
    pub fn pick(&self, rng: &mut Rng) -> u64 {
        match self {
            Self::Uniform { keys } => rng.u64(..*keys),
            Self::Zipf(zipf) => zipf.rank(rng) - 1,
        }
    }
}

impl Zipf {
    fn new(keys: u64, exponent: f64) -> Self {
        let ranks = keys as f64;
        let curve = Self { exponent, ranks, first_area: 0.0, last_area: 0.0, safe_distance: 0.0 };
        Self {
            first_area: curve.area(1.5) - 1.0,
            last_area: curve.area(ranks + 0.5),
            safe_distance: 2.0 - curve.point(curve.area(2.5) - 2_f64.powf(-exponent)),
            ..curve
        }
    }

    fn rank(&self, rng: &mut Rng) -> u64 {
        loop {
            let area = self.first_area + rng.f64() * (self.last_area - self.first_area);
            let point = self.point(area);
            let rank = point.round().clamp(1.0, self.ranks);
            if rank - point <= self.safe_distance
                || area >= self.area(rank + 0.5) - rank.powf(-self.exponent)
            {
                return rank as u64;
            }
        }
    }

    /// The area under the curve from 1 to `point`.
    fn area(&self, point: f64) -> f64 {
        let power = 1.0 - self.exponent;
        if power == 0.0 { point.ln() } else { (power * point.ln()).exp_m1() / power }
    }

    /// The inverse of [`Self::area`].
    fn point(&self, area: f64) -> f64 {
        let power = 1.0 - self.exponent;
        if power == 0.0 { area.exp() } else { ((power * area).ln_1p() / power).exp() }
    }
}

impl Spelling {
    pub fn new(load: &Load, command: Command) -> Self {
        let header = format!("${}\r\n", load.key_bytes);
        let mut template = [&header, &Self::prefix(load, command)].map(String::as_bytes).concat();
        template.resize(header.len() + load.key_bytes, b'0');
        template.extend_from_slice(b"\r\n");
        let tags = load.hash_tags.map(|tags| (tags, header.len() + 1 + digits_below(tags)));
        Self { template, key_start: header.len(), tags }
    }

    /// The least key size at which all of a command's keys differ.
    pub fn needed_bytes(load: &Load, command: Command) -> usize {
        Self::prefix(load, command).len() + digits_below(load.keys)
    }

    fn prefix(load: &Load, command: Command) -> String {
        let tag = load.hash_tags.map(|tags| format!("{{{}}}", "0".repeat(digits_below(tags))));
        tag.unwrap_or_default() + command.key_prefix()
    }

    /// Appends the bulk string, and returns the key within it.
    #[inline]
    pub fn append<'a>(&self, key: u64, out: &'a mut Vec<u8>) -> &'a [u8] {
        let start = out.len();
        out.extend_from_slice(&self.template);
        let bulk = &mut out[start..start + self.template.len() - 2];
        write_number(key, bulk);
        if let Some((tags, end)) = self.tags {
            write_number(key % tags, &mut bulk[..end]);
        }
        &bulk[self.key_start..]
    }
}

/// The number that a key ends with.
#[inline]
pub fn number_of(key: &[u8]) -> u64 {
    let (mut number, mut weight) = (0_u64, 1_u64);
    for digit in key.iter().rev().take_while(|byte| byte.is_ascii_digit()) {
        number = number.wrapping_add(weight.wrapping_mul((digit - b'0').into()));
        weight = weight.wrapping_mul(10);
    }
    number
}

/// Overwrites the end of `zeros`, which holds the digit 0.
#[inline]
pub fn write_number(number: u64, zeros: &mut [u8]) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    let start = zeros.len() - digits.len();
    zeros[start..].copy_from_slice(digits);
}

fn digits_below(count: u64) -> usize {
    count.saturating_sub(1).to_string().len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zipf_keys_follow_their_law() {
        const DRAWS: f64 = 100_000.0;
        for exponent in [0.5, 0.99, 1.0, 2.0] {
            let (zipf, mut rng) = (Zipf::new(10, exponent), Rng::with_seed(1));
            let mut counts = [0.0; 10];
            (0..DRAWS as u32).for_each(|_| counts[zipf.rank(&mut rng) as usize - 1] += 1.0);
            let weights = (1..=10).map(|rank| f64::from(rank).powf(-exponent));
            let total: f64 = weights.clone().sum();
            for (count, expected) in counts.into_iter().zip(weights.map(|it| it / total * DRAWS)) {
                assert!((count - expected).abs() < 4.0 * expected.sqrt(), "{exponent}: {counts:?}");
            }
        }
    }

    #[test]
    fn a_key_is_its_tag_its_prefix_and_its_number() {
        for (hash_tags, command, expected) in [
            (None, Command::Get, "0000000000001042"),
            (Some(1), Command::Get, "{0}0000000001042"),
            (Some(1000), Command::Hget, "{042}h0000001042"),
        ] {
            let spelling = Spelling::new(&Load { hash_tags, ..Load::default() }, command);
            assert_eq!(spelling.append(1042, &mut Vec::new()), expected.as_bytes());
            assert_eq!(number_of(expected.as_bytes()), 1042);
        }
    }
}
