//! Splits a line into words, with the quoting that inline commands and redis.conf share.
//!
//! Double quotes take the escapes `\n`, `\r`, `\t`, `\b`, `\a` and `\xHH`; a backslash before any
//! other byte stands for that byte. Single quotes take only `\'`. A quote may open inside a word,
//! but must close at its end.

/// A quote is never closed, or text follows the closing quote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

pub fn split(mut line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    while let Some(start) = line.iter().position(|&byte| !is_space(byte)) {
        line = &line[start..];
        let bare = line.iter().take_while(|byte| !b" \t\r\n\"'".contains(byte)).count();
        let mut word = line[..bare].to_vec();
        line = match &line[bare..] {
            [quote @ (b'"' | b'\''), rest @ ..] => unquote(*quote, rest, &mut word)?,
            rest => rest,
        };
        words.push(word);
    }
    Ok(words)
}

/// Appends the quoted text to `word`, and returns what follows the closing quote.
fn unquote<'a>(
    quote: u8,
    mut text: &'a [u8],
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return Err(UnbalancedQuotes),
            (b'"', [b'\\', escaped, rest @ ..]) => unescape(*escaped, rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) if *byte == quote => {
                let ends_word = rest.first().is_none_or(|&next| is_space(next));
                return if ends_word { Ok(rest) } else { Err(UnbalancedQuotes) };
            }
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

fn unescape(escaped: u8, rest: &[u8]) -> (u8, &[u8]) {
    let hex = |at: usize| char::from(*rest.get(at)?).to_digit(16);
    match (escaped, hex(0), hex(1)) {
        (b'x', Some(high), Some(low)) => ((high * 16 + low) as u8, &rest[2..]),
        (b'n', ..) => (b'\n', rest),
        (b'r', ..) => (b'\r', rest),
        (b't', ..) => (b'\t', rest),
        (b'b', ..) => (0x08, rest),
        (b'a', ..) => (0x07, rest),
        _ => (escaped, rest),
    }
}

/// C's `isspace`, which unlike Rust's includes the vertical tab.
fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_split_and_unquoted() {
        let cases: &[(&str, &[&str])] = &[
            ("", &[]),
            ("  set \t k  v ", &["set", "k", "v"]),
            (r#"a "b c" '' d"#, &["a", "b c", "", "d"]),
            (r#""\x41\n\"\q\xZ""#, &["A\n\"qxZ"]),
            (r"'it\'s \n'", &[r"it's \n"]),
            (r#"pre"fix ed""#, &["prefix ed"]),
        ];
        for (line, expected) in cases {
            let expected: Vec<_> = expected.iter().map(|word| word.as_bytes().to_vec()).collect();
            assert_eq!(split(line.as_bytes()), Ok(expected), "{line}");
        }
    }

    #[test]
    fn a_quote_must_close_at_the_end_of_its_word() {
        for line in [r#""open"#, "'open", r#""a"b"#, "'a'b", r#""a\""#] {
            assert_eq!(split(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
        }
    }
}
