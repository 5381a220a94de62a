//! SHUTDOWN and SIGTERM: stop writing, hand over or let the replicas catch up, save, sync, exit.

use std::time::Instant;

use slotwise_bus::Input;

use super::Journal;
use super::role::Freezes;
use crate::node::{Node, Ticket};
use crate::runtime;

#[derive(Clone, Copy, Debug, Default)]
pub struct Shutdown {
    pub save: FinalSave,
    /// NOW.
    pub skips_replicas: bool,
    /// FORCE.
    pub ignores_errors: bool,
    /// SIGTERM: a cluster's master first has a replica take its place.
    pub steps_down: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FinalSave {
    /// If there are save points.
    #[default]
    IfConfigured,
    Always,
    Never,
}

/// A later SHUTDOWN takes the place of one that is under way, and only the latest decides.
#[derive(Default)]
pub struct ShutdownAttempts {
    latest: u64,
    /// They are answered only if the node stays up.
    clients: Vec<Ticket>,
    is_stepping_down: bool,
}

pub fn exit(node: &Node) -> ! {
    node.listeners.lock().close();
    tracing::warn!("Slotwise is now ready to exit, bye bye...");
    crate::daemon::end();
    std::process::exit(0)
}

impl Journal {
    /// Without a `ticket`, it was a signal that asked.
    pub fn shut_down(&'static self, shutdown: Shutdown, ticket: Option<Ticket>) {
        // A supervisor that repeats its signal must not have the final save start over.
        if ticket.is_none() && self.is_shutting_down() {
            return;
        }
        self.freezes.update(|freezes| Freezes { shutdown: true, ..freezes });
        let mut attempts = self.shutdown_attempts.borrow_mut();
        attempts.clients.extend(ticket);
        attempts.latest += 1;
        let number = attempts.latest;
        let is_wanted =
            move || self.is_shutting_down() && self.shutdown_attempts.borrow().latest == number;
        let attempt = async move {
            match (self.prepare_exit(shutdown, is_wanted).await, is_wanted()) {
                (true, true) => exit(self.node),
                (false, true) => self.end_shutdown(),
                (_, false) => {}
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

    /// A replica has taken over, or none will.
    pub fn note_stepped_down(&self) {
        self.shutdown_attempts.borrow_mut().is_stepping_down = false;
        self.changed.notify();
    }

    pub(super) fn is_shutting_down(&self) -> bool {
        self.freezes.get().shutdown
    }

    fn end_shutdown(&self) {
        self.freezes.update(|freezes| Freezes { shutdown: false, ..freezes });
        self.unseal_aof();
        self.update_standing();
        for ticket in self.shutdown_attempts.borrow_mut().clients.drain(..) {
            let error = "ERR Errors trying to SHUTDOWN. Check logs.";
            ticket.answer(self.node, |reply| reply.error(error));
        }
        self.changed.notify();
    }

    /// Returns whether the node may exit.
    async fn prepare_exit(&'static self, shutdown: Shutdown, is_wanted: impl Fn() -> bool) -> bool {
        let config = self.node.config();
        self.publish_standing().await;
        if let Some(bus) = self.node.bus.as_ref().filter(|_| shutdown.steps_down) {
            self.shutdown_attempts.borrow_mut().is_stepping_down = true;
            bus.tell(Input::StepDown);
            self.changed.until(|| !self.shutdown_attempts.borrow().is_stepping_down).await;
            // Held commands are redirected in one turn, handed back in the next, and then sent.
            for _ in 0..3 {
                self.await_workers().await;
            }
        }

        let offset = self.node.journal.offset();
        let has_successor = shutdown.steps_down && self.node.bus.is_some() && !self.is_master();
        let is_handed_on = || has_successor || self.replicas.borrow().all_have(offset);
        if !shutdown.skips_replicas && !is_handed_on() {
            tracing::info!("Waiting for replicas before shutting down");
            self.request_acks();
            let deadline = Instant::now() + config.shutdown_timeout;
            let is_over = || !is_wanted() || Instant::now() >= deadline;
            self.changed.until(|| is_handed_on() || is_over()).await;
        }
        if !is_wanted() {
            return false;
        }

        let wants_save = match shutdown.save {
            FinalSave::IfConfigured => !config.save.is_empty(),
            FinalSave::Always => true,
            FinalSave::Never => false,
        };
        self.abandon_snapshot().await;
        if !is_wanted() {
            return false;
        }
        // What is in memory during a load is not what the file should hold.
        let is_saved = !wants_save || !self.has_whole_data() || self.save_now().await;
        if !(is_saved || shutdown.ignores_errors) || !is_wanted() {
            return false;
        }
        if let Err(error) = self.flush_aof().await {
            tracing::warn!("The append-only file lacks the latest writes: {error}");
            if !shutdown.ignores_errors && shutdown.save != FinalSave::Never {
                return false;
            }
        }
        if is_wanted() {
            self.seal_aof().await;
        }
        true
    }
}
