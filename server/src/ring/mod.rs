//! A worker's io_uring, behind an interface that owns every buffer the kernel may touch.
//!
//! glommio's sockets make a `recv` and a `send` call for each request. Here one `io_uring_enter`
//! carries a whole turn's sends out and the next turn's input in, which about halves the cost of a
//! request that is not pipelined.

#![allow(unsafe_code)]

mod buffers;

use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, BorrowedFd, IntoRawFd, RawFd};
use std::time::Duration;
use std::{fs, io};

use io_uring::types::{CancelBuilder, Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};
use slab::Slab;

use self::buffers::{Buffers, Demand};
pub use self::buffers::{Lease, Pool};

/// Both queues count against RLIMIT_MEMLOCK, and at these sizes take 52 KiB. Neither is a limit:
/// a full submission queue is submitted early, and the kernel keeps completions that overflow.
const SUBMISSION_ENTRIES: u32 = 256;
const COMPLETION_ENTRIES: u32 = 2048;
/// A send's length is 32 bits wide.
const MAX_SEND_BYTES: usize = 1 << 30;

/// The caller's name for a socket. It must be below 2^61.
pub type Token = u64;

/// An operation that repeats until it reports [`Repeat::Ended`], when it must be started anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    Continues,
    Ended,
}

pub enum Completion {
    Received(Token, Receipt, Repeat),
    Sent(Token, io::Result<()>, Outgoing),
    Readable(Repeat),
}

pub enum Receipt {
    Bytes(Lease),
    /// The pool ran dry, or the receive was cancelled. No data was lost.
    Interrupted,
    /// The pool ran dry, and can grow no more. No data was lost.
    Starved,
    /// The peer has closed or reset its side.
    Ended,
}

/// Bytes on their way to a socket.
pub struct Outgoing {
    pub bytes: Vec<u8>,
    pub sent: usize,
}

/// The low three bits of an entry's user data.
mod kind {
    pub const RECEIVE_SMALL: u64 = 1;
    pub const RECEIVE_LARGE: u64 = 2;
    pub const SEND: u64 = 3;
    pub const POLL: u64 = 4;
    pub const IGNORED: u64 = 5;

    pub fn receive(pool: super::Pool) -> u64 {
        RECEIVE_SMALL + pool as u64
    }
}

pub struct Ring {
    uring: IoUring,
    pools: [Buffers; Pool::ALL.len()],
    /// Never dropped: the kernel may still read a send's bytes just after the ring is closed.
    sends: ManuallyDrop<Slab<(Token, Outgoing)>>,
}

impl Ring {
    /// Needs Linux 6.1. Only the thread that makes a ring may use it.
    pub fn new() -> io::Result<Self> {
        let uring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(COMPLETION_ENTRIES)
            .build(SUBMISSION_ENTRIES)?;
        let [small, large] = Pool::ALL.map(|pool| Buffers::register(&uring, pool));
        Ok(Self { pools: [small?, large?], uring, sends: ManuallyDrop::default() })
    }

    pub fn watch_readable(&mut self, fd: BorrowedFd<'_>) {
        let poll = opcode::PollAdd::new(Fd(fd.as_raw_fd()), libc::POLLIN as u32).multi(true);
        self.push(poll.build(), kind::POLL, 0);
    }

    pub fn receive(&mut self, token: Token, socket: &impl AsRawFd, pool: Pool) {
        let receive = opcode::RecvMulti::new(Fd(socket.as_raw_fd()), pool as u16);
        self.push(receive.build(), kind::receive(pool), token);
    }

    pub fn stop_receiving(&mut self, token: Token, pool: Pool) {
        let cancel = opcode::AsyncCancel::new(user_data(kind::receive(pool), token));
        self.push(cancel.build(), kind::IGNORED, 0);
    }

    /// Sends what the socket takes of the unsent bytes, once it takes any.
    pub fn send(&mut self, token: Token, socket: &impl AsRawFd, outgoing: Outgoing) {
        let unsent = &outgoing.bytes[outgoing.sent..];
        let len = unsent.len().min(MAX_SEND_BYTES) as u32;
        let send = opcode::Send::new(Fd(socket.as_raw_fd()), unsent.as_ptr(), len);
        let index = self.sends.insert((token, outgoing));
        self.push(send.flags(libc::MSG_NOSIGNAL).build(), kind::SEND, index as u64);
    }

    /// Closing through the ring keeps the descriptor from being reused while queued entries name it.
    pub fn close(&mut self, socket: impl IntoRawFd) {
        let fd = Fd(socket.into_raw_fd());
        self.push(opcode::AsyncCancel2::new(CancelBuilder::fd(fd).all()).build(), kind::IGNORED, 0);
        self.push(opcode::Close::new(fd).build(), kind::IGNORED, 0);
    }

    pub fn give_back(&mut self, lease: Lease) {
        self.pools[lease.pool as usize].give_back(lease);
    }

    pub fn has_completions(&mut self) -> bool {
        !self.uring.completion().is_empty()
    }

    pub fn has_queued_entries(&mut self) -> bool {
        !self.uring.submission().is_empty()
    }

    /// Submits what is queued and has the kernel post what is complete, without waiting.
    pub fn submit(&mut self) {
        let queued = self.uring.submission().len() as u32;
        let flags = EnterFlags::GETEVENTS.bits();
        // SAFETY: the call passes no argument structure, and `push` vouches for the entries.
        expect_transient(unsafe { self.uring.submitter().enter::<()>(queued, 0, flags, None) });
    }

    /// Submits what is queued, then waits up to `patience` for a completion.
    pub fn wait(&mut self, patience: Duration) {
        if patience.is_zero() {
            return self.submit();
        }
        let timeout = Timespec::from(patience);
        let limit = SubmitArgs::new().timespec(&timeout);
        expect_transient(self.uring.submitter().submit_with_args(1, &limit));
    }

    pub fn reap(&mut self, completions: &mut Vec<Completion>) {
        let mut demands = Pool::ALL.map(|_| Demand::default());
        for entry in self.uring.completion() {
            let (kind, token) = (entry.user_data() & 0b111, entry.user_data() >> 3);
            let repeat =
                if cqueue::more(entry.flags()) { Repeat::Continues } else { Repeat::Ended };
            let result = usize::try_from(entry.result())
                .map_err(|_| io::Error::from_raw_os_error(-entry.result()));
            completions.push(match kind {
                kind::RECEIVE_SMALL | kind::RECEIVE_LARGE => {
                    let pool = (kind - kind::RECEIVE_SMALL) as usize;
                    let (buffers, demand) = (&mut self.pools[pool], &mut demands[pool]);
                    let lease = cqueue::buffer_select(entry.flags()).map(|id| {
                        // SAFETY: this completion reports that buffer, and is reaped only once.
                        unsafe { buffers.lease(id, *result.as_ref().unwrap_or(&0)) }
                    });
                    demand.met_bytes += lease.as_ref().map_or(0, |lease| lease.len());
                    if entry.result() == -libc::ENOBUFS {
                        demand.unmet += 1;
                        buffers.adapt_to(*demand);
                    }
                    Completion::Received(token, receipt(result, lease, buffers), repeat)
                }
                kind::SEND => {
                    let (token, mut outgoing) = self.sends.remove(token as usize);
                    Completion::Sent(token, result.map(|len| outgoing.sent += len), outgoing)
                }
                kind::POLL => Completion::Readable(repeat),
                _ => continue,
            });
        }
    }

    fn push(&mut self, entry: squeue::Entry, kind: u64, token: Token) {
        let entry = entry.user_data(user_data(kind, token));
        // SAFETY: the only memory that an entry names is a send's bytes. They lie on the heap, and
        // `sends` keeps them untouched until their completion is reaped.
        while unsafe { self.uring.submission().push(&entry) }.is_err() {
            self.submit();
        }
    }
}

/// Whether the peer of a socket has closed its side, even if no ring has reported that yet.
pub fn has_hung_up(socket: RawFd) -> bool {
    let mut query = libc::pollfd { fd: socket, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the call writes only to `query`, which outlives it, and changes no descriptor.
    unsafe { libc::poll(&raw mut query, 1, 0) > 0 }
}

/// Whether this process may use io_uring at all.
pub fn probe() -> io::Result<()> {
    IoUring::new(1).map(drop)
}

/// Gives back the 192 KiB of locked memory that each glommio executor registers with its rings,
/// whatever it is told. Only its DMA files use that memory, and we open none. Without this, the
/// usual limit of 8 MiB would hold thirty threads, over all of a user's nodes.
pub fn unregister_file_buffers() {
    const IORING_UNREGISTER_BUFFERS: libc::c_long = 1;
    // glommio does not tell which descriptors its rings have.
    let descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let is_ring =
        |path| fs::read_link(path).is_ok_and(|it| it.as_os_str() == "anon_inode:[io_uring]");
    for ring in descriptors.filter(|descriptor| is_ring(descriptor.path())) {
        let Ok(fd) = ring.file_name().to_string_lossy().parse::<libc::c_long>() else { continue };
        // SAFETY: the call names no memory. It only unpins pages, or fails if the ring has none.
        unsafe { libc::syscall(libc::SYS_io_uring_register, fd, IORING_UNREGISTER_BUFFERS, 0, 0) };
    }
}

fn user_data(kind: u64, token: Token) -> u64 {
    token << 3 | kind
}

fn receipt(result: io::Result<usize>, lease: Option<Lease>, buffers: &mut Buffers) -> Receipt {
    match lease {
        Some(lease) if !lease.is_empty() => return Receipt::Bytes(lease),
        Some(lease) => buffers.give_back(lease),
        None => {}
    }
    match result.map_err(|error| error.raw_os_error()) {
        Err(Some(libc::ENOBUFS)) if buffers.is_all_in_use() => Receipt::Starved,
        Err(Some(libc::ENOBUFS | libc::ECANCELED)) => Receipt::Interrupted,
        Ok(_) | Err(_) => Receipt::Ended,
    }
}

/// A timeout, a signal or a moment's shortage ends the call early. Anything else is our fault.
fn expect_transient(entered: io::Result<usize>) {
    let Err(error) = entered else { return };
    let transient = [libc::ETIME, libc::EINTR, libc::EAGAIN, libc::EBUSY];
    assert!(transient.map(Some).contains(&error.raw_os_error()), "io_uring_enter failed: {error}");
}
