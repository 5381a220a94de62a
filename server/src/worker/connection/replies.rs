//! Puts a connection's replies in the order of its requests.

use std::mem;
use std::ops::Range;

/// Each request takes a place, and its reply may come at any time. One that comes in turn is
/// written straight to the output. The others wait until every place is answered.
#[derive(Default)]
pub struct Replies {
    output: Vec<u8>,
    /// Both counts wrap around.
    issued: u32,
    in_output: u32,
    early: Vec<(u32, Range<usize>)>,
    early_bytes: Vec<u8>,
}

impl Replies {
    #[inline]
    pub fn take_place(&mut self) -> u32 {
        let next = self.issued.wrapping_add(1);
        mem::replace(&mut self.issued, next)
    }

    /// Undoes the latest [`take_place`](Self::take_place), for a request that could not start.
    pub fn give_up_place(&mut self) {
        self.issued = self.issued.wrapping_sub(1);
    }

    /// Whether every request so far has been answered.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.issued == self.in_output
    }

    /// Whether every earlier request has been answered, and this one has not.
    pub fn is_next(&self, place: u32) -> bool {
        self.in_output == place
    }

    pub fn is_latest(&self, place: u32) -> bool {
        self.issued.wrapping_sub(1) == place
    }

    #[inline]
    pub fn write(&mut self, place: u32, spares: &mut Spares, write: impl FnOnce(&mut Vec<u8>)) {
        let in_turn = place == self.in_output;
        let buffer = if in_turn { &mut self.output } else { &mut self.early_bytes };
        spares.furnish(buffer);
        let start = buffer.len();
        write(buffer);
        if in_turn {
            self.in_output = self.in_output.wrapping_add(1);
        } else {
            self.early.push((place, start..self.early_bytes.len()));
        }
        if !self.early.is_empty()
            && self.early.len() as u32 == self.issued.wrapping_sub(self.in_output)
        {
            self.release_early(spares);
        }
    }

    /// Writes a message ahead of the replies that are still to come.
    pub fn interject(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.output);
    }

    fn release_early(&mut self, spares: &mut Spares) {
        // A stable sort merges runs, and each worker's replies are one.
        self.early.sort_by_key(|(place, _)| place.wrapping_sub(self.in_output));
        spares.furnish(&mut self.output);
        for (_, range) in self.early.drain(..) {
            self.output.extend_from_slice(&self.early_bytes[range]);
        }
        self.in_output = self.issued;
        self.early.shrink_to(64);
        spares.keep(mem::take(&mut self.early_bytes));
    }

    pub fn unsent_bytes(&self) -> usize {
        self.output.len() + self.early_bytes.len()
    }

    /// Leaves the connection without a buffer.
    pub fn take_output(&mut self, spares: &mut Spares) -> Option<Vec<u8>> {
        let output = mem::take(&mut self.output);
        if output.is_empty() {
            spares.keep(output);
            return None;
        }
        Some(output)
    }
}

/// Output buffers between uses, so that replies need no allocation and idle connections no memory.
#[derive(Default)]
pub struct Spares {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

impl Spares {
    const MAX_BYTES: usize = 8 << 20;
    const MAX_BUFFER_BYTES: usize = 256 << 10;

    pub fn keep(&mut self, mut buffer: Vec<u8>) {
        let bytes = buffer.capacity();
        if (1..=Self::MAX_BUFFER_BYTES).contains(&bytes) && self.bytes + bytes <= Self::MAX_BYTES {
            buffer.clear();
            self.bytes += bytes;
            self.buffers.push(buffer);
        }
    }

    #[inline]
    fn furnish(&mut self, buffer: &mut Vec<u8>) {
        if buffer.capacity() == 0
            && let Some(spare) = self.buffers.pop()
        {
            self.bytes -= spare.capacity();
            *buffer = spare;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_in_any_order_leave_in_request_order_even_across_the_wrap() {
        let (mut rng, mut spares) = (fastrand::Rng::with_seed(1), Spares::default());
        let start = u32::MAX - 500;
        let mut replies = Replies { issued: start, in_output: start, ..Replies::default() };
        for _ in 0..100 {
            let mut requests: Vec<_> =
                (0..rng.u8(1..20)).map(|n| (replies.take_place(), n)).collect();
            let expected: Vec<_> = requests.iter().map(|&(_, n)| n).collect();
            rng.shuffle(&mut requests);
            for (place, n) in requests {
                assert!(!replies.is_settled());
                replies.write(place, &mut spares, |out| out.push(n));
            }
            assert!(replies.is_settled());
            assert_eq!(replies.take_output(&mut spares), Some(expected));
        }
    }
}
