//! Files and folders.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use super::{BadValue, Syntax, malformed};
use crate::config::error::os_message;

pub fn as_path(text: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(text))
}

pub struct FilePath;

impl Syntax<PathBuf> for FilePath {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        if as_path(text).file_name().is_none() || text.contains(&0) {
            return Err(malformed("argument must name a file"));
        }
        Ok(as_path(text).into())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }

    fn allowed(&self) -> String {
        "a path, absolute or relative to dir".into()
    }
}

/// A name within `dir`. Redis's errors repeat the setting, and say what kind of name it is.
pub struct NameIn(pub &'static str, pub &'static str);

impl Syntax<PathBuf> for NameIn {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        let Self(setting, kind) = self;
        if text.iter().any(|byte| b"/\\".contains(byte)) {
            return Err(malformed(format!("{setting} can't be a path, just a {kind}")));
        }
        FilePath.parse(text)
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        FilePath.show(value)
    }

    fn allowed(&self) -> String {
        "a name without a folder".into()
    }
}

/// Kept absolute. Redis changes its working directory, so a relative path starts at the old value.
pub struct Folder;

impl Syntax<PathBuf> for Folder {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        // A working directory that is gone does no harm if `dir` goes on to name another.
        Ok(path::absolute(as_path(text)).unwrap_or_else(|_| as_path(text).into()))
    }

    fn update(&self, value: &mut PathBuf, text: &[u8]) -> Result<(), BadValue> {
        if text.is_empty() {
            return Err(malformed("No such file or directory"));
        }
        // Only a folder has a `.` in it.
        let folder = value.join(as_path(text)).join(".").canonicalize();
        *value = folder.map_err(|error| BadValue::Unusable(os_message(&error)))?;
        Ok(())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        FilePath.show(value)
    }

    fn allowed(&self) -> String {
        "a folder that exists".into()
    }
}

pub struct FolderPath;

impl Syntax<PathBuf> for FolderPath {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        if text.contains(&0) {
            return Err(malformed("argument must name a folder"));
        }
        Ok(as_path(text).into())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        FilePath.show(value)
    }

    fn allowed(&self) -> String {
        FilePath.allowed()
    }
}
