//! The scripts and libraries that a node's workers share.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use ahash::HashMap;
use parking_lot::Mutex;

use crate::error::Error;
use crate::interpreter::Machine;
use crate::library::{Libraries, Policy, TimeLimit};
use crate::program::{Script, Sha};

/// The size of the script cache, for INFO.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheSize {
    pub scripts: usize,
    pub bytes: usize,
}

#[derive(Default)]
struct Cache {
    scripts: HashMap<Sha, Arc<Script>>,
    bytes: usize,
}

/// How often the scripts have been flushed and the libraries replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Generations {
    pub scripts: u64,
    pub libraries: u64,
}

/// Every method may be called from any thread.
pub struct Registry {
    cache: Mutex<Cache>,
    libraries: Mutex<Arc<Libraries>>,
    // Each rises after its change is made and before the lock is released.
    scripts_generation: AtomicU64,
    libraries_generation: AtomicU64,
    memory_limit: AtomicUsize,
    machines_made: AtomicU64,
}

impl Default for Registry {
    fn default() -> Self {
        Self {
            cache: Mutex::default(),
            libraries: Mutex::default(),
            scripts_generation: AtomicU64::new(0),
            libraries_generation: AtomicU64::new(0),
            memory_limit: AtomicUsize::new(Self::MAX_MEMORY_LIMIT),
            machines_made: AtomicU64::new(0),
        }
    }
}

impl Registry {
    /// The highest memory limit, and the default.
    pub const MAX_MEMORY_LIMIT: usize = crate::lua::MAX_MEMORY_BYTES;
    /// Leaves a Lua state room for its own libraries.
    pub const MIN_MEMORY_LIMIT: usize = 1 << 20;

    /// Bounds each Lua state, garbage included, from its next run on. `bytes` is brought within
    /// [`Self::MIN_MEMORY_LIMIT`] and [`Self::MAX_MEMORY_LIMIT`].
    pub fn set_memory_limit(&self, bytes: usize) {
        let bytes = bytes.clamp(Self::MIN_MEMORY_LIMIT, Self::MAX_MEMORY_LIMIT);
        self.memory_limit.store(bytes, Relaxed);
    }

    pub fn memory_limit(&self) -> usize {
        self.memory_limit.load(Relaxed)
    }

    pub fn cache_size(&self) -> CacheSize {
        let cache = self.cache.lock();
        CacheSize { scripts: cache.scripts.len(), bytes: cache.bytes }
    }

    pub fn libraries(&self) -> Arc<Libraries> {
        Arc::clone(&self.libraries.lock())
    }

    /// Installs all of the libraries or none, for FUNCTION RESTORE and for loading an RDB file.
    pub fn install(
        &self,
        sources: impl IntoIterator<Item: AsRef<[u8]>>,
        policy: Policy,
        time_limit: TimeLimit,
    ) -> Result<(), Error> {
        let mut machine = None;
        let mut examine = |source: &[u8]| {
            let machine = machine.get_or_insert_with(|| Machine::new(0));
            machine.examine_library(source, self.memory_limit(), time_limit)
        };
        let added = sources.into_iter().map(|source| examine(source.as_ref()));
        let added = added.collect::<Result<_, _>>()?;
        self.replace_libraries(|libraries| libraries.with(added, policy))
    }

    pub(crate) fn replace_libraries(
        &self,
        change: impl FnOnce(&Libraries) -> Result<Libraries, Error>,
    ) -> Result<(), Error> {
        let mut libraries = self.libraries.lock();
        *libraries = Arc::new(change(&libraries)?);
        self.libraries_generation.fetch_add(1, Release);
        Ok(())
    }

    pub(crate) fn script(&self, sha: &Sha) -> Option<Arc<Script>> {
        self.cache.lock().scripts.get(sha).cloned()
    }

    /// Returns the cached script, which is another worker's if that one came first.
    pub(crate) fn add_script(&self, sha: Sha, script: Script) -> Arc<Script> {
        let Cache { scripts, bytes } = &mut *self.cache.lock();
        let cached = scripts.entry(sha).or_insert_with(|| {
            *bytes += size_of::<(Sha, Script)>() + script.profile.name.len() + script.source.len();
            Arc::new(script)
        });
        Arc::clone(cached)
    }

    pub(crate) fn flush_scripts(&self) {
        let mut cache = self.cache.lock();
        let flushed = mem::take(&mut *cache);
        self.scripts_generation.fetch_add(1, Release);
        // Freeing many scripts need not hold up the other workers.
        drop(cache);
        drop(flushed);
    }

    #[inline]
    pub(crate) fn generations(&self) -> Generations {
        Generations {
            scripts: self.scripts_generation.load(Acquire),
            libraries: self.libraries_generation.load(Acquire),
        }
    }

    pub(crate) fn new_machine(&self) -> Machine {
        Machine::new(self.machines_made.fetch_add(1, Relaxed))
    }
}
