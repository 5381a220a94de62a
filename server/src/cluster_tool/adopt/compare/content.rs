//! What a key holds, in a form that is the same on every server.

use slotwise_protocol::UnixMillis;

/// A key that expires this soon may be gone from one node before the other is asked.
const EXPIRING_MILLIS: i64 = 5000;
/// Redis 6 replicates a lifetime and not a deadline, so the replica's is later by its lag.
const ROUGH_TOLERANCE_MILLIS: i64 = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Absent,
    Present { digest: u64, deadline: Deadline },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline {
    /// By our clock and the key's remaining lifetime.
    pub rough: Option<UnixMillis>,
    /// PEXPIRETIME's answer, from a server that has it.
    pub exact: Option<i64>,
}

impl Content {
    pub fn agree(original: &Self, copy: &Self, now: UnixMillis) -> bool {
        match (original, copy) {
            (Self::Absent, Self::Absent) => true,
            // It may expire in the middle of being read, so that even its digest is off.
            _ if original.is_expiring(now)
                || copy.is_expiring(now) && *original == Self::Absent =>
            {
                true
            }
            (
                Self::Present { digest, deadline },
                Self::Present { digest: other, deadline: copied },
            ) => digest == other && deadline.agrees_with(copied),
            _ => false,
        }
    }

    /// What stays the same from one reading to the next while nobody writes the key.
    pub fn essence(&self) -> Option<(u64, Option<i64>)> {
        let Self::Present { digest, deadline } = self else { return None };
        Some((*digest, deadline.exact))
    }

    fn is_expiring(&self, now: UnixMillis) -> bool {
        let Self::Present { deadline, .. } = self else { return false };
        deadline.rough.is_some_and(|at| at.0.saturating_sub(now.0) < EXPIRING_MILLIS)
    }
}

impl Deadline {
    fn agrees_with(&self, other: &Self) -> bool {
        match (self.exact.zip(other.exact), self.rough.zip(other.rough)) {
            (Some((ours, theirs)), _) => ours == theirs,
            (None, Some((ours, theirs))) => (ours.0 - theirs.0).abs() < ROUGH_TOLERANCE_MILLIS,
            (None, None) => self.rough == other.rough,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(digest: u64, rough: Option<i64>, exact: Option<i64>) -> Content {
        Content::Present { digest, deadline: Deadline { rough: rough.map(UnixMillis), exact } }
    }

    fn agree(original: Content, copy: Content) -> bool {
        Content::agree(&original, &copy, UnixMillis(0))
    }

    #[test]
    fn value_and_deadline_must_both_agree() {
        let lasting = key(1, None, Some(-1));
        assert!(agree(lasting, lasting));
        for other in [key(2, None, Some(-1)), key(1, Some(9), Some(9)), Content::Absent] {
            assert!(!agree(lasting, other), "{other:?}");
        }
        assert!(!agree(key(1, Some(9000), Some(9000)), key(1, Some(9000), Some(9001))));
    }

    #[test]
    fn without_an_exact_deadline_a_near_one_will_do() {
        assert!(agree(key(1, Some(9000), None), key(1, Some(9500), Some(9500))));
        assert!(!agree(key(1, Some(9000), None), key(1, Some(99_000), Some(99_000))));
        assert!(!agree(key(1, Some(9000), None), key(1, None, Some(-1))));
    }

    #[test]
    fn only_a_key_that_is_about_to_expire_may_be_missing() {
        let (fleeting, durable) = (key(1, Some(10), Some(10)), key(1, Some(9000), Some(9000)));
        assert!(agree(fleeting, Content::Absent) && agree(Content::Absent, fleeting));
        assert!(!agree(durable, Content::Absent) && !agree(Content::Absent, durable));
    }
}
