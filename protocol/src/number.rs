//! Numbers as Redis reads them.

/// Reads an integer only in its canonical spelling: no `+`, blanks, leading zeros or `-0`.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    match text {
        b"0" => Some(0),
        [b'1'..=b'9', ..] => magnitude(text)?.try_into().ok(),
        [b'-', digits @ ..] if matches!(digits, [b'1'..=b'9', ..]) => {
            0_i64.checked_sub_unsigned(magnitude(digits)?)
        }
        _ => None,
    }
}

#[inline]
fn magnitude(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0_u64, |sum, &digit| {
        sum.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn canonical_integers_are_read() {
        for value in [0, 1, -1, 10, 1234567, i64::MAX, i64::MIN] {
            assert_eq!(parse_i64(value.to_string().as_bytes()), Some(value));
        }
    }

    #[test]
    fn every_other_spelling_is_refused() {
        let too_far = ["9223372036854775808", "-9223372036854775809", "99999999999999999999999"];
        for text in ["", "-", "+1", "01", "-0", " 1", "1 ", "1.0", "1e3"].iter().chain(&too_far) {
            assert_eq!(parse_i64(text.as_bytes()), None, "{text}");
        }
    }
}
