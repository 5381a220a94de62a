//! Cells of bytes, cut from pages and named by 32-bit handles.
//!
//! Entries live here rather than in the global allocator for three reasons. Sizes go in steps of
//! 8 bytes, not 16. A handle is half a pointer, so a cache line of a table holds twelve keys, not
//! seven. And the pages can be walked in memory order, which is how expiry and snapshots visit
//! every entry without a cache miss for each.

mod cell_set;
mod pages;
mod size_class;

use std::ops::Range;

pub use cell_set::CellSet;
pub use size_class::{MAX_CELL_BYTES, SizeClass};

use self::pages::Pages;
use self::size_class::MIN_CELL_BYTES;
use crate::prefetch::Target;

const PAGE_BYTES: usize = 64 * 1024;
const MAX_CELLS_PER_PAGE: usize = PAGE_BYTES / MIN_CELL_BYTES;
/// What a handle has left for the page: 2^21 pages of 64 KiB are 128 GiB.
const MAX_PAGES: usize = (1 << 32) / MAX_CELLS_PER_PAGE;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle(u32);

impl Handle {
    #[inline]
    pub fn new(page: usize, cell: usize) -> Self {
        Self((page * MAX_CELLS_PER_PAGE + cell) as u32)
    }

    /// For a table over an array, whose handles are plain indices.
    #[inline]
    pub fn at(index: usize) -> Self {
        Self(index.try_into().expect("a collection has fewer than 2^32 members"))
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub fn page(self) -> usize {
        self.0 as usize / MAX_CELLS_PER_PAGE
    }

    #[inline(always)]
    pub fn cell(self) -> usize {
        self.0 as usize % MAX_CELLS_PER_PAGE
    }
}

pub struct Arena {
    pages: Pages,
    /// For each page. It is all that a lookup reads, so it is kept apart and stays in the cache.
    cell_bytes: Vec<u16>,
    ledgers: Vec<Ledger>,
    /// For each size class, the pages that have a free cell.
    open: [Vec<usize>; SizeClass::COUNT],
    used_bytes: usize,
}

#[derive(Default)]
struct Ledger {
    live: CellSet,
    live_count: usize,
    capacity: usize,
    /// The page's place in its `open` list, while it has a free cell.
    open_at: usize,
}

impl Default for Arena {
    fn default() -> Self {
        Self {
            pages: Pages::default(),
            cell_bytes: Vec::new(),
            ledgers: Vec::new(),
            open: [const { Vec::new() }; _],
            used_bytes: 0,
        }
    }
}

impl Arena {
    #[inline]
    pub fn cell(&self, handle: Handle) -> &[u8] {
        &self.pages.bytes_from(handle.page())[self.range_of(handle)]
    }

    #[inline]
    pub fn cell_mut(&mut self, handle: Handle) -> &mut [u8] {
        let range = self.range_of(handle);
        &mut self.pages.bytes_from_mut(handle.page())[range]
    }

    /// Covers the whole of a cell of up to 64 bytes. The hardware follows on through longer ones.
    #[inline]
    pub fn target(&self, handle: Handle) -> Target {
        let cell = self.cell(handle);
        Target::between(&cell[0], &cell[(cell.len() - 1).min(64)])
    }

    /// A cell of this class, holding whatever its last user left.
    pub fn allocate(&mut self, class: SizeClass) -> Handle {
        let page = match self.open[class.index()].last() {
            Some(&page) => page,
            None => self.add_page(class),
        };
        let ledger = &mut self.ledgers[page];
        let cell = ledger.live.insert_lowest();
        ledger.live_count += 1;
        if ledger.live_count == ledger.capacity {
            self.open[class.index()].pop();
        }
        self.used_bytes += class.cell_bytes();
        Handle::new(page, cell)
    }

    pub fn free(&mut self, handle: Handle) {
        let page = handle.page();
        let cell_bytes = usize::from(self.cell_bytes[page]);
        let open = &mut self.open[SizeClass::fitting(cell_bytes).index()];
        let ledger = &mut self.ledgers[page];
        assert!(ledger.live.remove(handle.cell()), "{handle:?} is freed twice");
        if ledger.live_count == ledger.capacity {
            ledger.open_at = open.len();
            open.push(page);
        }
        ledger.live_count -= 1;
        self.used_bytes -= cell_bytes;

        // A class keeps its last open page, or one key set and deleted would cost a page each time.
        if ledger.live_count == 0 && open.len() > 1 {
            let open_at = ledger.open_at;
            open.swap_remove(open_at);
            if let Some(&moved) = open.get(open_at) {
                self.ledgers[moved].open_at = open_at;
            }
            self.pages.give_back(page);
        }
    }

    #[cold]
    fn add_page(&mut self, class: SizeClass) -> usize {
        let (page, open) = (self.pages.take(), &mut self.open[class.index()]);
        assert!(page < MAX_PAGES, "a worker holds 128 GiB of small keys at most");
        if page == self.ledgers.len() {
            self.cell_bytes.push(0);
            self.ledgers.push(Ledger::default());
        }
        let capacity = PAGE_BYTES / class.cell_bytes();
        self.cell_bytes[page] = class.cell_bytes() as u16;
        self.ledgers[page] = Ledger { capacity, open_at: open.len(), ..Ledger::default() };
        open.push(page);
        page
    }

    #[inline]
    fn range_of(&self, handle: Handle) -> Range<usize> {
        let cell_bytes = usize::from(self.cell_bytes[handle.page()]);
        handle.cell() * cell_bytes..(handle.cell() + 1) * cell_bytes
    }

    pub fn page_count(&self) -> usize {
        self.ledgers.len()
    }

    pub fn live_cells(&self, page: usize) -> CellSet {
        self.ledgers[page].live.clone()
    }

    /// The cells of `page` that are live now. The arena may change while they are visited.
    pub fn handles_in(&self, page: usize) -> impl Iterator<Item = Handle> + use<> {
        self.live_cells(page).into_cells().map(move |cell| Handle::new(page, cell))
    }

    /// The live cell that has `rank` live cells before it.
    pub fn nth(&self, mut rank: usize) -> Option<Handle> {
        for (page, ledger) in self.ledgers.iter().enumerate() {
            match rank.checked_sub(ledger.live_count) {
                Some(rest) => rank = rest,
                None => return self.handles_in(page).nth(rank),
            }
        }
        None
    }

    pub fn used_bytes(&self) -> usize {
        self.used_bytes
    }

    /// Frees a bounded amount of memory for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.pages.into_debris()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_never_overlap_and_empty_pages_go_back() {
        let (mut arena, mut rng) = (Arena::default(), fastrand::Rng::with_seed(1));
        let mut live = Vec::new();
        for round in 0..60_000 {
            if round < 30_000 && rng.u8(..4) > 0 {
                let handle = arena.allocate(SizeClass::fitting([8, 56, 4096][rng.usize(..3)]));
                let mark = rng.u8(..);
                arena.cell_mut(handle).fill(mark);
                live.push((handle, mark));
            } else if !live.is_empty() {
                let (handle, mark) = live.swap_remove(rng.usize(..live.len()));
                assert!(arena.cell(handle).iter().all(|&byte| byte == mark));
                arena.free(handle);
            }
        }
        assert_eq!(arena.used_bytes(), 0);
        assert_eq!(arena.pages.in_use(), 3);
    }

    #[test]
    fn ranks_run_over_pages_and_skip_free_cells() {
        let mut arena = Arena::default();
        let mut handles: Vec<_> =
            (0..40).map(|_| arena.allocate(SizeClass::fitting(4096))).collect();
        arena.free(handles.remove(17));
        assert_eq!((0..).map_while(|rank| arena.nth(rank)).collect::<Vec<_>>(), handles);
    }
}
