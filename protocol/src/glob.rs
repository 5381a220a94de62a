//! The patterns of KEYS, SCAN and CONFIG GET: `*`, `?`, `[a-c]`, `[^a-c]` and `\` escapes.

/// Whether `pattern` matches the whole of `text`, in at most `pattern.len() * text.len()` steps.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    // Only the latest `*` is ever given more text: whatever an earlier one could swallow, it can.
    let mut latest_star = None;
    while let [byte, text_after @ ..] = text {
        if let [b'*', pattern_after @ ..] = pattern {
            if pattern_after.is_empty() {
                return true;
            }
            pattern = pattern_after;
            latest_star = Some((pattern_after, text_after));
        } else if let Some(pattern_after) = match_byte(pattern, *byte) {
            (pattern, text) = (pattern_after, text_after);
        } else if let Some((pattern_after, unswallowed)) = latest_star {
            (pattern, text) = (pattern_after, unswallowed);
            latest_star = unswallowed.get(1..).map(|rest| (pattern_after, rest));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// If the pattern's first element matches `byte`, returns the rest of the pattern.
fn match_byte(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (listed, rest) = search_class(class, byte);
            (!listed, rest)
        }
        [b'[', class @ ..] => search_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// Whether the class lists `byte`, and what follows it. The pattern's end also closes a class.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut listed = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (listed, class),
            [b']', rest @ ..] => return (listed, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        listed |= (from..=to).contains(&&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_documented() {
        for (pattern, text, expected) in [
            ("*", "", true),
            ("", "a", false),
            ("h?llo", "hello", true),
            ("h?llo", "hllo", false),
            ("h*llo", "hllllo", true),
            ("*a*b", "xaxbxb", true),
            ("*a*b", "xaxbx", false),
            ("a**", "a", true),
            ("h[ae]llo", "hallo", true),
            ("h[^e]llo", "hello", false),
            ("[c-a]", "b", true),
            (r"[\]]", "]", true),
            ("[ab", "b", true),
            ("[]", "a", false),
            (r"a\*", "a*", true),
            (r"a\*", "ab", false),
            (r"a\", r"a\", true),
        ] {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        let pattern = "a*".repeat(200) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 10_000]));
    }
}
