//! Moments that a request names: when a key expires, and when a blocked client gives up.

use std::ops::Range;

use slotwise_protocol::{UnixMillis, double};
use slotwise_storage::{Event, ExpiredKeys, Key, Kind};

use crate::long_double::LongDouble;
use crate::{Call, CommandError, Until, Wait};

pub(crate) const EXPIRY_SET: Event = Event::generic("expire");
pub(crate) const EXPIRY_CLEARED: Event = Event::generic("persist");

/// How a number stands for a moment. The names are those of SET's options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeForm {
    /// Seconds from now.
    Ex,
    /// Milliseconds from now.
    Px,
    /// Seconds from the Unix epoch.
    ExAt,
    /// Milliseconds from the Unix epoch.
    PxAt,
}

impl TimeForm {
    pub fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"ex" => Some(Self::Ex),
            b"px" => Some(Self::Px),
            b"exat" => Some(Self::ExAt),
            b"pxat" => Some(Self::PxAt),
            _ => None,
        }
    }

    /// The moment that `amount` stands for, unless that overflows.
    pub fn to_moment(self, amount: i64, now: UnixMillis) -> Option<UnixMillis> {
        amount.checked_mul(self.unit_ms())?.checked_add(self.origin(now).0).map(UnixMillis)
    }

    /// The nearest amount that stands for `moment`. It is never negative.
    pub fn to_amount(self, moment: UnixMillis, now: UnixMillis) -> u128 {
        let unit_ms = u128::from(self.unit_ms().unsigned_abs());
        (moment.since(self.origin(now)).as_millis() + unit_ms / 2) / unit_ms
    }

    fn unit_ms(self) -> i64 {
        match self {
            Self::Ex | Self::ExAt => 1000,
            Self::Px | Self::PxAt => 1,
        }
    }

    fn origin(self, now: UnixMillis) -> UnixMillis {
        match self {
            Self::Ex | Self::Px => now,
            Self::ExAt | Self::PxAt => UnixMillis(0),
        }
    }
}

/// Sets the expiry of a key that exists, or deletes the key if that moment has come. A replica
/// stores any moment, because only its master decides when a key is gone.
pub(crate) fn expire_at(call: &mut Call<'_>, key: Key<'_>, moment: UnixMillis) {
    let scope = call.keyspace.scope();
    if moment <= scope.now && scope.expired_keys == ExpiredKeys::Delete {
        return call.delete(key);
    }
    call.keyspace.set_expiry(key, Some(moment));
    call.keyspace.notify(EXPIRY_SET, key);
    let mut digits = itoa::Buffer::new();
    call.keyspace.log_as(&[b"PEXPIREAT", key.bytes, digits.format(moment.0).as_bytes()]);
}

/// How long a blocking command may wait.
#[derive(Clone, Copy)]
pub(crate) struct Timeout {
    /// `None` waits for ever.
    deadline: Option<UnixMillis>,
}

impl Timeout {
    /// Reads the argument at `index` as seconds. A fraction of a millisecond rounds up, so that a
    /// short wait does not become an endless one.
    pub fn at(index: usize, call: &Call<'_>) -> Result<Self, CommandError> {
        let seconds = parse_seconds(call.args.at(index))
            .ok_or(CommandError::other("timeout is not a float or out of range"))?;
        // The cast saturates.
        let deadline = match (seconds * 1000.0).ceil() as i64 {
            ..0 => return Err(CommandError::other("timeout is negative")),
            0 => None,
            millis => {
                let moment = TimeForm::Px.to_moment(millis, call.keyspace.scope().now);
                Some(moment.ok_or(CommandError::other("timeout is out of range"))?)
            }
        };
        Ok(Self { deadline })
    }

    /// A wait for any of the keys at these positions to hold a value of this kind.
    pub fn wait_for(self, kind: Kind, keys: Range<usize>) -> Wait {
        Wait { keys, until: Until::Holds(kind), deadline: self.deadline, resumed_as: None }
    }
}

/// Redis reads a long double, so a number that is too large or too small for a double is a number.
fn parse_seconds(text: &[u8]) -> Option<f64> {
    double::parse(text).or_else(|| {
        let rounded = LongDouble::parse(text).and(double::parse_leniently(text))?;
        Some(rounded.abs().max(f64::MIN_POSITIVE).copysign(rounded))
    })
}
