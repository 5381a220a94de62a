//! The scripts that have outlasted their first slice, as BUSY, KILL and FUNCTION STATS see them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::Mutex;
use slotwise_commands::ProgramKind;
use slotwise_protocol::OwnedArgs;

#[derive(Default)]
pub struct LongScripts {
    all: Mutex<Vec<Arc<LongScript>>>,
    busy_count: AtomicUsize,
}

pub struct LongScript {
    pub kind: ProgramKind,
    pub name: String,
    pub request: OwnedArgs,
    pub started: Instant,
    pub state: Mutex<ScriptState>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptState {
    Killable,
    Killed,
    /// Half of its changes must not be all that it leaves.
    HasWritten,
    /// Our master has run it to its end, and so must we.
    FromMaster,
}

impl LongScripts {
    /// Whether one has run for `busy-reply-threshold`.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.busy_count.load(Relaxed) > 0
    }

    /// The one that has run longest, which is busy if any is.
    pub fn oldest(&self) -> Option<Arc<LongScript>> {
        self.all.lock().iter().min_by_key(|script| script.started).cloned()
    }

    pub fn busy_error(&self) -> Option<&'static str> {
        self.is_busy().then(|| self.oldest()).flatten().map(|script| script.busy_error())
    }

    pub fn all(&self) -> Vec<Arc<LongScript>> {
        self.all.lock().clone()
    }

    pub fn add(&self, script: Arc<LongScript>) {
        self.all.lock().push(script);
    }

    pub fn note_busy(&self) {
        self.busy_count.fetch_add(1, Relaxed);
    }

    pub fn remove(&self, script: &Arc<LongScript>, was_busy: bool) {
        self.busy_count.fetch_sub(was_busy.into(), Relaxed);
        self.all.lock().retain(|other| !Arc::ptr_eq(other, script));
    }
}

impl LongScript {
    pub fn busy_error(&self) -> &'static str {
        match self.kind {
            ProgramKind::Script => {
                "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
            }
            ProgramKind::Function => {
                "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
            }
        }
    }
}
