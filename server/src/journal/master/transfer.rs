//! Receives our master's snapshot and loads it.

use std::io::{self, Read, Seek, Write};

use bytes::{Buf, Bytes};
use futures_lite::future;

use super::{Link, LinkError};
use crate::config::DisklessLoad;
use crate::files::Replacement;
use crate::journal::Journal;
use crate::journal::history::History;
use crate::journal::persistence::{self, LoadError, Loaded};
use crate::node::Loading;
use crate::runtime::{self, net};

const MARK_BYTES: usize = 40;
/// Pieces between the socket and the thread that reads them.
const PIECES_IN_FLIGHT: usize = 16;

/// How the end of a snapshot is found.
enum Framing {
    BytesLeft(u64),
    Mark(Vec<u8>),
}

impl Journal {
    pub(super) async fn receive_snapshot(
        &self,
        link: &mut Link,
        id: String,
        offset: u64,
    ) -> Result<(), LinkError> {
        let config = self.node.config();
        let header = link.line(config.repl_timeout).await?;
        let framing = Framing::parse(&header).ok_or(LinkError::Unexpected(header))?;
        tracing::info!("Receiving the master's snapshot");
        let is_empty =
            || self.node.shards.lock_all().iter().all(|it| it.censuses().next().is_none());

        let loaded = match config.repl_diskless_load {
            DisklessLoad::SwapDb => {
                // Only data of the same stream is worth serving meanwhile.
                let is_related = self.history.borrow().id == id;
                self.loading.set(Some(if is_related {
                    Loading::Aside
                } else {
                    Loading::Exclusive
                }));
                self.publish_standing().await;
                self.pump(link, framing, |source| persistence::load(self.node, source)).await?
            }
            DisklessLoad::OnEmptyDb if is_empty() => {
                self.give_up_data().await;
                self.pump(link, framing, |source| persistence::load(self.node, source)).await?
            }
            _ => self.load_by_way_of_disk(link, framing).await?,
        };

        self.abandon_snapshot().await;
        let db = loaded.extras.position.map(|position| position.stream_db).unwrap_or_default();
        self.install(loaded, History::from_position(id, offset, db));
        self.loading.set(None);
        tracing::info!("MASTER <-> REPLICA sync: Finished with success");
        Ok(())
    }

    /// Our data and our file both stay until the new snapshot is here and known to be sound.
    async fn load_by_way_of_disk(
        &self,
        link: &mut Link,
        framing: Framing,
    ) -> Result<Loaded, LinkError> {
        let (node, path) = (self.node, self.node.config().rdb_path());
        let store = move |source| {
            let mut copying = Copying { source, copy: Replacement::create(&path)? };
            persistence::check(&mut copying, node)?;
            Ok::<_, LoadError>(copying.copy)
        };
        let draft = self
            .pump(link, framing, |source| runtime::in_background(move || store(source)))
            .await?;
        self.give_up_data().await;
        let loading = async {
            let mut file = runtime::in_background(move || draft.commit()).await?;
            file.rewind()?;
            Ok(persistence::load(node, file).await?)
        };
        future::or(loading, keep_alive(link)).await
    }

    /// Frees our data to make room for the master's.
    async fn give_up_data(&self) {
        self.begin_exclusive_load().await;
        self.install(Loaded::nothing(self.node), History::unrelated(0));
        self.disown_data();
    }

    /// Passes the snapshot from the socket to `consume`, which reads it on another thread.
    async fn pump<T, F>(
        &self,
        link: &mut Link,
        mut framing: Framing,
        consume: impl FnOnce(Pieces) -> F,
    ) -> Result<T, LinkError>
    where
        F: Future<Output = Result<T, LoadError>>,
    {
        let (sender, receiver) = flume::bounded(PIECES_IN_FLIGHT);
        let receive = async move {
            loop {
                let (piece, is_last) = framing.cut(&mut link.buffer);
                // The consumer may have found the end of the file before we have found the mark.
                sender.send_async(piece).await.ok();
                if is_last {
                    return Ok(());
                }
                runtime::within(self.node.config().repl_timeout, link.fill()).await?;
            }
        };
        let consumed = async { Ok(consume(Pieces { receiver, current: Bytes::new() }).await?) };
        future::try_zip(receive, consumed).await.map(|((), outcome)| outcome)
    }
}

/// Empty lines keep the master from giving up on us while we load.
async fn keep_alive<T>(link: &mut Link) -> T {
    let second = std::time::Duration::from_secs(1);
    loop {
        runtime::sleep(second).await;
        // If the master has gone, the data that is being loaded matters all the more.
        net::send(&mut link.stream, b"\n", second).await.ok();
    }
}

impl Framing {
    fn parse(header: &str) -> Option<Self> {
        match header.strip_prefix("$EOF:") {
            Some(mark) => (mark.len() == MARK_BYTES).then(|| Self::Mark(mark.into())),
            None => header.strip_prefix('$')?.parse().ok().map(Self::BytesLeft),
        }
    }

    /// Takes what is surely snapshot from `buffer`, and says whether that was the last of it.
    fn cut(&mut self, buffer: &mut bytes::BytesMut) -> (Bytes, bool) {
        match self {
            Self::BytesLeft(left) => {
                let piece = buffer.split_to((*left).min(buffer.len() as u64) as usize);
                *left -= piece.len() as u64;
                (piece.freeze(), *left == 0)
            }
            Self::Mark(mark) => {
                let piece = buffer.split_to(buffer.len().saturating_sub(MARK_BYTES));
                let is_last = buffer[..] == mark[..];
                if is_last {
                    buffer.clear();
                }
                (piece.freeze(), is_last)
            }
        }
    }
}

/// The snapshot, as the thread that consumes it reads it.
struct Pieces {
    receiver: flume::Receiver<Bytes>,
    current: Bytes,
}

impl Read for Pieces {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty() {
            let Ok(next) = self.receiver.recv() else { return Ok(0) };
            self.current = next;
        }
        (&mut self.current).reader().read(out)
    }
}

struct Copying {
    source: Pieces,
    copy: Replacement,
}

impl Read for Copying {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.source.read(out)?;
        self.copy.write_all(&out[..len])?;
        Ok(len)
    }
}

#[cfg(test)]
mod tests {
    use bytes::BytesMut;

    use super::*;

    /// The snapshot and what is left after it, when `wire` arrives `step` bytes at a time.
    fn unframe(header: &str, wire: &[u8], step: usize) -> (Vec<u8>, Vec<u8>) {
        let (mut framing, mut buffer) = (Framing::parse(header).unwrap(), BytesMut::new());
        let (mut snapshot, mut arrivals) = (Vec::new(), wire.chunks(step));
        loop {
            let (piece, is_last) = framing.cut(&mut buffer);
            snapshot.extend(piece);
            if is_last {
                return (snapshot, buffer.iter().chain(arrivals.flatten()).copied().collect());
            }
            buffer.extend(arrivals.next().expect("the end is found"));
        }
    }

    #[test]
    fn both_framings_end_in_the_right_place_at_any_split() {
        let mark = "m".repeat(MARK_BYTES);
        for step in 1..60 {
            assert_eq!(unframe("$4", b"datarest", step), (b"data".into(), b"rest".into()));
            let marked = unframe(&format!("$EOF:{mark}"), format!("data{mark}").as_bytes(), step);
            assert_eq!(marked, (b"data".into(), vec![]));
        }
    }
}
