//! Bounds the messages that answer no request and are on their way between workers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The commands that cause such messages wait while the workers have this much to write.
const MAX_UNDELIVERED_BYTES: usize = 4 << 20;
/// What a message takes besides its contents, roughly.
const FRAMING_BYTES: usize = 32;

#[derive(Default)]
#[repr(align(128))]
pub struct Pushes {
    undelivered_bytes: AtomicUsize,
}

/// Travels with a message, which counts as undelivered until this is dropped.
pub struct Postage {
    pushes: &'static Pushes,
    bytes: usize,
}

impl Pushes {
    #[inline]
    pub fn has_room(&self) -> bool {
        self.undelivered_bytes.load(Relaxed) < MAX_UNDELIVERED_BYTES
    }

    pub fn postage(&'static self, content_bytes: usize, recipients: usize) -> Postage {
        let bytes = (FRAMING_BYTES + content_bytes) * recipients;
        self.undelivered_bytes.fetch_add(bytes, Relaxed);
        Postage { pushes: self, bytes }
    }
}

impl Drop for Postage {
    fn drop(&mut self) {
        self.pushes.undelivered_bytes.fetch_sub(self.bytes, Relaxed);
    }
}
