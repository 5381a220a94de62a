//! The tree that holds `/sys`, `/proc` and `/etc`: the host's own, or a directory that stands for it.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::str::FromStr;

use rustix::fs::{Dir, Mode, OFlags, ResolveFlags};
use rustix::io::Errno;

/// Opens absolute paths. In a directory, they resolve as after `chroot`: neither a symbolic link
/// nor `..` leads out of it.
#[derive(Debug)]
pub struct Root(Option<OwnedFd>);

impl Root {
    pub const HOST: Self = Self(None);

    pub fn at(directory: &Path) -> io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self(Some(rustix::fs::open(directory, flags, Mode::empty())?)))
    }

    /// Opens a file that exists. A FIFO does not block the call.
    pub fn open(&self, path: &str, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
        let Some(directory) = &self.0 else {
            return Ok(rustix::fs::open(path, flags, Mode::empty())?.into());
        };
        let confined = ResolveFlags::IN_ROOT | ResolveFlags::NO_MAGICLINKS;
        for _ in 0..1000 {
            match rustix::fs::openat2(directory, path, flags, Mode::empty(), confined) {
                // A rename anywhere on the host makes the kernel doubt a `..` that it has followed.
                Err(Errno::AGAIN) => {}
                outcome => return Ok(outcome?.into()),
            }
        }
        Err(Errno::AGAIN.into())
    }

    pub fn read(&self, path: &str) -> io::Result<String> {
        let file = self.open(path, OFlags::RDONLY)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        io::read_to_string(file)
    }

    /// The one value that a file holds, unless it is missing, hidden or malformed.
    pub fn value<T: FromStr>(&self, path: &str) -> Option<T> {
        self.read(path).ok()?.trim().parse().ok()
    }

    pub fn exists(&self, path: &str) -> bool {
        self.open(path, OFlags::RDONLY).is_ok()
    }

    /// The names in a directory, sorted. One that cannot be read has none.
    pub fn names(&self, path: &str) -> Vec<String> {
        let directory = self.open(path, OFlags::RDONLY | OFlags::DIRECTORY).ok();
        let entries = directory.and_then(|directory| Dir::new(directory).ok());
        let mut names: Vec<_> = (entries.into_iter().flatten().map_while(Result::ok))
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .filter(|name| name != "." && name != "..")
            .collect();
        names.sort();
        names
    }

    /// The numbers of a directory's entries that are named `prefix` and a number, ascending.
    pub fn numbered(&self, path: &str, prefix: &str) -> Vec<usize> {
        let number = |name: &String| name.strip_prefix(prefix)?.parse().ok();
        let mut numbers: Vec<_> = self.names(path).iter().filter_map(number).collect();
        numbers.sort_unstable();
        numbers
    }
}
