//! Positions in a list or a sorted set, where a negative one counts back from the end.

use std::ops::Range;

/// The ranks from `start` to `stop` inclusive that exist among `len` elements. If there are none,
/// the range is `0..0`.
pub(crate) fn between(start: i64, stop: i64, len: usize) -> Range<usize> {
    let start = from_start(start, len).unwrap_or(0);
    let end = from_start(stop, len).map_or(0, |stop| len.min(stop.saturating_add(1)));
    if start < end { start..end } else { 0..0 }
}

/// The rank that `position` stands for, if it exists among `len` elements.
pub(crate) fn at(position: i64, len: usize) -> Option<usize> {
    from_start(position, len).filter(|&rank| rank < len)
}

/// `None` lies before the first element.
fn from_start(position: i64, len: usize) -> Option<usize> {
    let distance = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX);
    if position < 0 { len.checked_sub(distance) } else { Some(distance) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_cut_to_the_elements_that_exist() {
        for (start, stop, expected) in [
            (0, -1, 0..5),
            (1, 1, 1..2),
            (-2, 9, 3..5),
            (-9, -5, 0..1),
            (i64::MIN, i64::MAX, 0..5),
            (0, -6, 0..0),
            (3, 2, 0..0),
            (5, 9, 0..0),
            (i64::MAX, i64::MIN, 0..0),
        ] {
            assert_eq!(between(start, stop, 5), expected, "{start} {stop}");
            assert_eq!(between(start, stop, 0), 0..0, "{start} {stop}");
        }
    }

    #[test]
    fn a_position_beyond_either_end_has_no_rank() {
        let ranks = [i64::MIN, -6, -5, -1, 0, 4, 5, i64::MAX].map(|position| at(position, 5));
        assert_eq!(ranks, [None, None, Some(0), Some(4), Some(0), Some(4), None, None]);
    }
}
