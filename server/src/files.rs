//! Replaces a file so that a crash leaves either all of the old contents or all of the new.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};

use tempfile::NamedTempFile;

/// A new file beside its target. Dropped without a [`commit`](Self::commit), it is removed.
#[derive(Debug)]
pub struct Replacement {
    draft: NamedTempFile,
    target: PathBuf,
    folder: File,
}

impl Replacement {
    /// The new file takes the permissions of the one it replaces, which may guard a password.
    pub fn create(target: &Path) -> io::Result<Self> {
        let target = path::absolute(target)?;
        let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let opened_folder = File::open(folder)?;
        let inherited = fs::metadata(&target).ok().map(|old| old.permissions());
        let draft = tempfile::Builder::new()
            .prefix("temp-")
            .permissions(inherited.clone().unwrap_or(Permissions::from_mode(0o666)))
            .tempfile_in(folder)?;
        // Creation applies the umask, which an inherited mode must not be narrowed by.
        if let Some(permissions) = inherited {
            draft.as_file().set_permissions(permissions)?;
        }
        Ok(Self { draft, target, folder: opened_folder })
    }

    /// The new file, to write to or to lock before it takes the target's name.
    pub fn file(&self) -> &File {
        self.draft.as_file()
    }

    /// Makes the new file durable under the target's name, and returns it still open.
    pub fn commit(self) -> io::Result<File> {
        self.file().sync_all()?;
        let file = self.draft.persist(&self.target)?;
        self.folder.sync_all()?;
        Ok(file)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file().flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn old_file() -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let target = folder.path().join("nodes.conf");
        fs::write(&target, "old").unwrap();
        (folder, target)
    }

    #[test]
    fn the_target_changes_only_on_commit_and_keeps_its_mode() {
        let (folder, target) = old_file();
        fs::set_permissions(&target, Permissions::from_mode(0o660)).unwrap();
        let mut replacement = Replacement::create(&target).unwrap();
        replacement.write_all(b"new").unwrap();
        assert_eq!(fs::read(&target).unwrap(), b"old");
        replacement.commit().unwrap();
        assert_eq!(fs::read(&target).unwrap(), b"new");
        assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o660);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn an_abandoned_replacement_leaves_no_trace() {
        let (folder, target) = old_file();
        Replacement::create(&target).unwrap().write_all(b"new").unwrap();
        assert_eq!(fs::read(&target).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn a_lock_follows_the_file_to_its_name() {
        let (_folder, target) = old_file();
        let replacement = Replacement::create(&target).unwrap();
        replacement.file().try_lock().unwrap();
        let _held = replacement.commit().unwrap();
        assert!(File::open(&target).unwrap().try_lock().is_err());
    }
}
