//! The manifest: one line for each file, such as `file appendonly.aof.2.base.rdb seq 2 type b`.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::words;

/// Leaves room to count on from any number that is accepted.
const MAX_SEQUENCE: i64 = i64::MAX / 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Listing>,
    /// Oldest first.
    pub increments: Vec<Listing>,
    /// Files that a rewrite has replaced, and that have yet to be removed.
    pub history: Vec<Listing>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// Never a path.
    pub name: Vec<u8>,
    pub sequence: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ManifestError {
    #[error("it lists no file")]
    Empty,
    #[error("line {0} is not of the form 'file NAME seq NUMBER type b|i|h'")]
    Malformed(usize),
    #[error("line {0} has a path for a file name")]
    Path(usize),
    #[error("line {0} lists a second base")]
    SecondBase(usize),
    #[error("line {0} lists an increment out of order")]
    OutOfOrder(usize),
}

impl Manifest {
    pub fn parse(text: &[u8]) -> Result<Self, ManifestError> {
        let mut manifest = Self::default();
        let lines = text.split_inclusive(|&byte| byte == b'\n').zip(1..);
        for (line, number) in lines.filter(|(line, _)| !line.starts_with(b"#")) {
            let (kind, listing) = parse_line(line).ok_or(ManifestError::Malformed(number))?;
            if matches!(&listing.name[..], b"" | b"." | b"..")
                || listing.name.iter().any(|byte| b"/\\\0".contains(byte))
            {
                return Err(ManifestError::Path(number));
            }
            let is_late = |last: &Listing| listing.sequence <= last.sequence;
            match kind {
                b'b' if manifest.base.is_some() => return Err(ManifestError::SecondBase(number)),
                b'b' => manifest.base = Some(listing),
                b'i' if manifest.increments.last().is_some_and(is_late) => {
                    return Err(ManifestError::OutOfOrder(number));
                }
                b'i' => manifest.increments.push(listing),
                b'h' => manifest.history.push(listing),
                _ => return Err(ManifestError::Malformed(number)),
            }
        }
        if manifest.files().next().is_none() { Err(ManifestError::Empty) } else { Ok(manifest) }
    }

    /// The files that hold the data, in the order in which they load.
    pub fn files(&self) -> impl Iterator<Item = &Listing> {
        self.base.iter().chain(&self.increments)
    }

    pub fn to_text(&self) -> String {
        let kinds = [(self.base.as_slice(), 'b'), (&self.history, 'h'), (&self.increments, 'i')];
        let lines = kinds.into_iter().flat_map(|(listings, kind)| {
            listings.iter().map(move |Listing { name, sequence }| {
                format!("file {} seq {sequence} type {kind}\n", word(name))
            })
        });
        lines.collect()
    }
}

/// Fields come in any order, and those of later versions are passed over.
fn parse_line(line: &[u8]) -> Option<(u8, Listing)> {
    let words = words::split(line.strip_suffix(b"\n")?).ok()?;
    let (fields, []) = words.as_chunks::<2>() else { return None };
    let field = |wanted: &[u8]| {
        fields.iter().rfind(|[name, _]| name.eq_ignore_ascii_case(wanted)).map(|[_, value]| value)
    };
    let sequence = parse_i64(field(b"seq")?).filter(|it| (1..=MAX_SEQUENCE).contains(it))?;
    let listing = Listing { name: field(b"file")?.clone(), sequence: sequence.cast_unsigned() };
    Some((*field(b"type")?.first()?, listing))
}

fn word(name: &[u8]) -> String {
    let escaped = name.escape_ascii().to_string();
    if escaped.contains([' ', '\\']) { format!("\"{escaped}\"") } else { escaped }
}
