//! What the targets share. Each is a file in `bin/`, and scripts/fuzz runs them.

mod node;

use std::alloc::{GlobalAlloc, Layout, System};
use std::{iter, process};

pub use node::Node;

/// No input is over 16 KiB, so a larger block was sized by a length that the input only announces.
const MAX_BLOCK_BYTES: usize = 32 << 20;

/// libFuzzer's `-malloc_limit_mb` needs a sanitizer's hooks. This holds with or without them.
pub struct Bounded;

// SAFETY: every block comes from `System` and goes back to it.
unsafe impl GlobalAlloc for Bounded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > MAX_BLOCK_BYTES {
            eprintln!("an allocation of {} bytes is over the limit", layout.size());
            process::abort();
        }
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` got this block from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Cuts `input` into pieces of 1 to 16 bytes. Its own bytes give the sizes, last first, so the
/// fuzzer moves the cuts while a seed stays a plain file.
pub fn pieces(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut sizes, mut rest) = (input.iter().rev().map(|byte| usize::from(byte % 16) + 1), input);
    iter::from_fn(move || {
        let size = sizes.next().filter(|_| !rest.is_empty())?;
        rest.split_off(..size.min(rest.len()))
    })
}
