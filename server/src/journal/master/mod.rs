//! The link to our master: connect, sync, stream, and start again whenever that fails.

mod handshake;
mod stream;
mod transfer;

use std::convert::Infallible;
use std::time::{Duration, Instant};
use std::{io, mem};

use futures_lite::future;
use glommio::Task;
use slotwise_bus::NodeId;
use slotwise_protocol::UnixMillis;

use self::handshake::Offer;
use super::Journal;
use super::persistence::LoadError;
use crate::config::MasterAddress;
use crate::node::{Endpoints, SocketName};
use crate::runtime::net::{self, Inbound};
use crate::{clock, runtime};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);
/// After data that we cannot hold. Each attempt costs the master a snapshot.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(30);

type Link = Inbound<runtime::Stream>;

pub struct Upstream {
    /// `None` while the cluster does not know where the master is.
    pub address: Option<MasterAddress>,
    /// In cluster mode.
    master: Option<NodeId>,
    pub synced_with: Option<NodeId>,
    pub state: LinkState,
    /// With when it was opened.
    pub link: Option<(Endpoints, Instant)>,
    pub last_contact: UnixMillis,
    pub down_since: Option<Instant>,
    /// Why the link is to be dropped, if that was decided outside its task.
    verdict: Option<LinkError>,
    /// A command of this session has failed, so the data is not what the offset says.
    has_diverged: bool,
    task: Option<Task<()>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    Down,
    Connecting,
    Handshake,
    Transfer,
    Streaming,
}

#[derive(Debug, thiserror::Error)]
enum LinkError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it answered {0:?}")]
    Unexpected(String),
    #[error("its snapshot is refused: {0}")]
    Snapshot(LoadError),
    /// Going on would leave us with other data than the master, unnoticed.
    #[error("it sent a command that this node cannot apply: {0}")]
    Diverged(String),
    #[error("CLIENT KILL")]
    Killed,
}

impl From<LoadError> for LinkError {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Io(error) => Self::Io(error),
            refused => Self::Snapshot(refused),
        }
    }
}

impl Upstream {
    pub fn new(
        address: Option<MasterAddress>,
        master: Option<NodeId>,
        earlier: Option<Self>,
    ) -> Self {
        let (synced_with, last_contact, down_since) =
            earlier.map(|it| (it.synced_with, it.last_contact, it.down_since)).unwrap_or_default();
        Self {
            address,
            master,
            synced_with,
            state: LinkState::Down,
            link: None,
            last_contact,
            down_since,
            verdict: None,
            has_diverged: false,
            task: None,
        }
    }

    pub fn is_streaming(&self) -> bool {
        self.state == LinkState::Streaming
    }
}

impl Journal {
    /// A worker got an error for one of our master's commands, or of a file's.
    pub fn note_failed_command(&self, description: String) {
        if self.aof.borrow_mut().replay.fail(&description) {
            return;
        }
        self.with_upstream(|upstream| (upstream.has_diverged, upstream.synced_with) = (true, None));
        self.update_standing();
        self.drop_master_link(LinkError::Diverged(description));
    }

    pub(super) fn kill_master_link(&self) {
        self.drop_master_link(LinkError::Killed);
    }

    /// Starts replicating the master that `upstream` names.
    pub(super) fn join_master(&'static self) {
        let address = self.with_upstream(|upstream| upstream.address.clone());
        let task = address.map(|address| runtime::spawn(self.replicate(address)));
        self.with_upstream(|upstream| upstream.task = task);
    }

    /// Stops replicating, and returns once every worker has applied all that was received.
    pub(super) async fn leave_master(&self) {
        let task = self.upstream.borrow_mut().as_mut().and_then(|upstream| upstream.task.take());
        if let Some(task) = task {
            task.cancel().await;
            self.end_session().await;
        }
    }

    async fn replicate(&'static self, address: MasterAddress) {
        let (name, mut pause, mut last_complaint) = (address.to_string(), FIRST_RETRY, None);
        self.changed.until(|| self.has_whole_data()).await;
        tracing::info!("Replicating {name}");
        loop {
            let verdict = self.changed.until_some(|| self.with_upstream(|it| it.verdict.take()));
            let Err(error) = future::or(async { Err(verdict.await) }, self.session(&address)).await;
            let was_streaming = self.with_upstream(|upstream| upstream.is_streaming());
            self.end_session().await;

            pause = match error {
                LinkError::Snapshot(_) => RETRY_AFTER_REFUSAL,
                LinkError::Diverged(_) => {
                    self.disown_data();
                    LONGEST_RETRY
                }
                _ if was_streaming => FIRST_RETRY,
                _ => LONGEST_RETRY.min(pause * 2),
            };
            let complaint = Some(error.to_string());
            if was_streaming || complaint != last_complaint {
                tracing::warn!("No link to master {name}: {error}");
            }
            last_complaint = complaint;
            runtime::sleep(pause).await;
        }
    }

    async fn session(&'static self, address: &MasterAddress) -> Result<Infallible, LinkError> {
        self.enter(LinkState::Connecting);
        let connecting = net::connect(&address.host, address.port, self.node.tls().to_master);
        let (stream, ends) = runtime::within(self.node.config().repl_timeout, connecting).await?;
        let [local, remote] = ends.map(SocketName::Tcp);
        let endpoints = Endpoints { id: self.node.clients.new_id(), remote, local, fd: stream.fd };
        let mut link = Inbound::new(stream);
        self.with_upstream(|upstream| upstream.link = Some((endpoints, Instant::now())));

        self.enter(LinkState::Handshake);
        let offer = self.shake_hands(&mut link).await;
        if let Ok(_) | Err(LinkError::Unexpected(_)) = offer {
            self.conclude_handover(offer.as_ref().err().map(LinkError::to_string));
        }
        match offer? {
            Offer::Resume { new_id } => {
                tracing::info!(
                    "Resuming the master's stream at offset {}",
                    self.node.journal.offset()
                );
                if let Some(id) = new_id.filter(|id| *id != self.history.borrow().id) {
                    self.history.borrow_mut().rename(id);
                    self.replicas
                        .borrow_mut()
                        .disconnect_all("they must learn the stream's new name");
                }
            }
            Offer::Snapshot { id, offset } => {
                self.enter(LinkState::Transfer);
                self.receive_snapshot(&mut link, id, offset).await?;
            }
        }
        self.with_upstream(|it| (it.synced_with, it.last_contact) = (it.master, clock::now()));
        self.enter(LinkState::Streaming);
        self.apply_stream(link).await
    }

    /// Clears up after a session, however it ended.
    async fn end_session(&self) {
        let was_loading = self.with_upstream(|upstream| {
            upstream.link = None;
            upstream.down_since =
                upstream.is_streaming().then(Instant::now).or(upstream.down_since);
            upstream.state == LinkState::Transfer
        });
        if was_loading {
            self.loading.set(None);
        }
        self.enter(LinkState::Down);
        self.changed.until(|| self.is_drained()).await;
        // Workers report a failure before they report its offset, so none is still to come.
        self.with_upstream(|upstream| upstream.verdict = None);
        if self.with_upstream(|upstream| mem::take(&mut upstream.has_diverged)) {
            self.disown_data();
        }
        self.update_standing();
    }

    fn enter(&self, state: LinkState) {
        self.with_upstream(|upstream| upstream.state = state);
        self.update_standing();
    }

    fn drop_master_link(&self, reason: LinkError) {
        if let Some(upstream) = &mut *self.upstream.borrow_mut() {
            upstream.verdict = Some(reason);
            self.changed.notify();
        }
    }

    fn with_upstream<T>(&self, work: impl FnOnce(&mut Upstream) -> T) -> T {
        work(self.upstream.borrow_mut().as_mut().expect("the link ends before the role does"))
    }
}
