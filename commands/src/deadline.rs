//! The four ways in which a command can say when a key expires.

use slotwise_protocol::UnixMillis;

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
