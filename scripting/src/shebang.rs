//! The `#!` line that may open a script and must open a library.

use slotwise_protocol::words;

use crate::error::{Error, lossy};
use crate::program::Flags;

/// A script's flags, or `None` if it has no shebang.
pub fn script_flags(source: &[u8]) -> Result<Option<Flags>, Error> {
    if !source.starts_with(b"#!") {
        return Ok(None);
    }
    let line = first_line(source).ok_or(Error::UnendedShebang)?;
    let words = words::split(line).or(Err(Error::MalformedShebang))?;
    if words[0] != b"#!lua" {
        return Err(Error::ShebangEngine(lossy(&words[0])));
    }
    let mut flags = Flags::empty();
    for word in &words[1..] {
        let list = word.strip_prefix(b"flags=").ok_or_else(|| Error::ShebangOption(lossy(word)))?;
        for name in list.split(|&byte| byte == b',').filter(|_| !list.is_empty()) {
            flags |= Flags::named(name).ok_or_else(|| Error::ShebangFlag(lossy(name)))?;
        }
    }
    Ok(Some(flags))
}

pub fn library_name(source: &[u8]) -> Result<String, Error> {
    if !source.starts_with(b"#!") {
        return Err(Error::MissingMetadata);
    }
    let words = first_line(source).and_then(|line| words::split(line).ok());
    let words = words.ok_or(Error::MalformedMetadata)?;
    let mut name = None;
    for word in &words[1..] {
        match word.split_at_checked("name=".len()) {
            Some((key, value)) if key.eq_ignore_ascii_case(b"name=") => {
                if name.replace(value).is_some() {
                    return Err(Error::RepeatedName);
                }
            }
            _ => return Err(Error::MetadataValue(lossy(word))),
        }
    }
    let name = valid_name(name.ok_or(Error::MissingName)?)?;
    let engine = &words[0]["#!".len()..];
    if engine.eq_ignore_ascii_case(b"lua") { Ok(name) } else { Err(Error::NoEngine(lossy(engine))) }
}

/// The name of a library or a function.
pub fn valid_name(name: &[u8]) -> Result<String, Error> {
    let is_word = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_word && !name.is_empty() { Ok(lossy(name)) } else { Err(Error::BadName) }
}

/// What Lua compiles. The shebang's line break stays, so that lines keep their numbers.
pub fn code(source: &[u8]) -> &[u8] {
    let shebang = source.starts_with(b"#!").then(|| first_line(source)).flatten();
    &source[shebang.map_or(0, <[u8]>::len)..]
}

fn first_line(source: &[u8]) -> Option<&[u8]> {
    let end = memchr::memchr2(b'\n', 0, source)?;
    (source[end] == b'\n').then(|| &source[..end])
}
