//! nodes.conf on disk: locked against a second process, and replaced whole.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use slotwise_bus::{ConfError, NodesConf};

use crate::files::Replacement;

pub struct NodesFile {
    path: PathBuf,
    /// Open for the sake of its lock, which is the `flock` that Redis takes too.
    _locked: File,
}

#[derive(Debug, thiserror::Error)]
pub enum NodesFileError {
    #[error(
        "another process is using {}: give each node its own 'dir' or 'cluster-config-file'",
        .0.display()
    )]
    Locked(PathBuf),
    #[error(
        "{} is corrupt ({}): restore it, or move it away to start as a new node",
        .0.display(), .1
    )]
    Corrupt(PathBuf, ConfError),
    #[error("cannot use {} ({}): check 'dir' and its permissions", .0.display(), .1)]
    Io(PathBuf, io::Error),
}

impl NodesFile {
    /// A file that is missing or empty is a new node's.
    pub fn open(path: PathBuf) -> Result<(Self, Option<NodesConf>), NodesFileError> {
        let (locked, text) = match lock_and_read(&path) {
            Ok(opened) => opened,
            Err(TryLockError::WouldBlock) => return Err(NodesFileError::Locked(path)),
            Err(TryLockError::Error(error)) => return Err(NodesFileError::Io(path, error)),
        };
        match NodesConf::parse(&text) {
            Ok(conf) => Ok((Self { path, _locked: locked }, conf)),
            Err(error) => Err(NodesFileError::Corrupt(path, error)),
        }
    }

    /// Blocks until `conf` is durable.
    pub fn save(self, conf: &NodesConf) -> Result<Self, NodesFileError> {
        match replace(&self.path, conf) {
            Ok(locked) => Ok(Self { path: self.path, _locked: locked }),
            Err(error) => Err(NodesFileError::Io(self.path, error)),
        }
    }
}

fn lock_and_read(path: &Path) -> Result<(File, Vec<u8>), TryLockError> {
    let opened = File::options().read(true).append(true).create(true).open(path);
    let mut file = opened.map_err(TryLockError::Error)?;
    file.try_lock()?;
    let inode = |metadata: io::Result<fs::Metadata>| metadata.map(|it| it.ino()).ok();
    // The lock was free only because its holder has just put a new file in this one's place.
    if inode(file.metadata()) != inode(fs::metadata(path)) {
        return Err(TryLockError::WouldBlock);
    }
    let mut text = Vec::new();
    file.read_to_end(&mut text).map_err(TryLockError::Error)?;
    Ok((file, text))
}

fn replace(path: &Path, conf: &NodesConf) -> io::Result<File> {
    let mut replacement = Replacement::create(path)?;
    replacement.file().try_lock()?;
    replacement.write_all(conf.to_string().as_bytes())?;
    replacement.commit()
}
