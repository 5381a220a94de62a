//! Cells of bytes, cut from pages and named by 32-bit handles.
//!
//! Entries live here rather than in the global allocator for three reasons. Sizes go in steps of
//! 8 bytes, not 16. A handle is half a pointer, so a cache line of a table holds twelve keys, not
//! seven. And the pages can be walked in memory order, which is how expiry and snapshots visit
//! every entry without a cache miss for each.

mod cell_set;
mod pages;
mod roster;
mod size_class;

use std::ops::Range;

pub use cell_set::CellSet;
pub use pages::Paging;
pub use roster::Roster;
pub use size_class::{MAX_CELL_BYTES, MIN_CELL_BYTES, SizeClass};

use self::pages::Pages;
use crate::PageUsage;
use crate::prefetch::Target;

const PAGE_BYTES: usize = 64 * 1024;
const MAX_CELLS_PER_PAGE: usize = PAGE_BYTES / MIN_CELL_BYTES;
/// What a handle has left for the page: 2^21 pages of 64 KiB are 128 GiB.
const MAX_PAGES: usize = (1 << 32) / MAX_CELLS_PER_PAGE;
/// A class is compacted while it has a page of free cells, and one more for this many live ones.
/// A lower bound on waste would move more entries to free each page.
const LIVE_CELLS_PER_FREE: usize = 10;
/// The page to empty is the sparsest of this many.
const PAGES_COMPARED: usize = 32;
/// Compaction leaves each class up to a page of free cells, which adds up when many are in use. So
/// the first page's worth of a class's live cells count half as much again, bar this much in all.
const UNCOUNTED_RESERVE_BYTES: usize = 2 * PAGE_BYTES;

// `Arena::sparse` has a bit for each.
const _: () = assert!(SizeClass::COUNT <= 64);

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
    /// For each page that has a free cell, its place in its class's `open` list.
    open_at: Vec<u32>,
    live: Roster,
    classes: [Class; SizeClass::COUNT],
    /// A bit for each class that may be worth compacting.
    sparse: u64,
    live_bytes: usize,
    /// What the pages that have live cells cost besides their cells.
    overhead_bytes: usize,
    /// An estimate of the free cells that compaction leaves, which no removal raises.
    reserve_bytes: usize,
}

/// The pages of one size class.
struct Class {
    /// Those that have a free cell. The last is filled first.
    open: Vec<usize>,
    cells_per_page: usize,
    live_cells: usize,
    free_cells: usize,
}

impl Class {
    #[inline]
    fn reserve_for_next(&self, size: SizeClass) -> usize {
        if self.live_cells < self.cells_per_page { size.cell_bytes() / 2 } else { 0 }
    }

    #[inline]
    fn is_sparse(&self) -> bool {
        self.free_cells > self.cells_per_page + self.live_cells / LIVE_CELLS_PER_FREE
    }
}

impl Default for Arena {
    fn default() -> Self {
        let class = |index| Class {
            open: Vec::new(),
            cells_per_page: PAGE_BYTES / SizeClass::from_index(index).cell_bytes(),
            live_cells: 0,
            free_cells: 0,
        };
        Self {
            pages: Pages::default(),
            cell_bytes: Vec::new(),
            open_at: Vec::new(),
            live: Roster::default(),
            classes: std::array::from_fn(class),
            sparse: 0,
            live_bytes: 0,
            overhead_bytes: 0,
            reserve_bytes: 0,
        }
    }
}

/// The end of a page that fits no cell, and what the arena notes of the page.
fn page_overhead(size: SizeClass) -> usize {
    PAGE_BYTES % size.cell_bytes() + Roster::PAGE_BYTES + size_of::<u16>() + size_of::<u32>()
}

impl Arena {
    #[inline]
    pub fn cell(&self, handle: Handle) -> &[u8] {
        self.pages.bytes(handle.page(), self.range_of(handle))
    }

    #[inline]
    pub fn cell_mut(&mut self, handle: Handle) -> &mut [u8] {
        let range = self.range_of(handle);
        self.pages.bytes_mut(handle.page(), range)
    }

    /// Covers the whole of a cell of up to 64 bytes. The hardware follows on through longer ones.
    #[inline]
    pub fn target(&self, handle: Handle) -> Target {
        let cell = self.cell(handle);
        Target::between(&cell[0], &cell[(cell.len() - 1).min(64)])
    }

    #[inline]
    pub fn start_of(&self, handle: Handle) -> Target {
        Target::line_of(&self.cell(handle)[0])
    }

    /// A cell of this class, holding whatever its last user left.
    pub fn allocate(&mut self, size: SizeClass) -> Handle {
        let page = match self.classes[size.index()].open.last() {
            Some(&page) => page,
            None => self.add_page(size),
        };
        let handle = Handle::new(page, self.live.cells_of(page).first_gap());
        self.live.insert(handle);
        let class = &mut self.classes[size.index()];
        self.reserve_bytes += class.reserve_for_next(size);
        class.live_cells += 1;
        class.free_cells -= 1;
        self.live_bytes += size.cell_bytes();
        match self.live.len_of(page) {
            1 => self.overhead_bytes += page_overhead(size),
            len if len == class.cells_per_page => _ = class.open.pop(),
            _ => {}
        }
        handle
    }

    pub fn free(&mut self, handle: Handle) {
        let (page, size) = (handle.page(), self.size_in(handle.page()));
        let class = &mut self.classes[size.index()];
        if self.live.len_of(page) == class.cells_per_page {
            self.open_at[page] = class.open.len() as u32;
            class.open.push(page);
        }
        self.live.remove(handle);
        class.live_cells -= 1;
        self.reserve_bytes -= class.reserve_for_next(size);
        class.free_cells += 1;
        self.live_bytes -= size.cell_bytes();
        self.sparse |= u64::from(class.is_sparse()) << size.index();
        if self.live.len_of(page) == 0 {
            self.overhead_bytes -= page_overhead(size);
            self.give_back(page);
        }
    }

    /// A page that is worth emptying, if any. The other pages of its class have room for its
    /// cells, and are filled before it.
    #[inline]
    pub fn page_to_empty(&mut self) -> Option<usize> {
        while self.sparse != 0 {
            let class = &mut self.classes[self.sparse.trailing_zeros() as usize];
            if class.is_sparse() {
                let open = &mut class.open;
                // The start varies, so that the same pages are not compared again and again.
                let step = open.len().div_ceil(PAGES_COMPARED);
                let places = (class.free_cells % step..open.len()).step_by(step);
                let sparsest = places.min_by_key(|&at| self.live.len_of(open[at]))?;
                open.swap(0, sparsest);
                [0, sparsest].into_iter().for_each(|at| self.open_at[open[at]] = at as u32);
                return Some(open[0]);
            }
            self.sparse &= self.sparse - 1;
        }
        None
    }

    /// Moves a cell out of the page that [`page_to_empty`](Self::page_to_empty) has named.
    pub fn relocate(&mut self, old: Handle) -> Handle {
        let new = self.allocate(self.size_in(old.page()));
        self.pages.copy((old.page(), self.range_of(old)), (new.page(), self.range_of(new).start));
        self.free(old);
        new
    }

    pub fn set_paging(&mut self, paging: Paging) {
        self.pages.set_paging(paging);
    }

    #[cold]
    fn add_page(&mut self, size: SizeClass) -> usize {
        let (page, class) = (self.pages.take(), &mut self.classes[size.index()]);
        assert!(page < MAX_PAGES, "a worker holds 128 GiB of small keys at most");
        if page == self.cell_bytes.len() {
            self.cell_bytes.push(0);
            self.open_at.push(0);
            self.live.cover(page);
        }
        self.cell_bytes[page] = size.cell_bytes() as u16;
        self.open_at[page] = class.open.len() as u32;
        class.open.push(page);
        class.free_cells += class.cells_per_page;
        page
    }

    fn give_back(&mut self, page: usize) {
        let class = &mut self.classes[self.size_in(page).index()];
        let open_at = self.open_at[page];
        class.open.swap_remove(open_at as usize);
        if let Some(&moved) = class.open.get(open_at as usize) {
            self.open_at[moved] = open_at;
        }
        class.free_cells -= class.cells_per_page;
        self.pages.give_back(page);
    }

    #[inline]
    fn size_in(&self, page: usize) -> SizeClass {
        SizeClass::fitting(self.cell_bytes[page].into())
    }

    #[inline]
    fn range_of(&self, handle: Handle) -> Range<usize> {
        let cell_bytes = usize::from(self.cell_bytes[handle.page()]);
        handle.cell() * cell_bytes..(handle.cell() + 1) * cell_bytes
    }

    pub fn page_count(&self) -> usize {
        self.cell_bytes.len()
    }

    #[inline]
    pub fn live(&self) -> &Roster {
        &self.live
    }

    pub fn live_cells(&self, page: usize) -> CellSet {
        self.live.cells_of(page).clone()
    }

    /// The cells of `page` that are live now. The arena may change while they are visited.
    pub fn handles_in(&self, page: usize) -> impl Iterator<Item = Handle> + use<> {
        self.live_cells(page).into_cells().map(move |cell| Handle::new(page, cell))
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        let reserve_bytes = self.reserve_bytes.saturating_sub(UNCOUNTED_RESERVE_BYTES);
        self.live_bytes + self.overhead_bytes + reserve_bytes
    }

    pub fn page_usage(&self) -> PageUsage {
        PageUsage { held_bytes: self.pages.held_bytes(), live_bytes: self.live_bytes }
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
        assert_eq!(arena.pages.in_use(), 0);
    }

    #[test]
    fn a_cell_that_grows_through_every_size_leaves_no_pages_behind() {
        let mut arena = Arena::default();
        let mut cell = arena.allocate(SizeClass::from_index(0));
        for size in (1..SizeClass::COUNT).map(SizeClass::from_index) {
            let larger = arena.allocate(size);
            arena.free(std::mem::replace(&mut cell, larger));
        }
        assert_eq!(arena.page_usage().held_bytes, 2 * PAGE_BYTES);
    }
}
