//! The files on disk. All of this blocks.
//!
//! Replacing the manifest is the one step that changes what a restart loads. A file is durable
//! before the manifest names it, and is removed only once the manifest calls it history.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::thread;

use super::format::{Listing, Manifest};
use crate::config::Config;
use crate::files::Replacement;

pub struct Folder {
    parent: PathBuf,
    path: PathBuf,
    /// What the names of the files start with.
    stem: OsString,
    manifest: Manifest,
    /// There is only the single file of Redis 6 and earlier, and it is still outside the folder.
    awaits_upgrade: bool,
}

/// A file of a rewrite that is under way. The manifest never names one.
#[derive(Clone, Copy)]
pub enum Draft {
    Base,
    Increment,
}

impl Folder {
    /// Finds out what there is, and changes nothing.
    pub fn survey(config: &Config) -> io::Result<Self> {
        let mut folder = Self {
            parent: config.dir.clone(),
            path: config.dir.join(&config.appenddirname),
            stem: OsString::from(&config.appendfilename),
            manifest: Manifest::default(),
            awaits_upgrade: false,
        };
        let path = folder.manifest_path();
        if path.try_exists()? {
            folder.manifest = Manifest::parse(&fs::read(&path)?)
                .map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
        }
        // An upgrade writes its manifest first, and may have got no further.
        let upgraded = folder.upgraded_manifest();
        let has_moved_in = folder.manifest == upgraded && folder.path.join(&folder.stem).exists();
        if (folder.is_empty() || folder.manifest == upgraded)
            && !has_moved_in
            && folder.parent.join(&folder.stem).try_exists()?
        {
            (folder.manifest, folder.awaits_upgrade) = (upgraded, true);
        }
        Ok(folder)
    }

    pub fn is_empty(&self) -> bool {
        self.manifest.files().next().is_none()
    }

    /// In the order in which they load.
    pub fn files(&self) -> Vec<PathBuf> {
        self.manifest.files().map(|listing| self.path_of(listing)).collect()
    }

    pub fn total_bytes(&self) -> u64 {
        self.manifest.files().map(|listing| self.bytes_of(listing)).sum()
    }

    pub fn base_bytes(&self) -> u64 {
        self.manifest.base.as_ref().map_or(0, |base| self.bytes_of(base))
    }

    /// Makes the folder fit to be written to, and clears up after a crash.
    pub fn prepare(&mut self) -> io::Result<()> {
        if !self.path.is_dir() {
            fs::create_dir(&self.path)?;
            sync_folder(&self.parent)?;
        }
        if self.awaits_upgrade {
            self.adopt(self.manifest.clone())?;
            fs::rename(self.parent.join(&self.stem), self.path.join(&self.stem))?;
            self.awaits_upgrade = false;
            sync_folder(&self.path)?;
            sync_folder(&self.parent)?;
            tracing::info!("The append-only file has moved into {}", self.path.display());
        }
        self.remove_drafts();
        self.remove_history();
        Ok(())
    }

    pub fn open_last_increment(&mut self) -> io::Result<File> {
        match self.manifest.increments.last() {
            Some(last) => File::options().write(true).open(self.path_of(last)),
            None => self.add_increment(),
        }
    }

    pub fn add_increment(&mut self) -> io::Result<File> {
        let (listing, mut manifest) = (self.next_increment(), self.manifest.clone());
        let file = File::create(self.path_of(&listing))?;
        sync_folder(&self.path)?;
        manifest.increments.push(listing);
        self.adopt(manifest).map(|()| file)
    }

    pub fn create_draft(&self, draft: Draft) -> io::Result<File> {
        File::create(self.draft_path(draft))
    }

    pub fn remove_drafts(&self) {
        [Draft::Base, Draft::Increment].into_iter().for_each(|it| _ = remove(&self.draft_path(it)));
    }

    /// Puts the draft of the base, which is synced, in the place of all files but `sequel`.
    pub fn commit_rewrite(&mut self, sequel: Sequel) -> io::Result<()> {
        let base = self.next_listing(self.manifest.base.as_ref(), "base.rdb");
        fs::rename(self.draft_path(Draft::Base), self.path_of(&base))?;
        let mut old = self.manifest.clone();
        let increment = match sequel {
            Sequel::Nothing => None,
            Sequel::LastIncrement => old.increments.pop(),
            Sequel::Draft => {
                let listing = self.next_increment();
                fs::rename(self.draft_path(Draft::Increment), self.path_of(&listing))?;
                Some(listing)
            }
        };
        sync_folder(&self.path)?;
        let history = old.files().chain(&old.history).cloned().collect();
        self.adopt(Manifest { base: Some(base), increments: Vec::from_iter(increment), history })?;
        self.remove_history();
        Ok(())
    }

    /// What cannot be removed stays listed, for the next attempt.
    fn remove_history(&mut self) {
        let mut manifest = self.manifest.clone();
        let is_in_use = |old: &Listing| self.manifest.files().any(|it| it.name == old.name);
        manifest.history.retain(|old| !is_in_use(old) && remove(&self.path_of(old)).is_err());
        if manifest != self.manifest
            && let Err(error) = self.adopt(manifest)
        {
            tracing::warn!("The manifest still lists files that are gone: {error}");
        }
    }

    fn adopt(&mut self, manifest: Manifest) -> io::Result<()> {
        let mut file = Replacement::create(&self.manifest_path())?;
        file.write_all(manifest.to_text().as_bytes())?;
        file.commit()?;
        self.manifest = manifest;
        Ok(())
    }

    fn upgraded_manifest(&self) -> Manifest {
        let base = Listing { name: self.stem.clone().into_vec(), sequence: 1 };
        Manifest { base: Some(base), ..Manifest::default() }
    }

    fn next_increment(&self) -> Listing {
        self.next_listing(self.manifest.increments.last(), "incr.aof")
    }

    fn next_listing(&self, last: Option<&Listing>, ending: &str) -> Listing {
        let mut listings = (last.map_or(0, |last| last.sequence) + 1..u64::MAX).map(|sequence| {
            let name = self.name_with("", &format!(".{sequence}.{ending}")).into_vec();
            Listing { name, sequence }
        });
        // Files whose manifest has been lost may be somebody's only copy.
        let is_taken = |new: &Listing| {
            self.manifest.files().any(|it| it.name == new.name)
                || (self.is_empty() && self.path_of(new).exists())
        };
        listings.find(|it| !is_taken(it)).expect("a folder holds fewer files")
    }

    fn bytes_of(&self, listing: &Listing) -> u64 {
        fs::metadata(self.path_of(listing)).map_or(0, |it| it.len())
    }

    fn path_of(&self, listing: &Listing) -> PathBuf {
        let folder = if self.awaits_upgrade { &self.parent } else { &self.path };
        folder.join(OsStr::from_bytes(&listing.name))
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(self.name_with("", ".manifest"))
    }

    fn draft_path(&self, draft: Draft) -> PathBuf {
        let ending = match draft {
            Draft::Base => ".base",
            Draft::Increment => ".incr",
        };
        self.path.join(self.name_with("temp-", ending))
    }

    fn name_with(&self, prefix: &str, ending: &str) -> OsString {
        [prefix.as_ref(), self.stem.as_os_str(), ending.as_ref()].into_iter().collect()
    }
}

/// Where the writes go that are made while a new base is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequel {
    /// `appendonly` is off.
    Nothing,
    /// The files on disk are up to date, and stay so if the rewrite fails.
    LastIncrement,
    /// The files on disk, if any, are of other data, and the writes must not be added to them.
    Draft,
}

fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Freeing a large file's blocks takes long, and falls to whoever closes it last.
fn remove(path: &Path) -> io::Result<()> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        opened => opened?,
    };
    fs::remove_file(path)?;
    thread::Builder::new().name("background".into()).spawn(move || drop(file)).ok();
    Ok(())
}
