//! `math.random`, which for a given seed gives the same numbers as in Redis.

use crate::lua::{Frame, Native, Raise, Return, Returned};

pub const RANDOM: &[(&str, Native)] = &[("random", random), ("randomseed", seed)];

/// The 48-bit generator of POSIX's `lrand48`.
#[derive(Clone, Copy)]
pub struct Random(u64);

impl Random {
    /// Stream 0 is Redis's unseeded sequence. The others keep workers from repeating each other.
    pub fn stream(stream: u64) -> Self {
        Self::seeded(0x1234_abcd_u32.wrapping_add((stream as u32).wrapping_mul(0x9e37_79b9)))
    }

    fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    fn next(self) -> Self {
        Self(self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) & ((1 << 48) - 1))
    }

    fn fraction(self) -> f64 {
        f64::from((self.0 >> 17) as i32 % i32::MAX) / f64::from(i32::MAX)
    }
}

fn random(frame: &mut Frame<'_>) -> Returned {
    let generator = &frame.session().random;
    generator.set(generator.get().next());
    let fraction = generator.get().fraction();
    let bound = |position| frame.integer_arg(position).map(|bound| f64::from(bound as i32));
    let (low, high) = match frame.arg_count() {
        0 => return frame.give(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(Raise::message("wrong number of arguments")),
    };
    if low > high {
        return Err(Raise::argument(frame.arg_count(), "interval is empty"));
    }
    frame.give((fraction * (high - low + 1.0)).floor() + low)
}

fn seed(frame: &mut Frame<'_>) -> Returned {
    frame.session().random.set(Random::seeded(frame.integer_arg(1)? as u32));
    Ok(Return::Values(0))
}
