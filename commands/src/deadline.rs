//! The four ways to say when a key expires, and what setting that moment does.

use slotwise_protocol::UnixMillis;
use slotwise_storage::{ExpiredKeys, Key, Keyspace};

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
pub(crate) fn expire_at(keyspace: &mut Keyspace<'_>, key: Key<'_>, moment: UnixMillis) {
    let scope = keyspace.scope();
    if moment <= scope.now && scope.expired_keys == ExpiredKeys::Delete {
        keyspace.remove(key);
        keyspace.log_as(&[b"DEL", key.bytes]);
    } else {
        keyspace.set_expiry(key, Some(moment));
        keyspace.log_as(&[
            b"PEXPIREAT",
            key.bytes,
            itoa::Buffer::new().format(moment.0).as_bytes(),
        ]);
    }
}
