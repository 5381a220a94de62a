//! Knows which cells have an expiry, and which pages may hold an expired key, at a bit for each cell.

use slotwise_protocol::UnixMillis;

use crate::arena::{Handle, Roster};

#[derive(Default)]
pub struct Deadlines {
    /// For each page, a time before which none of its keys expires.
    earliest: Vec<UnixMillis>,
    /// The page at which the next search starts.
    hand: usize,
    expiring: Roster,
    /// How many pages have a key that expires.
    pages: usize,
    sum_ms: i128,
}

impl Deadlines {
    #[inline]
    pub fn add(&mut self, handle: Handle, expiry: Option<UnixMillis>) {
        let Some(expiry) = expiry else { return };
        self.expiring.cover(handle.page());
        self.expiring.insert(handle);
        self.pages += usize::from(self.expiring.len_of(handle.page()) == 1);
        self.sum_ms += i128::from(expiry.0);
        self.lower(handle.page(), expiry);
    }

    /// The page's bound stays as it is: too early is harmless, and the next sweep corrects it.
    #[inline]
    pub fn remove(&mut self, handle: Handle, expiry: Option<UnixMillis>) {
        let Some(expiry) = expiry else { return };
        self.expiring.remove(handle);
        self.pages -= usize::from(self.expiring.len_of(handle.page()) == 0);
        self.sum_ms -= i128::from(expiry.0);
    }

    /// For a key that stays in its cell and keeps an expiry.
    #[inline]
    pub fn shift(&mut self, handle: Handle, from: UnixMillis, to: UnixMillis) {
        self.sum_ms += i128::from(to.0) - i128::from(from.0);
        self.lower(handle.page(), to);
    }

    pub fn lower(&mut self, page: usize, expiry: UnixMillis) {
        if page >= self.earliest.len() {
            self.earliest.resize(page + 1, UnixMillis::MAX);
        }
        self.earliest[page] = self.earliest[page].min(expiry);
    }

    /// The next page in turn that is due. Its bound is forgotten: the caller must
    /// [`lower`](Self::lower) it again for each key that stays.
    pub fn take_due(&mut self, now: UnixMillis) -> Option<usize> {
        let mut lap = (self.hand..self.earliest.len()).chain(0..self.hand);
        let page = lap.find(|&page| self.earliest[page] < now)?;
        self.earliest[page] = UnixMillis::MAX;
        self.hand = page + 1;
        Some(page)
    }

    pub fn count(&self) -> usize {
        self.expiring.len()
    }

    pub fn expiring(&self) -> &Roster {
        &self.expiring
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.pages * (Roster::PAGE_BYTES + size_of::<UnixMillis>())
    }

    pub fn sum_ms(&self) -> i128 {
        self.sum_ms
    }
}
