//! Loads a snapshot into new shards, which then take the place of the old in one step.

use std::fs::File;
use std::io::{self, Read};
use std::sync::{Arc, Weak};
use std::thread;

use slotwise_bus::Input;
use slotwise_protocol::SlotSet;
use slotwise_storage::rdb::{
    DecodeError, Decoded, DecodedEntry, Decoder, Event, ReplicationPosition,
};
use slotwise_storage::{DbIndex, Shard};

use crate::journal::Journal;
use crate::journal::history::History;
use crate::node::Node;
use crate::worker::Worker;
use crate::{runtime, startup};

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Refused(#[from] DecodeError),
    #[error("it has keys in database {0}, and this node has only {1}")]
    NoSuchDatabase(DbIndex, usize),
}

pub struct Loaded {
    shards: Vec<Shard>,
    keys: u64,
    occupied: Box<SlotSet>,
    pub position: Option<ReplicationPosition>,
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
    let position = read_entries(source, node, |db, entry| {
        let key = node.hasher.key(entry.key);
        let shard = &mut loaded.shards[node.shards.owner_of(key.locator.slot()).index()];
        match entry.value {
            Decoded::Borrowed(string) => shard.load(db, key, string, entry.expiry),
            Decoded::Owned(value) => shard.load_value(db, key, value, entry.expiry),
        }
        loaded.occupied.insert(key.locator.slot());
        loaded.keys += 1;
        if let Some(pause) = delay.after_key(loaded.keys) {
            thread::sleep(pause);
            delay = node.config().key_load_delay;
        }
    })?;
    Ok(Loaded { position, ..loaded })
}

impl Loaded {
    pub fn nothing(node: &Node) -> Self {
        let shards = node.workers().map(|_| Shard::new(node.hasher.clone())).collect();
        Self { shards, keys: 0, occupied: Box::default(), position: None }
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
) -> Result<Option<ReplicationPosition>, LoadError> {
    let (mut decoder, databases) =
        (Decoder::new(node.config().packing_limits()), node.config().databases);
    let step_bytes = node.config().loading_step_bytes as u64;
    let (mut buffer, mut start, mut position) = (Vec::new(), 0, None);
    loop {
        let step = decoder.decode(&buffer[start..])?;
        start += step.consumed;
        match step.event {
            Some(Event::Entry(db, _)) if db.0 as usize >= databases => {
                return Err(LoadError::NoSuchDatabase(db, databases));
            }
            Some(Event::Entry(db, entry)) => take(db, entry),
            Some(Event::Replication(found)) => position = Some(found),
            Some(Event::End) => return Ok(position),
            None => {
                buffer.drain(..std::mem::take(&mut start));
                if source.by_ref().take(step_bytes).read_to_end(&mut buffer)? == 0 {
                    return Err(decoder.truncated().into());
                }
            }
        }
    }
}

impl Journal {
    /// Puts loaded data in the place of ours, together with the stream that it is a point of.
    pub(in crate::journal) fn install(&self, loaded: Loaded, history: History) {
        for (mut shard, new) in self.node.shards.lock_all().into_iter().zip(loaded.shards) {
            shard.replace_keys(new);
        }
        self.node.visit_all(Worker::note_new_data, drop);
        self.persistence.borrow_mut().last_loaded_keys = loaded.keys;
        self.replace_history(history);
    }

    pub(in crate::journal) async fn load_at_start(&'static self) {
        let mut occupied = Box::default();
        if self.loading.get().is_some() {
            let path = self.node.config().rdb_path();
            let loading = async { load(self.node, File::open(&path)?).await };
            let mut loaded = loading.await.unwrap_or_else(|error| {
                let remedy = "restore the file, or move it away to start empty";
                startup::abort(format_args!("cannot load {} ({error}): {remedy}", path.display()))
            });
            tracing::info!("DB loaded from disk: {} keys", loaded.keys);
            self.changed.until(|| self.knows_role.get()).await;
            occupied = std::mem::take(&mut loaded.occupied);
            let history = loaded.position.map_or(History::unrelated(0), |it| {
                History::from_position(
                    String::from_utf8_lossy(&it.id).into(),
                    it.offset,
                    it.stream_db,
                )
            });
            self.install(loaded, history);
            if self.is_master() {
                self.take_over_stream();
            }
            self.loading.set(None);
        }
        let offset = self.node.journal.offset();
        self.publish_standing().await;
        self.changed.notify();
        if let Some(bus) = &self.node.bus {
            bus.tell(Input::DataLoaded { offset, occupied });
        }
        tracing::info!("Ready to accept connections on port {}", self.node.config().port);
    }
}
