//! Points on a spherical Earth, and the distances between them.

use slotwise_protocol::{Reply, double};

use crate::CommandError;
use crate::options::Keyword;

pub(super) const EARTH_RADIUS_METERS: f64 = 6_372_797.560_856;
pub(super) const MAX_LONGITUDE: f64 = 180.0;
/// Where the square map of the Web Mercator projection ends.
pub(super) const MAX_LATITUDE: f64 = 85.051_128_78;

/// In degrees.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Unit {
    pub meters: f64,
}

impl Point {
    pub fn parse(longitude: &[u8], latitude: &[u8]) -> Result<Self, CommandError> {
        let (Some(longitude), Some(latitude)) = (double::parse(longitude), double::parse(latitude))
        else {
            return Err(CommandError::other("value is not a valid float"));
        };
        if longitude.abs() > MAX_LONGITUDE || latitude.abs() > MAX_LATITUDE {
            return Err(CommandError::other(format!(
                "invalid longitude,latitude pair {longitude:.6},{latitude:.6}"
            )));
        }
        Ok(Self { longitude, latitude })
    }

    /// Along a great circle, by the haversine formula.
    pub fn meters_to(self, other: Self) -> f64 {
        let east = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if east == 0.0 {
            return self.meters_to_parallel(other.latitude);
        }
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let north = ((to - from) / 2.0).sin();
        let haversine = north * north + from.cos() * to.cos() * east * east;
        // Rounding can take the haversine of antipodes past one.
        2.0 * EARTH_RADIUS_METERS * haversine.min(1.0).sqrt().asin()
    }

    pub fn meters_to_parallel(self, latitude: f64) -> f64 {
        EARTH_RADIUS_METERS * (latitude.to_radians() - self.latitude.to_radians()).abs()
    }

    pub fn write(self, reply: &mut Reply<'_>) {
        reply.array(2);
        for degrees in [self.longitude, self.latitude] {
            let text = format!("{degrees:.17}");
            reply.spelled_double(text.trim_end_matches('0').trim_end_matches('.'));
        }
    }
}

impl Unit {
    pub const METER: Self = Self { meters: 1.0 };

    pub fn parse(name: &[u8]) -> Result<Self, CommandError> {
        match &*Keyword::of(name) {
            b"m" => Ok(Self::METER),
            b"km" => Ok(Self { meters: 1000.0 }),
            b"ft" => Ok(Self { meters: 0.3048 }),
            b"mi" => Ok(Self { meters: 1609.34 }),
            _ => Err(CommandError::other("unsupported unit provided. please use M, KM, FT, MI")),
        }
    }

    pub fn measure(self, meters: f64) -> f64 {
        meters / self.meters
    }

    /// A distance is a string with four decimals, in RESP3 too.
    pub fn write(self, meters: f64, reply: &mut Reply<'_>) {
        let scaled = (self.measure(meters) * 10_000.0).round_ties_even() as u64;
        reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
    }
}
