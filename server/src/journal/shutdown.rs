//! SHUTDOWN and SIGTERM: stop writing, let the replicas catch up, save, exit.

use std::time::Instant;

use super::Journal;
use super::role::Freezes;
use crate::node::Ticket;
use crate::runtime;

#[derive(Clone, Copy, Debug, Default)]
pub struct Shutdown {
    pub save: FinalSave,
    /// NOW.
    pub skips_replicas: bool,
    /// FORCE.
    pub ignores_errors: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FinalSave {
    /// If there are save points.
    #[default]
    IfConfigured,
    Always,
    Never,
}

impl Journal {
    /// The client is answered only if the node stays up.
    pub fn shut_down(&'static self, shutdown: Shutdown, ticket: Option<Ticket>) {
        self.freezes.update(|freezes| Freezes { shutdown: true, ..freezes });
        let attempt = async move {
            if self.prepare_exit(shutdown).await {
                tracing::warn!("Slotwise is now ready to exit, bye bye...");
                std::process::exit(0);
            }
            self.end_shutdown();
            if let Some(ticket) = ticket {
                let error = "ERR Errors trying to SHUTDOWN. Check logs.";
                ticket.answer(self.node, |reply| reply.error(error));
            }
        };
        runtime::spawn(attempt).detach();
    }

    /// SHUTDOWN ABORT.
    pub fn abort_shutdown(&self, ticket: Ticket) {
        if !self.is_shutting_down() {
            return ticket.answer(self.node, |reply| reply.error("ERR No shutdown in progress."));
        }
        tracing::info!("The shutdown is called off");
        self.end_shutdown();
        ticket.answer(self.node, |reply| reply.ok());
    }

    pub(super) fn is_shutting_down(&self) -> bool {
        self.freezes.get().shutdown
    }

    fn end_shutdown(&self) {
        self.freezes.update(|freezes| Freezes { shutdown: false, ..freezes });
        self.update_standing();
        self.changed.notify();
    }

    /// Returns whether the node may exit.
    async fn prepare_exit(&'static self, shutdown: Shutdown) -> bool {
        let config = self.node.config();
        self.publish_standing().await;

        let offset = self.node.journal.offset();
        let is_handed_on = || self.replicas.borrow().all_have(offset);
        if !shutdown.skips_replicas && !is_handed_on() {
            tracing::info!("Waiting for replicas before shutting down");
            self.request_acks();
            let deadline = Instant::now() + config.shutdown_timeout;
            let is_over = || !self.is_shutting_down() || Instant::now() >= deadline;
            self.changed.until(|| is_handed_on() || is_over()).await;
        }
        if !self.is_shutting_down() {
            return false;
        }

        let wants_save = match shutdown.save {
            FinalSave::IfConfigured => !config.save.is_empty(),
            FinalSave::Always => true,
            FinalSave::Never => false,
        };
        self.abandon_snapshot().await;
        // What is in memory during a load is not what the file should hold.
        let is_saved = !wants_save || !self.has_whole_data() || self.save_now().await;
        self.is_shutting_down() && (is_saved || shutdown.ignores_errors)
    }
}
