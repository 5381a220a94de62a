//! Loading the node's own files: at start, and for DEBUG RELOAD and DEBUG LOADAOF.

use std::fs::File;
use std::time::Duration;

use slotwise_bus::Input;
use slotwise_protocol::{Slot, SlotSet};
use slotwise_storage::{DbIndex, Effects, ExpiredKeys, Keyspace, Scope};

use super::{Loaded, load};
use crate::journal::Journal;
use crate::journal::aof::Folder;
use crate::journal::history::History;
use crate::journal::role::Freezes;
use crate::node::{Loading, Locks, Ticket};
use crate::{clock, runtime, startup};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reload {
    /// Of a snapshot that is taken for the purpose.
    NewSnapshot,
    RdbFile,
    AppendOnlyFile,
}

impl Journal {
    pub(in crate::journal) async fn load_at_start(&'static self) {
        let appendonly = self.node.config().appendonly;
        self.restore(appendonly).await.unwrap_or_else(|cause| startup::abort(cause));
        let mut occupied = Box::default();
        // With nothing to load, clients are writing already.
        if self.loading.get().is_some() {
            occupied = self.occupied_slots();
            self.persistence.borrow_mut().saved_changes = self.node.shards.changes();
        }
        self.loading.set(None);
        self.set_replaying(false).await;
        // CONFIG SET is served during a load.
        self.in_turn(self.switch_aof());
        if let Some(bus) = &self.node.bus {
            bus.tell(Input::DataLoaded { offset: self.node.journal.offset(), occupied });
        }
        crate::daemon::note_ready();
        tracing::info!("Ready to accept connections on port {}", self.node.config().port);
    }

    /// DEBUG RELOAD and DEBUG LOADAOF.
    pub fn reload(&'static self, reload: Reload, ticket: Ticket) {
        self.in_turn(async move {
            if self.loading.get().is_some() {
                let error = "LOADING Redis is loading the dataset in memory";
                return ticket.answer(self.node, |reply| reply.error(error));
            }
            self.leave_master().await;
            self.set_replaying(true).await;
            let reloaded = match reload {
                Reload::AppendOnlyFile => self.reload_aof().await,
                _ => self.reload_snapshot(reload).await,
            };
            self.loading.set(None);
            self.review_recording();
            self.set_replaying(false).await;
            if !self.is_master() {
                self.join_master();
            }
            ticket.answer(self.node, |reply| match reloaded {
                Ok(()) => reply.ok(),
                Err(cause) => reply.error(format_args!("ERR {cause}")),
            });
        });
    }

    async fn restore(&self, appendonly: bool) -> Result<(), String> {
        let folder = if appendonly { self.find_aof().await? } else { None };
        if let Some(folder) = &folder {
            self.set_replaying(true).await;
            let offset = self.replay_aof(folder).await.map_err(|error| error.to_string())?;
            self.changed.until(|| self.knows_role.get()).await;
            self.replace_history(History::unrelated(offset));
        } else if self.loading.get().is_some() && self.node.config().rdb_path().exists() {
            let remedy = "restore the file, or move it away to start empty";
            let loaded = self.read_rdb_file().await.map_err(|it| format!("{it}: {remedy}"))?;
            self.changed.until(|| self.knows_role.get()).await;
            let history = loaded.extras.position.map_or(History::unrelated(0), |it| {
                let id = String::from_utf8_lossy(&it.id).into();
                History::from_position(id, it.offset, it.stream_db)
            });
            self.install(loaded, history);
            if self.is_master() {
                self.take_over_stream();
            }
        }
        self.open_aof(appendonly, folder).await.map_err(|error| {
            format!("cannot write the append-only file ({error}): check 'dir' and its free space")
        })
    }

    fn occupied_slots(&self) -> Box<SlotSet> {
        let (mut locks, mut effects) = (Locks::new(&self.node.shards), Effects::default());
        while !locks.acquire(&self.node.workers().collect(), Duration::from_millis(2)) {}
        let scope =
            Scope { db: DbIndex::FIRST, now: clock::now(), expired_keys: ExpiredKeys::Keep };
        let mut keyspace = Keyspace::new(&mut locks, &self.node.hasher, &mut effects, scope);
        let mut occupied = Box::<SlotSet>::default();
        occupied.extend(Slot::all().filter(|&slot| keyspace.key_count_in(slot) > 0));
        occupied
    }

    async fn reload_snapshot(&self, reload: Reload) -> Result<(), String> {
        if reload == Reload::NewSnapshot && !self.save_now().await {
            return Err("cannot save: the log has the cause".into());
        }
        self.begin_exclusive_load().await;
        let loaded = self.read_rdb_file().await?;
        self.replace_data(loaded);
        if reload == Reload::RdbFile {
            self.leave_stream().await;
            self.aof.borrow_mut().start_over();
        }
        Ok(())
    }

    async fn reload_aof(&self) -> Result<(), String> {
        self.abandon_snapshot().await;
        self.flush_aof().await.map_err(|it| format!("cannot write the append-only file ({it})"))?;
        self.begin_exclusive_load().await;
        let folder = self.find_aof().await?.ok_or("there is no append-only file")?;
        self.leave_stream().await;
        // A failure leaves part of the data, which must be neither served nor saved.
        self.replay_aof(&folder).await.unwrap_or_else(|error| startup::abort(error));
        Ok(())
    }

    async fn find_aof(&self) -> Result<Option<Folder>, String> {
        let config = self.node.config();
        match runtime::in_background(move || Folder::survey(&config)).await {
            Ok(folder) => Ok(Some(folder).filter(|folder| !folder.is_empty())),
            Err(error) => Err(format!("cannot load the append-only file ({error}): restore it")),
        }
    }

    async fn read_rdb_file(&self) -> Result<Loaded, String> {
        let path = self.node.config().rdb_path();
        let loading = async { load(self.node, File::open(&path)?).await };
        let loaded =
            loading.await.map_err(|it| format!("cannot load {} ({it})", path.display()))?;
        tracing::info!("DB loaded from disk: {} keys", loaded.keys);
        Ok(loaded)
    }

    pub(in crate::journal) async fn begin_exclusive_load(&self) {
        self.loading.set(Some(Loading::Exclusive));
        self.publish_standing().await;
        self.abandon_snapshot().await;
    }

    /// For data that the stream does not lead to.
    async fn leave_stream(&self) {
        self.set_recording(false);
        self.changed.until(|| self.is_drained()).await;
        self.disown_data();
    }

    async fn set_replaying(&self, replay: bool) {
        self.freezes.update(|freezes| Freezes { replay, ..freezes });
        self.publish_standing().await;
        self.changed.notify();
    }
}
