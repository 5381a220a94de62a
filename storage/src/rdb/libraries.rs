//! Function libraries. Each is one record that holds its source, in a file and in a payload alike.

use super::Compression;
use super::format::{Version, opcode};
use super::payload::{seal, verified_body};
use super::reader::Reader;
use super::string::write_string;

/// Why a payload of FUNCTION RESTORE is refused, in Redis's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LibrariesError {
    #[error("DUMP payload version or checksum are wrong")]
    VersionOrChecksum,
    #[error("Pre-GA function format not supported")]
    Prerelease,
    #[error("given type is not a function")]
    NotALibrary,
    #[error("Failed loading library payload")]
    BadData,
}

/// Appends libraries to a file whose header has announced them.
pub fn libraries(
    out: &mut Vec<u8>,
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    compression: Compression,
) {
    for source in sources {
        out.push(opcode::FUNCTION);
        write_string(out, source.as_ref(), compression);
    }
}

/// The reply to FUNCTION DUMP.
pub fn dump_libraries(
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    compression: Compression,
) -> Vec<u8> {
    let mut body = Vec::new();
    libraries(&mut body, sources, compression);
    seal(body, Version::REDIS_7)
}

/// The sources in a payload of FUNCTION DUMP.
pub fn restore_libraries(payload: &[u8]) -> Result<Vec<Vec<u8>>, LibrariesError> {
    let body = verified_body(payload).ok_or(LibrariesError::VersionOrChecksum)?;
    let (mut reader, mut sources) = (Reader { rest: body }, Vec::new());
    while let Ok(code) = reader.byte() {
        match code {
            opcode::FUNCTION => {}
            opcode::FUNCTION_PRERELEASE => return Err(LibrariesError::Prerelease),
            _ => return Err(LibrariesError::NotALibrary),
        }
        let source = reader.string().ok().and_then(|source| source.into_vec().ok());
        sources.push(source.ok_or(LibrariesError::BadData)?);
    }
    Ok(sources)
}
