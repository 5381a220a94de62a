//! SAVE, BGSAVE, BGREWRITEAOF, LASTSAVE and SHUTDOWN. The journal thread does the work.

use slotwise_commands::{CommandError, PersistenceCommand};

use super::{Invocation, Served};
use crate::journal::{self, FinalSave, SaveMode, Shutdown};
use crate::worker::Worker;
use crate::worker::connection::Fate;

pub fn serve(command: PersistenceCommand, call: &mut Invocation<'_>) -> Served {
    let mode = match (command, call.args.len()) {
        (PersistenceCommand::LastSave, _) => {
            return call.ask_journal(|journal, ticket| journal.answer_last_save(ticket));
        }
        (PersistenceCommand::RewriteAppendOnlyFile, _) => {
            let may_start = !call.session().is_inside_unit();
            return call.ask_journal(move |it, ticket| it.rewrite_for_client(may_start, ticket));
        }
        (PersistenceCommand::Save, _) => SaveMode::AnswerWhenDone,
        (PersistenceCommand::BackgroundSave, 1) => SaveMode::Background,
        (PersistenceCommand::BackgroundSave, 2) if call.keyword(1) == "schedule" => {
            SaveMode::Scheduled
        }
        _ => return Err(CommandError::Syntax.into()),
    };
    call.ask_journal(move |journal, ticket| journal.save_for_client(mode, ticket))
}

pub fn shut_down(call: &mut Invocation<'_>) -> Served {
    let (mut shutdown, options) = (Shutdown::default(), call.args.len() - 1);
    for at in 1..=options {
        match (&*call.keyword(at), shutdown.save) {
            ("abort", _) if options == 1 => {
                return call.ask_journal(|journal, ticket| journal.abort_shutdown(ticket));
            }
            ("save", FinalSave::IfConfigured | FinalSave::Always) => {
                shutdown.save = FinalSave::Always
            }
            ("nosave", FinalSave::IfConfigured | FinalSave::Never) => {
                shutdown.save = FinalSave::Never
            }
            ("now", _) => shutdown.skips_replicas = true,
            ("force", _) => shutdown.ignores_errors = true,
            _ => return Err(CommandError::Syntax.into()),
        }
    }
    // An orderly shutdown waits for scripts, and this one may never end.
    if let Some(error) = call.node.long_scripts.busy_error() {
        match shutdown.save {
            FinalSave::Never => journal::exit(call.node),
            _ => return Err(CommandError::coded(error).into()),
        }
    }
    call.ask_journal(move |journal, ticket| journal.shut_down(shutdown, Some(ticket)))
}

impl Worker {
    /// Closes every connection with a reply that may tell of a write which the disk has not taken.
    pub fn drop_unsent_replies(&mut self) {
        let queued = self.connections.iter().filter(|(_, it)| it.replies.unsent_bytes() > 0);
        let queued = queued.filter(|(_, it)| it.socket.is_some()).map(|(key, _)| key);
        let doomed: Vec<_> =
            self.held_sends.drain(..).map(|(_, key, _)| key).chain(queued).collect();
        doomed.into_iter().for_each(|key| self.kill(key, Fate::Close));
    }
}
