//! Chooses the pool of buffers into which a socket receives.

use crate::ring::Pool;

/// A change of pool costs about as much as a request, so it takes this many passes to go back.
const MAX_CREDIT: u8 = 64;
/// What a pass earns whose requests do not fit a small buffer. Any other costs one.
const REWARD: u8 = 16;

#[derive(Debug, Default)]
pub struct Intake {
    credit: u8,
    pool: Pool,
}

impl Intake {
    #[inline]
    pub fn note_pass(&mut self, requests: usize, bytes: usize) {
        if bytes > requests * Pool::Small.buffer_bytes() {
            self.credit = MAX_CREDIT.min(self.credit + REWARD);
        } else if requests > 0 {
            self.credit = self.credit.saturating_sub(1);
        }
        match self.credit {
            0 => self.pool = Pool::Small,
            MAX_CREDIT => self.pool = Pool::Large,
            _ => {}
        }
    }

    #[inline]
    pub fn pool(&self) -> Pool {
        self.pool
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_changes_pools_only_after_a_run_of_requests_that_suit_the_other() {
        let (mut intake, full) = (Intake::default(), Pool::Small.buffer_bytes());
        let mut pool_after = |passes, requests, bytes| {
            (0..passes).for_each(|_| intake.note_pass(requests, bytes));
            intake.pool()
        };
        assert_eq!(pool_after(1000, 100, 100 * full), Pool::Small);
        assert_eq!(pool_after(3, 1, full + 1), Pool::Small);
        assert_eq!(pool_after(1, 1, full + 1), Pool::Large);
        assert_eq!(pool_after(1000, 0, 0), Pool::Large);
        assert_eq!(pool_after(63, 1, 100), Pool::Large);
        assert_eq!(pool_after(1, 1, 100), Pool::Small);
    }
}
