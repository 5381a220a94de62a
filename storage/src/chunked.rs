//! A vector that grows in bounded steps.

use std::ops::{Index, IndexMut};

const CHUNK_ITEMS: usize = 512;

/// In chunks, so that growing never moves more than one. Only the last is not full.
#[derive(Clone)]
pub struct Chunked<T>(Vec<Vec<T>>);

impl<T> Default for Chunked<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Chunked<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * CHUNK_ITEMS + last.len())
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.0.get(index / CHUNK_ITEMS)?.get(index % CHUNK_ITEMS)
    }

    pub fn push(&mut self, item: T) {
        if self.0.last().is_none_or(|chunk| chunk.len() == CHUNK_ITEMS) {
            // Past the first few, a whole one to spare is little.
            self.0.push(Vec::with_capacity(if self.0.len() < 4 { 0 } else { CHUNK_ITEMS }));
        }
        let chunk = self.0.last_mut().expect("there is a chunk");
        if chunk.len() == chunk.capacity() {
            // By a quarter, since doubling would waste more than a short member takes.
            chunk.reserve_exact((chunk.len() / 4 + 4).min(CHUNK_ITEMS - chunk.len()));
        }
        chunk.push(item);
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.0.last_mut()?.pop();
        self.0.pop_if(|chunk| chunk.is_empty());
        item
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Vec<T>> {
        self.0.into_iter()
    }
}

impl<T> Index<usize> for Chunked<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.0[index / CHUNK_ITEMS][index % CHUNK_ITEMS]
    }
}

impl<T> IndexMut<usize> for Chunked<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index / CHUNK_ITEMS][index % CHUNK_ITEMS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_push_allocates_little_however_long_the_vector_is() {
        let mut items = Chunked::default();
        for index in 0..20_000 {
            let push = allocation_counter::measure(|| items.push([index; 8]));
            assert!(push.bytes_total <= 2 * 64 * CHUNK_ITEMS as u64, "{push:?}");
        }
        for index in (0..20_000).rev() {
            assert_eq!((items.len(), items.get(index + 1)), (index + 1, None));
            assert_eq!((items[index], items.pop()), ([index; 8], Some([index; 8])));
        }
    }
}
