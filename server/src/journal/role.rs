//! Becoming a master or a replica, and telling the workers and the bus where the node stands.

use std::sync::atomic::Ordering::Relaxed;

use slotwise_bus::{Input, NodeId, PauseId, Replication, RoleChange, Stream};
use slotwise_protocol::SlotSet;

use super::Journal;
use super::history::History;
use super::master::{LinkState, Upstream};
use crate::config::MasterAddress;
use crate::logging;
use crate::node::{Loading, Role, Standing, Ticket, WriteRefusal, random_id};

/// The reasons for which the offset must stand still.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Freezes {
    pub failover: bool,
    pub shutdown: bool,
    /// The commands of a file must find the keys that they found at first, expired or not.
    pub replay: bool,
}

impl Journal {
    /// REPLICAOF.
    pub fn replica_of(&'static self, master: Option<MasterAddress>, ticket: Ticket) {
        self.in_turn(async move {
            if self.is_handing_over() {
                let error = "ERR REPLICAOF not allowed while failing over.";
                return ticket.answer(self.node, |reply| reply.error(error));
            }
            let previous = self.configure_master(master.clone());
            match master {
                Some(_) if master == previous => {
                    let text = "OK Already connected to specified master";
                    return ticket.answer(self.node, |reply| reply.status(text));
                }
                Some(_) => self.follow(master, None).await,
                None => self.lead().await,
            }
            ticket.answer(self.node, |reply| reply.ok());
        });
    }

    /// The bus has decided.
    pub fn change_role(&'static self, change: RoleChange) {
        self.in_turn(async move {
            match change {
                RoleChange::Master => self.lead().await,
                RoleChange::Replica { master, address, history } => {
                    let address = address
                        .map(|it| MasterAddress { host: it.ip().to_string(), port: it.port() });
                    self.follow(address, Some(master)).await;
                    if history == slotwise_bus::History::Void {
                        self.disown_data();
                    }
                }
            }
            self.knows_role.set(true);
            self.changed.notify();
        });
    }

    pub(super) fn take_configured_role(&'static self) {
        self.in_turn(async move {
            if let Some(master) = self.node.config().replicaof.clone() {
                self.follow(Some(master), None).await;
            }
            self.knows_role.set(true);
            self.changed.notify();
        });
    }

    /// Only once every worker has stopped writing to the slots, since any may write to any shard.
    pub fn drop_keys(&'static self, slots: Box<SlotSet>) {
        self.in_turn(async move {
            self.await_workers().await;
            self.node.visit_all(move |worker| worker.drop_slots(&slots), drop);
        });
    }

    /// Returns once every worker has read the mail that it has now.
    pub(super) async fn await_workers(&self) {
        let (arrived, all_have) = flume::bounded(1);
        self.node.visit_all(|_| (), move |_| _ = arrived.send(()));
        all_have.recv_async().await.expect("every worker answers");
    }

    /// Reports the offset to the bus once nothing can move it any more.
    pub fn pause_for_failover(&'static self, pause: PauseId) {
        self.in_turn(async move {
            self.freezes.update(|freezes| Freezes { failover: true, ..freezes });
            self.publish_standing().await;
            let paused = Input::WritesPaused { pause, offset: self.node.journal.offset() };
            self.node.bus.as_ref().expect("the bus asked").tell(paused);
        });
    }

    pub fn resume_after_failover(&'static self) {
        self.in_turn(async move {
            self.freezes.update(|freezes| Freezes { failover: false, ..freezes });
            self.publish_standing().await;
        });
    }

    pub(super) fn is_frozen(&self) -> bool {
        self.freezes.get() != Freezes::default()
    }

    pub(super) fn is_master(&self) -> bool {
        self.upstream.borrow().is_none()
    }

    pub(super) async fn follow(
        &'static self,
        address: Option<MasterAddress>,
        master: Option<NodeId>,
    ) {
        self.leave_master().await;
        let earlier = self.upstream.take();
        self.upstream.replace(Some(Upstream::new(address, master, earlier)));
        self.replicas.borrow_mut().release_waiters(self.node);
        // First no worker may write, then none may log, and then all that was logged must be in.
        self.publish_standing().await;
        self.set_recording(false);
        self.publish_standing().await;
        self.changed.until(|| self.is_drained()).await;
        logging::set_role(logging::Role::Replica);
        self.join_master();
    }

    pub(super) async fn lead(&'static self) {
        if self.is_master() {
            return;
        }
        self.leave_master().await;
        self.upstream.take();
        self.take_over_stream();
        logging::set_role(logging::Role::Master);
        tracing::info!("Now a master, at offset {}", self.node.journal.offset());
        self.publish_standing().await;
    }

    /// From here on the stream is ours to write, so it gets a name of its own.
    pub(super) fn take_over_stream(&self) {
        self.history.borrow_mut().rename(random_id());
        self.review_recording();
        self.replicas.borrow_mut().disconnect_all("they must learn the stream's new name");
    }

    /// Our data is of no use under this master: neither to resume from nor to stand with.
    pub(super) fn disown_data(&self) {
        self.replace_history(History::unrelated(0));
        if let Some(upstream) = &mut *self.upstream.borrow_mut() {
            upstream.synced_with = None;
        }
        self.update_standing();
    }

    pub(super) fn review_recording(&self) {
        self.set_recording(self.needs_recording());
    }

    /// After a migration, which is in no hurry and must not wait for a script's locks.
    pub(super) fn stop_needless_recording(&self) {
        if self.is_master()
            && self.node.journal.is_recording()
            && !self.needs_recording()
            && let Some(_no_write_is_under_way) = self.node.shards.try_lock_all()
        {
            self.node.journal.recording.store(false, Relaxed);
        }
    }

    /// A master logs its writes while a backlog, an append-only file or a migration needs them.
    pub(super) fn needs_recording(&self) -> bool {
        let has_reader = self.history.borrow().is_kept()
            || self.aof.borrow().needs_stream()
            || !self.exports.borrow().is_empty();
        has_reader && self.is_master()
    }

    pub(super) fn set_recording(&self, recording: bool) {
        if recording != self.node.journal.is_recording() {
            let _no_write_is_under_way = self.node.shards.lock_all();
            self.node.journal.recording.store(recording, Relaxed);
        }
    }

    /// Returns once every worker has adopted the node's present standing.
    pub(super) async fn publish_standing(&self) {
        self.refresh_standing();
        let (adopted, all_have) = flume::bounded(1);
        self.node.publish(move || _ = adopted.send(()));
        all_have.recv_async().await.expect("every worker answers");
    }

    /// Tells the workers if the node's standing has changed, without waiting for them.
    pub(super) fn update_standing(&self) {
        if self.refresh_standing() {
            self.node.publish(|| ());
        }
    }

    /// Returns whether the standing has changed.
    pub(super) fn refresh_standing(&self) -> bool {
        let (upstream, loading) = (self.upstream.borrow(), self.loading.get());
        let link_up = upstream.as_ref().is_some_and(|it| it.state == LinkState::Streaming);
        self.note_replication(Replication {
            offset: (loading != Some(Loading::Exclusive)).then(|| self.node.journal.offset()),
            synced_with: upstream.as_ref().and_then(|upstream| upstream.synced_with),
            stream: match &*upstream {
                Some(_) if link_up => Stream::Flowing,
                Some(_) if !self.is_drained() => Stream::Draining,
                _ => Stream::Ended,
            },
            last_contact: upstream.as_ref().map(|it| it.last_contact).unwrap_or_default(),
        });
        let standing = Standing {
            role: upstream.as_ref().map_or(Role::Master, |_| Role::Replica { link_is_up: link_up }),
            loading,
            writes_frozen: self.is_frozen(),
            write_refusal: self.write_refusal(),
        };
        self.node
            .amend(|conditions| std::mem::replace(&mut conditions.standing, standing) != standing)
    }

    /// The bus reads it before each of its steps, and an election may be waiting for the next.
    fn note_replication(&self, replication: Replication) {
        let earlier = std::mem::replace(&mut *self.node.journal.replication.lock(), replication);
        if let Some(bus) = self.node.bus.as_ref().filter(|_| earlier.stream != replication.stream) {
            bus.refresh();
        }
    }

    fn write_refusal(&self) -> Option<WriteRefusal> {
        let config = self.node.config();
        let cannot_save = self.persistence.borrow().has_failed();
        let good_replicas = self.replicas.borrow().keeping_up(&config);
        if let Some(refusal) = self.aof.borrow().write_refusal() {
            Some(refusal)
        } else if cannot_save && config.stop_writes_on_bgsave_error && !config.save.is_empty() {
            Some(WriteRefusal::CannotSave)
        } else if self.is_master()
            && good_replicas.is_some_and(|it| it < config.min_replicas_to_write)
        {
            Some(WriteRefusal::TooFewReplicas)
        } else {
            None
        }
    }
}
