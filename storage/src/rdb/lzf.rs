//! LZF, the compression of long strings.
//!
//! ```text
//! literals     000nnnnn  n + 1 bytes
//! short copy   nnnddddd  dddddddd              n + 2 bytes from d + 1 bytes back
//! long copy    111ddddd  nnnnnnnn  dddddddd    n + 9 bytes from d + 1 bytes back
//! ```
//!
//! The `lzf` crate is deprecated, and allocates and clears half a megabyte for every string.

use super::Malformed;

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
/// A copy is stored as so much less than its length.
const COPY_BIAS: usize = 2;
/// The three-bit length that announces a long copy.
const LONG: usize = 7;
const MAX_COPY: usize = COPY_BIAS + LONG + u8::MAX as usize;
/// Nothing is denser than a long copy, which takes three bytes.
const MAX_EXPANSION: usize = MAX_COPY / 3;
/// Repeats are found by their first four bytes. A copy of three would save one byte at best.
const PROBE_BYTES: usize = size_of::<u32>();
/// After so many probes in vain the stride grows by one, so that noise is passed over quickly.
const MISSES_PER_STRIDE: usize = 16;

/// Appends `input`, compressed. Input that does not repeat itself comes out slightly longer.
pub fn compress(out: &mut Vec<u8>, input: &[u8]) {
    // The table is cleared for every string, so its size follows the string's.
    match input.len() {
        ..=256 => compress_with::<256>(out, input),
        257..=4096 => compress_with::<2048>(out, input),
        _ => compress_with::<8192>(out, input),
    }
}

fn compress_with<const TABLE_LEN: usize>(out: &mut Vec<u8>, input: &[u8]) {
    // Positions are kept modulo 2^16. A stale one does no harm, since every match is compared.
    let mut last_seen = [0_u16; TABLE_LEN];
    let (mut written, mut at, mut misses) = (0, 0, 0);
    while let Some(probe) = input.get(at..).and_then(<[u8]>::first_chunk::<PROBE_BYTES>) {
        let hash = u32::from_le_bytes(*probe).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_LEN.ilog2());
        let earlier = std::mem::replace(&mut last_seen[hash as usize], at as u16);
        let distance = usize::from((at as u16).wrapping_sub(earlier));
        if (1..=MAX_DISTANCE).contains(&distance) && input[at - distance..].starts_with(probe) {
            let len =
                common_prefix(&input[at - distance..], &input[at..input.len().min(at + MAX_COPY)]);
            write_literals(out, &input[written..at]);
            write_copy(out, distance, len);
            at += len;
            (written, misses) = (at, 0);
        } else {
            at += 1 + misses / MISSES_PER_STRIDE;
            misses += 1;
        }
    }
    write_literals(out, &input[written..]);
}

fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let words = left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0);
    let len = 8 * words.take_while(|(left, right)| left == right).count();
    len + left[len..].iter().zip(&right[len..]).take_while(|(left, right)| left == right).count()
}

fn write_literals(out: &mut Vec<u8>, literals: &[u8]) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push((run.len() - 1) as u8);
        out.extend_from_slice(run);
    }
}

fn write_copy(out: &mut Vec<u8>, distance: usize, len: usize) {
    let [high, low] = ((distance - 1) as u16).to_be_bytes();
    let stored_len = len - COPY_BIAS;
    let control = (stored_len.min(LONG) as u8) << 5 | high;
    match stored_len.checked_sub(LONG) {
        Some(extra) => out.extend_from_slice(&[control, extra as u8, low]),
        None => out.extend_from_slice(&[control, low]),
    }
}

/// Replaces the contents of `out` with the `len` bytes that `input` must expand to.
pub fn decompress(out: &mut Vec<u8>, mut input: &[u8], len: usize) -> Result<(), Malformed> {
    out.clear();
    if len > input.len().saturating_mul(MAX_EXPANSION) {
        return Err(Malformed::Compression);
    }
    // Should so much be refused, `len` may still be a lie: then `out` grows with what is real.
    _ = out.try_reserve(len);
    while !input.is_empty() && out.len() < len {
        expand_next(out, &mut input).ok_or(Malformed::Compression)?;
    }
    if input.is_empty() && out.len() == len { Ok(()) } else { Err(Malformed::Compression) }
}

#[inline]
fn expand_next(out: &mut Vec<u8>, input: &mut &[u8]) -> Option<()> {
    let mut next_byte = || input.split_off_first().map(|&byte| usize::from(byte));
    let control = next_byte()?;
    let len = match control >> 5 {
        0 => return input.split_off(..=control).map(|literals| out.extend_from_slice(literals)),
        LONG => COPY_BIAS + LONG + next_byte()?,
        short => COPY_BIAS + short,
    };
    let distance = ((control & 0x1f) << 8 | next_byte()?) + 1;
    let (start, end) = (out.len().checked_sub(distance)?, out.len() + len);
    // A copy that overlaps its own output repeats a pattern, and each round doubles it.
    while out.len() < end {
        out.extend_from_within(start..out.len().min(start + end - out.len()));
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(input: &[u8], len: usize) -> Result<Vec<u8>, Malformed> {
        let mut out = Vec::new();
        decompress(&mut out, input, len).map(|()| out)
    }

    fn compressed_len(input: &[u8]) -> usize {
        let mut out = Vec::new();
        compress(&mut out, input);
        assert_eq!(expand(&out, input.len()).as_deref(), Ok(input));
        out.len()
    }

    #[test]
    fn each_instruction_expands_as_drawn() {
        assert_eq!(expand(b"\x02abc", 3).unwrap(), b"abc");
        assert_eq!(expand(b"\x03abcd\x20\x03", 7).unwrap(), b"abcdabc");
        assert_eq!(expand(b"\x02abc\xe0\x02\x02", 14).unwrap(), b"abcabcabcabcab");
    }

    #[test]
    fn instructions_that_do_not_add_up_are_refused() {
        let cases: [(&[u8], usize); 8] = [
            (b"\x02ab", 3),
            (b"\x02abc", 2),
            (b"\x02abc", 4),
            (b"\x00a\x00b", 1),
            (b"\x00a\x20", 4),
            (b"\x00a\xe0\x00", 10),
            (b"\x00a\x20\x01", 4),
            (b"\x00a", usize::MAX),
        ];
        for (input, len) in cases {
            assert_eq!(expand(input, len), Err(Malformed::Compression), "{input:?} to {len}");
        }
    }

    #[test]
    fn runs_of_every_length_shrink_to_long_copies() {
        for len in (0..3 * MAX_COPY).chain([1 << 16, 1 << 20]) {
            assert!(compressed_len(&vec![b'x'; len]) <= len / 80 + 12, "{len}");
        }
    }

    #[test]
    fn a_repeat_is_used_only_within_reach() {
        let mut phrase = [0; 200];
        fastrand::Rng::with_seed(1).fill(&mut phrase);
        let twice = |distance: usize| {
            compressed_len(&[&phrase[..], &vec![0; distance - phrase.len()], &phrase].concat())
        };
        assert!(twice(MAX_DISTANCE) + 150 < twice(MAX_DISTANCE + 1));
        assert!(twice(MAX_DISTANCE + 1) < twice((1 << 16) + 1));
    }
}
