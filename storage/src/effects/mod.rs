//! What commands leave behind for others: a log for replicas, and notices for other clients.

mod event;
mod log;
mod notices;

pub use self::event::{Event, EventClasses};
pub use self::log::WriteLog;
pub use self::notices::{Interest, Notice, Notices};

/// One thread's effects, since it last handed them on.
#[derive(Debug, Default)]
pub struct Effects {
    pub log: WriteLog,
    pub notices: Notices,
}

impl Effects {
    /// For a key that the store has removed of its own accord.
    pub(crate) fn note_removal(&mut self, db: crate::DbIndex, key: &[u8], cause: Event) {
        self.log.record(db, &[b"DEL", key]);
        self.notices.note_drop(db, key);
        self.notices.note_event(db, key, cause);
    }
}
