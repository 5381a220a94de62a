//! Directives of which a file may have many, each an entry of its own.

use slotwise_protocol::words;

use super::{BadValue, Shape, Syntax, malformed};

/// The word as [`words::split`] reads it back.
pub fn quoted(word: &[u8]) -> String {
    let escaped = word.escape_ascii().to_string();
    let is_plain = !word.is_empty() && escaped.len() == word.len() && !word.contains(&b' ');
    if is_plain { escaped } else { format!("\"{escaped}\"") }
}

pub fn quoted_line(words: &[impl AsRef<[u8]>]) -> String {
    words.iter().map(|word| quoted(word.as_ref())).collect::<Vec<_>>().join(" ")
}

/// What one line holds.
pub trait Line {
    type Entry;

    const ALLOWED: &str;

    fn entry(words: Vec<Vec<u8>>) -> Option<Self::Entry>;

    fn line(entry: &Self::Entry) -> String;
}

pub struct EachLine<L>(pub L);

impl<L: Line> Syntax<Vec<L::Entry>> for EachLine<L> {
    const SHAPE: Shape = Shape::Lines;

    fn parse(&self, text: &[u8]) -> Result<Vec<L::Entry>, BadValue> {
        let lines = text.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
        let entries: Option<_> = lines.map(|line| L::entry(words::split(line).ok()?)).collect();
        entries.ok_or_else(|| malformed("wrong number of arguments"))
    }

    fn update(&self, value: &mut Vec<L::Entry>, text: &[u8]) -> Result<(), BadValue> {
        if text == quoted(b"").as_bytes() {
            value.clear();
            return Ok(());
        }
        self.parse(text).map(|entries| value.extend(entries))
    }

    fn show(&self, value: &Vec<L::Entry>) -> Vec<u8> {
        value.iter().map(L::line).collect::<Vec<_>>().join("\n").into()
    }

    fn allowed(&self) -> String {
        L::ALLOWED.into()
    }
}

pub struct User;

impl Line for User {
    type Entry = Vec<Vec<u8>>;

    const ALLOWED: &str = "a name, then rules";

    fn entry(words: Vec<Vec<u8>>) -> Option<Self::Entry> {
        (!words.is_empty()).then_some(words)
    }

    fn line(words: &Self::Entry) -> String {
        quoted_line(words)
    }
}

pub struct Renaming;

impl Line for Renaming {
    type Entry = (Vec<u8>, Vec<u8>);

    const ALLOWED: &str = "a command, then its new name or \"\"";

    fn entry(words: Vec<Vec<u8>>) -> Option<Self::Entry> {
        <[_; 2]>::try_from(words).ok().map(Into::into)
    }

    fn line((old, new): &Self::Entry) -> String {
        quoted_line(&[old, new])
    }
}
