//! Reads redis.conf syntax into directives, following `include`.

use std::fs;
use std::path::{Path, PathBuf};

use slotwise_protocol::words;

use super::error::{ConfigError, Place, Problem};
use super::syntax::as_path;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const MAX_INCLUDE_DEPTH: usize = 16;

/// One line of a file, or one flag.
pub struct Directive {
    pub place: Place,
    pub name: Vec<u8>,
    pub values: Vec<Vec<u8>>,
}

#[derive(Default)]
pub struct Reader {
    pub directives: Vec<Directive>,
    /// Where the `dir` lines so far lead. As in Redis, a relative `include` starts there.
    folder: PathBuf,
    depth: usize,
}

impl Reader {
    pub fn read_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        self.read_text(&contents(path)?, |line| Place::File(path.into(), line))
    }

    pub fn read_text(
        &mut self,
        text: &[u8],
        place_of: impl Fn(usize) -> Place,
    ) -> Result<(), ConfigError> {
        for (line, number) in lines(text).zip(1..) {
            let place = place_of(number);
            if line.contains(&0) {
                return Err(place.error(Problem::NotText));
            }
            // On any line, since files that start with a mark get joined together.
            let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii();
            if line.starts_with(b"#") {
                continue;
            }
            let words = words::split(line).map_err(|_| place.error(Problem::UnbalancedQuotes))?;
            let mut words = words.into_iter();
            if let Some(name) = words.next() {
                self.add(Directive { place, name, values: words.collect() })?;
            }
        }
        Ok(())
    }

    pub fn add(&mut self, directive: Directive) -> Result<(), ConfigError> {
        match (&directive.name.to_ascii_lowercase()[..], &directive.values[..]) {
            (b"include", [path]) => return self.include(path, &directive.place),
            (b"include", _) => return Err(directive.place.error(Problem::BadInclude)),
            (b"dir", [path]) => self.folder.push(as_path(path)),
            _ => {}
        }
        self.directives.push(directive);
        Ok(())
    }

    fn include(&mut self, pattern: &[u8], place: &Place) -> Result<(), ConfigError> {
        if self.depth == MAX_INCLUDE_DEPTH {
            return Err(place.error(Problem::IncludeLoop));
        }
        self.depth += 1;
        for path in self.expand(pattern).map_err(|problem| place.error(problem))? {
            let text = contents(&path).map_err(|problem| place.error(problem))?;
            self.read_text(&text, |line| Place::File(path.clone(), line))?;
        }
        self.depth -= 1;
        Ok(())
    }

    /// A pattern may match nothing, but a plain path stands for a file that must exist.
    fn expand(&self, pattern: &[u8]) -> Result<Vec<PathBuf>, Problem> {
        if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
            return Ok(vec![self.folder.join(as_path(pattern))]);
        }
        let folder = PathBuf::from(glob::Pattern::escape(&self.folder.to_string_lossy()));
        let pattern = folder.join(as_path(pattern));
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let paths = pattern.to_str().and_then(|pattern| glob::glob_with(pattern, options).ok());
        let unreadable =
            |error: glob::GlobError| Problem::Unreadable(error.path().into(), error.into());
        paths.ok_or(Problem::BadInclude)?.map(|path| path.map_err(unreadable)).collect()
    }
}

fn contents(path: &Path) -> Result<Vec<u8>, Problem> {
    fs::read(path).map_err(|error| Problem::Unreadable(path.into(), error))
}

/// The lines of `text`, each with its ending. Only a file with no LF at all ends them with CR.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let last_byte = *line_ending(text).last().expect("an ending has a byte");
    text.split_inclusive(move |&byte| byte == last_byte)
}

pub fn line_ending(text: &[u8]) -> &'static [u8] {
    match text.iter().position(|&byte| byte == b'\n') {
        Some(at) if text[..at].ends_with(b"\r") => b"\r\n",
        None if text.contains(&b'\r') => b"\r",
        _ => b"\n",
    }
}
