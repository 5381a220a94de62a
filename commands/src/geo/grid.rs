//! The grids that turn points into scores.
//!
//! The grid of level `n` has 2^n columns and 2^n rows. A cell's code interleaves the bits of its
//! column and its row, so it is a prefix of the codes of all finer cells within it. A score is the
//! code of a cell of the finest level, and any cell is one range of scores.

use std::ops::Range;

use super::point::{MAX_LATITUDE, MAX_LONGITUDE, Point};

/// A code of twice as many bits is still exact as a double.
pub(super) const FINEST_LEVEL: u32 = 26;

const GEOHASH_ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
const GEOHASH_LETTER_BITS: u32 = 5;

const LONGITUDE: Axis = Axis { max: MAX_LONGITUDE };
const LATITUDE: Axis = Axis { max: MAX_LATITUDE };
/// A standard geohash reaches the poles.
const GEOHASH_LATITUDE: Axis = Axis { max: 90.0 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cell {
    level: u32,
    column: u32,
    row: u32,
}

/// The degrees from `-max` to `max`.
#[derive(Clone, Copy)]
struct Axis {
    max: f64,
}

impl Cell {
    /// As in Redis, a point on the map's very east or north edge is in a cell just beyond it.
    pub fn containing(point: Point, level: u32) -> Self {
        let column = LONGITUDE.index(point.longitude, level);
        Self { level, column, row: LATITUDE.index(point.latitude, level) }
    }

    /// The map wraps around in both directions.
    pub fn neighbour(self, (east, north): (i32, i32)) -> Self {
        let shift = |index: u32, by| match by {
            0 => index,
            _ => index.wrapping_add_signed(by) % (1 << self.level),
        };
        Self { column: shift(self.column, east), row: shift(self.row, north), ..self }
    }

    pub fn longitudes(self) -> Range<f64> {
        LONGITUDE.degrees(self.column, self.level)
    }

    pub fn latitudes(self) -> Range<f64> {
        LATITUDE.degrees(self.row, self.level)
    }

    pub fn scores(self) -> Range<f64> {
        let finer_bits = 2 * (FINEST_LEVEL - self.level);
        let code = interleave(self.column, self.row);
        (code << finer_bits) as f64..((code + 1) << finer_bits) as f64
    }
}

impl Point {
    pub fn score(self) -> f64 {
        Cell::containing(self, FINEST_LEVEL).scores().start
    }

    /// The middle of a score's cell. ZADD can store any score, and each gives a point on the map.
    pub fn of_score(score: f64) -> Self {
        let code = (score as i64).cast_unsigned();
        let (column, row) = (gather(code >> 1), gather(code));
        Self { longitude: LONGITUDE.middle(column), latitude: LATITUDE.middle(row) }
    }

    /// There are bits for ten letters, and Redis pads them with a zero.
    pub fn geohash(self) -> [u8; 11] {
        let column = LONGITUDE.index(self.longitude, FINEST_LEVEL);
        let code = interleave(column, GEOHASH_LATITUDE.index(self.latitude, FINEST_LEVEL));
        std::array::from_fn(|index| {
            let shift = (2 * FINEST_LEVEL).checked_sub((index as u32 + 1) * GEOHASH_LETTER_BITS);
            let digit = shift.map_or(0, |shift| code >> shift) as usize;
            GEOHASH_ALPHABET[digit % GEOHASH_ALPHABET.len()]
        })
    }
}

impl Axis {
    fn index(self, degrees: f64, level: u32) -> u32 {
        ((degrees + self.max) / (2.0 * self.max) * f64::from(1 << level)) as u32
    }

    fn degrees(self, index: u32, level: u32) -> Range<f64> {
        let edge = |index: f64| index / f64::from(1 << level) * (2.0 * self.max) - self.max;
        edge(index.into())..edge(f64::from(index) + 1.0)
    }

    fn middle(self, index: u32) -> f64 {
        let Range { start, end } = self.degrees(index, FINEST_LEVEL);
        start.midpoint(end).min(self.max)
    }
}

/// `LANES[n]` has runs of 2^n ones, each followed by as many zeros.
const LANES: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

fn interleave(column: u32, row: u32) -> u64 {
    spread(column) << 1 | spread(row)
}

/// Moves bit `n` to bit `2n`.
fn spread(index: u32) -> u64 {
    (0..5).rfold(index.into(), |bits: u64, n| (bits | bits << (1 << n)) & LANES[n])
}

/// Moves bit `2n` to bit `n`.
fn gather(code: u64) -> u32 {
    (0..5).fold(code & LANES[0], |bits, n| (bits | bits >> (1 << n)) & LANES[n + 1]) as u32
}
