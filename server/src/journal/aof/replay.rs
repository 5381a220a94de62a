//! Loads the append-only file. Its commands go to the workers as a master's would.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::mem;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::format::{Damage, Ending, IncrementReader};
use crate::journal::Journal;
use crate::journal::persistence::{self, LoadError, Loaded};
use crate::node::Node;
use crate::runtime;
use crate::worker::Worker;

const PIECE_BYTES: u64 = 256 << 10;
/// The file is not read while the workers are this far behind.
const MAX_UNAPPLIED_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot load {} ({cause}): {}", path.display(), cause.remedy())]
pub struct ReplayError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Snapshot(#[from] LoadError),
    #[error(transparent)]
    Damaged(#[from] Damage),
    #[error("one of its commands fails: {0}")]
    Failed(String),
    #[error("it ends in the middle of a command or transaction, and is not the last file")]
    TornInside,
    #[error("it ends in the middle of a command or transaction")]
    TornTail,
}

/// What the workers have made of the commands of a file.
#[derive(Default)]
pub enum Replay {
    #[default]
    None,
    Running,
    Failed(String),
}

impl Replay {
    /// Notes the first command that fails. Returns whether it can be one of a file's.
    pub fn fail(&mut self, command: &str) -> bool {
        if let Self::Running = self {
            *self = Self::Failed(command.into());
        }
        !matches!(self, Self::None)
    }
}

impl Cause {
    fn remedy(&self) -> &'static str {
        match self {
            Self::TornTail => "set aof-load-truncated yes to cut that off",
            Self::Damaged(_) => "restore the file, or cut a copy of it with redis-check-aof --fix",
            _ => "restore the file",
        }
    }
}

impl Journal {
    /// Puts the data of the files in the place of ours. Returns the offset in the stream that it is
    /// known to reach. Nothing may be recorded meanwhile, and no key may expire or be evicted.
    pub(in crate::journal) async fn replay_aof(&self, folder: &Folder) -> Result<u64, ReplayError> {
        let (paths, mut offset) = (folder.files(), 0);
        for (number, path) in paths.iter().enumerate() {
            let replaying = async {
                let start = if number == 0 { self.load_preamble(path).await? } else { 0 };
                let ending = self.replay_commands(path.clone(), start).await?;
                if ending.is_torn && number + 1 < paths.len() {
                    return Err(Cause::TornInside);
                } else if ending.is_torn {
                    self.cut_tail(path.clone(), ending.whole_bytes).await?;
                }
                Ok(ending.stream_offset)
            };
            let reached =
                replaying.await.map_err(|cause| ReplayError { path: path.clone(), cause });
            offset = reached?.unwrap_or(offset);
        }
        tracing::info!("DB loaded from append only file");
        Ok(offset)
    }

    /// Returns where the commands start.
    async fn load_preamble(&self, path: &Path) -> Result<u64, Cause> {
        let (file, mut magic) = (File::open(path)?, [0; 6]);
        let is_long_enough = file.read_exact_at(&mut magic, 0).is_ok();
        let loaded = if is_long_enough && matches!(&magic, b"REDIS0" | b"VALKEY") {
            persistence::load(self.node, file).await?
        } else {
            Loaded::nothing(self.node)
        };
        let start = loaded.extras.file_bytes;
        self.replace_data(loaded);
        Ok(start)
    }

    async fn replay_commands(&self, path: PathBuf, start: u64) -> Result<Ending, Cause> {
        let node = self.node;
        self.aof.borrow_mut().replay = Replay::Running;
        let ending = runtime::in_background(move || feed_workers(&path, start, node)).await;
        // Workers report failures by mail, so this comes behind them all.
        let (report, mail_is_read) = flume::bounded(1);
        node.journal.run(move |_| _ = report.send(()));
        mail_is_read.recv_async().await.expect("the journal reads its mail");
        match mem::take(&mut self.aof.borrow_mut().replay) {
            Replay::Failed(command) => Err(Cause::Failed(command)),
            _ => ending,
        }
    }

    async fn cut_tail(&self, path: PathBuf, len: u64) -> Result<(), Cause> {
        if !self.node.config().aof_load_truncated {
            return Err(Cause::TornTail);
        }
        runtime::in_background(move || {
            let file = File::options().write(true).open(&path)?;
            let (name, torn_bytes) = (path.display(), file.metadata()?.len() - len);
            tracing::warn!("Cutting a torn tail of {torn_bytes} bytes off {name}, at byte {len}");
            file.set_len(len)?;
            Ok(file.sync_all()?)
        })
        .await
    }
}

/// Returns once the workers have applied all that it has passed on.
fn feed_workers(path: &Path, start: u64, node: &'static Node) -> Result<Ending, Cause> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(start))?;
    let mut reader = IncrementReader::new(node.config().databases).starting_at(start);
    let (worker, (report, progress)) =
        (node.workers().last().expect("there is a worker"), flume::unbounded());
    node.visit(worker, move |worker| worker.open_replay(report));

    let (mut piece, mut sent, mut applied) = (Vec::new(), 0, 0);
    loop {
        piece.clear();
        let has_ended = (&mut file).take(PIECE_BYTES).read_to_end(&mut piece)? == 0;
        let mut commands = Vec::with_capacity(piece.len());
        reader.read(&piece, &mut commands)?;
        sent += commands.len() as u64;
        node.visit(worker, move |worker| worker.apply_master_stream(&commands));
        while sent - applied > if has_ended { 0 } else { MAX_UNAPPLIED_BYTES } {
            applied = progress.recv().expect("the stream stays open");
        }
        if has_ended {
            node.visit(worker, Worker::close_master_stream);
            return Ok(reader.finish()?);
        }
    }
}
