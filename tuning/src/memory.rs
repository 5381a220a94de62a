//! The calling thread's NUMA memory policy.

use std::io;

use libc::c_ulong;

const WORD_BITS: usize = c_ulong::BITS as usize;

/// Takes the thread's new pages from `node` while it has any, and from other nodes after that.
pub fn prefer_node(node: usize) -> io::Result<()> {
    let mut mask: Vec<c_ulong> = vec![0; node / WORD_BITS + 1];
    mask[node / WORD_BITS] = 1 << (node % WORD_BITS);
    let bits = mask.len() * WORD_BITS;
    // SAFETY: the kernel reads one bit fewer than the count it is given, which is exactly `mask`,
    // and keeps no pointer. A policy decides where pages lie, never what they hold.
    let status = unsafe {
        libc::syscall(libc::SYS_set_mempolicy, libc::MPOL_PREFERRED, mask.as_ptr(), bits + 1)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    /// The mode and the first word of the mask, where the kernel tells them.
    fn policy() -> Option<(i32, c_ulong)> {
        let (mut mode, mut mask) = (0, [0; 1024 / WORD_BITS]);
        // SAFETY: the kernel writes one `int` and at most 1,024 bits, and both places are ours.
        let status = unsafe {
            libc::syscall(
                libc::SYS_get_mempolicy,
                &raw mut mode,
                &raw mut mask,
                1024_usize,
                0_usize,
                0_usize,
            )
        };
        (status == 0).then_some((mode, mask[0]))
    }

    #[test]
    fn a_node_is_preferred_or_else_nothing_changes() {
        let probe = thread::spawn(|| {
            let before = policy();
            assert!(prefer_node(5000).is_err());
            assert_eq!(policy(), before);
            let expected = prefer_node(0).map_or(before, |()| Some((libc::MPOL_PREFERRED, 1)));
            assert_eq!(policy(), expected);
        });
        probe.join().unwrap();
    }
}
