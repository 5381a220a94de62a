//! Sends a snapshot to the replicas that wait for one: straight from the shards, between two
//! random marks, or from the RDB file with its length in front.

use std::io;
use std::sync::Arc;

use futures_lite::future;

use super::{Part, Phase, Replica, SyncRequest};
use crate::journal::Journal;
use crate::journal::persistence::{Destination, Progress, Snapshot};
use crate::node::random_id;
use crate::runtime::{self, Pacer};

impl Journal {
    pub(in crate::journal) fn start_full_sync_if_due(&'static self) {
        let (config, replicas) = (self.node.config(), self.replicas.borrow());
        let waiting = || replicas.all.values().filter(|it| it.phase == Phase::AwaitingCut);
        let Some(longest_wait) = waiting().map(|it| it.attached.elapsed()).max() else { return };
        let is_diskless =
            config.repl_diskless_sync && waiting().all(|it| it.greeting.takes_eof_mark);
        if (is_diskless && longest_wait < config.repl_diskless_sync_delay)
            || self.is_shutting_down()
        {
            return;
        }
        let destination = if is_diskless { Destination::Peers } else { Destination::File };
        if let Some(progress) = self.claim_snapshot(destination) {
            let ids = waiting().map(|replica| replica.endpoints.id).collect();
            runtime::spawn(self.sync_fully(ids, destination, progress)).detach();
        }
    }

    async fn sync_fully(&self, ids: Vec<u64>, destination: Destination, progress: Arc<Progress>) {
        let snapshot = self.cut_snapshot(progress).await;
        let announcement =
            format!("+FULLRESYNC {} {}\r\n", self.history.borrow().id, snapshot.offset);
        self.for_each_of(&ids, |replica| {
            if replica.greeting.request != SyncRequest::Legacy {
                replica.queue(announcement.clone());
            }
            replica.phase = Phase::AwaitingFile;
            replica.stream_from =
                (!replica.greeting.wants_only_snapshot).then_some(snapshot.offset);
        });
        let sent = match destination {
            Destination::File => self.send_by_file(&ids, snapshot).await,
            Destination::Peers => {
                let are_all_gone = || ids.iter().all(|&id| self.with_replica(id, |_| ()).is_none());
                let all_leave = async {
                    self.changed.until(are_all_gone).await;
                    Ok(())
                };
                let sent = future::or(all_leave, self.send_directly(&ids, snapshot)).await;
                self.end_snapshot();
                sent
            }
        };
        if let Err(error) = sent {
            let is_affected = |replica: &mut Replica| ids.contains(&replica.endpoints.id);
            self.replicas.borrow_mut().disconnect_if(&error.to_string(), is_affected);
            self.changed.notify();
        }
    }

    async fn send_by_file(&self, ids: &[u64], snapshot: Snapshot) -> io::Result<()> {
        let file = Arc::new(self.save(snapshot).await?);
        let len = file.metadata()?.len();
        self.for_each_of(ids, |replica| {
            replica.phase = Phase::Receiving;
            replica.queue(format!("${len}\r\n"));
            replica.preface.extend([Part::File(file.clone(), len), Part::End(Phase::Online)]);
        });
        Ok(())
    }

    async fn send_directly(&self, ids: &[u64], mut snapshot: Snapshot) -> io::Result<()> {
        let (mark, mut pacer) = (random_id(), Pacer::default());
        self.for_each_of(ids, |replica| {
            replica.phase = Phase::Receiving;
            replica.queue(format!("$EOF:{mark}\r\n"));
        });
        while let Some(part) = snapshot.next().await? {
            self.for_each_of(ids, |replica| replica.queue_snapshot(part.clone()));
            self.replicas.borrow_mut().enforce_limits(&self.node.config());
            pacer.step().await;
        }
        self.for_each_of(ids, |replica| {
            replica.queue(mark.clone());
            replica.preface.push_back(Part::End(Phase::AwaitingFirstAck));
        });
        Ok(())
    }

    fn for_each_of(&self, ids: &[u64], mut work: impl FnMut(&mut Replica)) {
        ids.iter().for_each(|&id| _ = self.with_replica(id, &mut work));
        self.changed.notify();
    }
}
