//! Loads a snapshot into new shards, which then take the place of the old in one step.

use std::io::{self, Read};
use std::sync::{Arc, Weak};
use std::thread;

use slotwise_scripting::{Policy, Registry, TimeLimit};
use slotwise_storage::rdb::{
    DecodeError, Decoded, DecodedEntry, Decoder, Event, ReplicationPosition,
};
use slotwise_storage::{DbIndex, Shard};

use crate::journal::Journal;
use crate::journal::history::History;
use crate::node::Node;
use crate::worker::Worker;
use crate::{clock, runtime, startup};

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Refused(#[from] DecodeError),
    #[error("it has keys in database {0}, and this node has only {1}")]
    NoSuchDatabase(DbIndex, usize),
    #[error("a function library is refused: {0}")]
    Library(#[from] slotwise_scripting::Error),
}

pub struct Loaded {
    shards: Vec<Shard>,
    pub keys: u64,
    pub extras: Extras,
}

/// What a snapshot holds beside keys.
#[derive(Default)]
pub struct Extras {
    pub position: Option<ReplicationPosition>,
    /// An append-only file goes on behind them.
    pub file_bytes: u64,
    /// Sources that are known to load.
    libraries: Vec<Vec<u8>>,
}

/// A source that fails once nobody waits for what is being read from it.
struct Wanted<R> {
    source: R,
    interest: Weak<()>,
}

impl<R: Read> Read for Wanted<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let _interest = self.interest.upgrade().ok_or(io::ErrorKind::BrokenPipe)?;
        self.source.read(out)
    }
}

/// Loads on a thread of its own. Dropping the future stops that.
pub async fn load(
    node: &'static Node,
    source: impl Read + Send + 'static,
) -> Result<Loaded, LoadError> {
    let interest = Arc::new(());
    let source = Wanted { source, interest: Arc::downgrade(&interest) };
    runtime::in_background(move || build_shards(source, node)).await
}

fn build_shards(source: impl Read, node: &Node) -> Result<Loaded, LoadError> {
    let (mut loaded, mut delay) = (Loaded::nothing(node), node.config().key_load_delay);
    let extras = read_entries(source, node, |db, entry| {
        let key = node.hasher.key(entry.key);
        let shard = &mut loaded.shards[node.shards.owner_of(key.locator.slot()).index()];
        match entry.value {
            Decoded::Borrowed(string) => shard.load(db, key, string, entry.expiry),
            Decoded::Owned(value) => shard.load_value(db, key, value, entry.expiry),
        }
        loaded.keys += 1;
        if let Some(pause) = delay.after_key(loaded.keys) {
            thread::sleep(pause);
            delay = node.config().key_load_delay;
        }
    })?;
    Ok(Loaded { extras, ..loaded })
}

impl Loaded {
    pub fn nothing(node: &Node) -> Self {
        let shards = Shard::for_workers(&node.hasher, node.workers().len(), clock::now());
        Self { shards, keys: 0, extras: Extras::default() }
    }
}

/// Reads a snapshot through, to learn whether it would load. It holds one value at a time.
pub fn check(source: impl Read, node: &Node) -> Result<(), LoadError> {
    read_entries(source, node, |_, _| ()).map(drop)
}

fn read_entries(
    mut source: impl Read,
    node: &Node,
    mut take: impl FnMut(DbIndex, DecodedEntry<'_>),
) -> Result<Extras, LoadError> {
    let (mut decoder, databases) = (
        Decoder::new(node.config().packing_limits()).collecting_libraries(),
        node.config().databases,
    );
    let step_bytes = node.config().loading_step_bytes as u64;
    let (mut buffer, mut start, mut position, mut file_bytes) = (Vec::new(), 0, None, 0);
    loop {
        let step = decoder.decode(&buffer[start..])?;
        start += step.consumed;
        file_bytes += step.consumed as u64;
        match step.event {
            Some(Event::Entry(db, _)) if db.0 as usize >= databases => {
                return Err(LoadError::NoSuchDatabase(db, databases));
            }
            Some(Event::Entry(db, entry)) => take(db, entry),
            Some(Event::Replication(found)) => position = Some(found),
            Some(Event::End) => {
                let libraries = decoder.take_libraries();
                install_libraries(&libraries, &Registry::default())?;
                return Ok(Extras { position, file_bytes, libraries });
            }
            None => {
                buffer.drain(..std::mem::take(&mut start));
                if source.by_ref().take(step_bytes).read_to_end(&mut buffer)? == 0 {
                    return Err(decoder.truncated().into());
                }
            }
        }
    }
}

fn install_libraries(
    sources: &[Vec<u8>],
    registry: &Registry,
) -> Result<(), slotwise_scripting::Error> {
    registry.install(sources, Policy::Flush, TimeLimit::Unlimited)
}

impl Journal {
    /// Puts loaded data in the place of ours, together with the stream that it is a point of.
    pub(in crate::journal) fn install(&self, loaded: Loaded, history: History) {
        self.replace_data(loaded);
        self.aof.borrow_mut().start_over();
        self.replace_history(history);
    }

    pub(in crate::journal) fn replace_data(&self, loaded: Loaded) {
        for (mut shard, new) in self.node.shards.lock_all().into_iter().zip(loaded.shards) {
            shard.replace_keys(new);
        }
        if let Err(error) = install_libraries(&loaded.extras.libraries, &self.node.programs) {
            startup::abort(format_args!(
                "cannot load a function library ({error}): raise script-memory-limit"
            ));
        }
        self.node.visit_all(Worker::note_new_data, drop);
        self.persistence.borrow_mut().last_loaded_keys = loaded.keys;
    }
}
