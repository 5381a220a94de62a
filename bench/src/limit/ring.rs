//! The no-storage server's io_uring. A socket is a position in the ring's own file table.

#![allow(unsafe_code)]

use std::os::fd::AsRawFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};
use std::{io, mem, slice};

use io_uring::types::{BufRingEntry, Fd, Fixed};
use io_uring::{IoUring, cqueue, opcode, squeue};
use rustix::io::Errno;
use rustix::net::SendFlags;
use rustix::process::{Resource, getrlimit};
use socket2::Socket;

const MAX_SOCKETS: u64 = 1 << 16;
const MAX_BUFFERS: u16 = 1024;
/// More come into use when these run out. The fewer take turns, the warmer they are.
const FIRST_BUFFERS: u16 = 64;
/// A 64 KiB value fits with its request, and the odd cache line staggers the buffers.
const BUFFER_BYTES: usize = 65 * 1024 + 64;

const ACCEPT: u64 = 0;
const RECEIVE: u64 = 1;
const SEND: u64 = 2;
const CLOSE: u64 = 3;

pub enum Event<'a> {
    Accepted,
    Received(&'a [u8]),
    /// The send is over, and its vector is empty.
    Sent(Vec<u8>),
    /// Nothing more will be received.
    Ended,
}

#[repr(C, align(4096))]
struct Offers([BufRingEntry; MAX_BUFFERS as usize]);

/// All memory that the kernel may touch is leaked, so it outlives the ring.
pub struct Ring {
    uring: IoUring,
    listener: Socket,
    offers: NonNull<BufRingEntry>,
    offered: u16,
    buffers: NonNull<u8>,
    buffers_in_use: u16,
    /// For each socket, the bytes of its send in flight and how many of them have gone.
    sends: &'static mut [(Vec<u8>, usize)],
    completions: Vec<cqueue::Entry>,
}

impl Ring {
    pub fn new(listener: Socket) -> io::Result<Self> {
        let mut builder = IoUring::builder();
        builder.setup_single_issuer().setup_defer_taskrun().setup_submit_all().setup_cqsize(8192);
        let uring = builder.build(1024)?;
        let sockets = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(MAX_SOCKETS);
        uring.submitter().register_files_sparse(sockets as u32)?;
        let offers = NonNull::from(Box::leak(Box::<Offers>::new_zeroed())).cast::<BufRingEntry>();
        let address = offers.as_ptr() as u64;
        // SAFETY: the entries are zeroed, aligned to a page and never freed.
        unsafe { uring.submitter().register_buf_ring_with_flags(address, MAX_BUFFERS, 0, 0) }?;
        let buffers = vec![0_u8; usize::from(MAX_BUFFERS) * BUFFER_BYTES].leak();
        let mut ring = Self {
            uring,
            listener,
            offers,
            offered: 0,
            buffers: NonNull::from(buffers).cast(),
            buffers_in_use: FIRST_BUFFERS,
            sends: vec![(Vec::new(), 0); sockets as usize].leak(),
            completions: Vec::new(),
        };
        (0..FIRST_BUFFERS).for_each(|buffer| ring.offer(buffer));
        ring.accept()?;
        Ok(ring)
    }

    /// Submits what is queued, waits for something to happen and reports all that has.
    pub fn turn(&mut self, mut on_event: impl FnMut(usize, Event<'_>)) -> io::Result<()> {
        self.uring.submit_and_wait(1)?;
        let mut completions = mem::take(&mut self.completions);
        completions.extend(self.uring.completion());
        for entry in completions.drain(..) {
            let (socket, result) = ((entry.user_data() >> 2) as usize, entry.result());
            match entry.user_data() & 0b11 {
                ACCEPT => {
                    if let Ok(socket) = usize::try_from(result) {
                        self.receive(socket)?;
                        on_event(socket, Event::Accepted);
                    }
                    if !cqueue::more(entry.flags()) {
                        self.accept()?;
                    }
                }
                RECEIVE => self.received(socket, &entry, |event| on_event(socket, event))?,
                SEND => {
                    let (bytes, gone) = &mut self.sends[socket];
                    // What a broken socket does not take is dropped.
                    *gone = usize::try_from(result).map_or(bytes.len(), |len| *gone + len);
                    if *gone < bytes.len() {
                        self.send_rest(socket)?;
                    } else {
                        bytes.clear();
                        on_event(socket, Event::Sent(mem::take(bytes)));
                    }
                }
                _ => {}
            }
        }
        self.completions = completions;
        Ok(())
    }

    pub fn send(&mut self, socket: usize, bytes: Vec<u8>) -> io::Result<()> {
        assert!(self.sends[socket].0.is_empty() && !bytes.is_empty(), "one send at a time");
        self.sends[socket] = (bytes, 0);
        self.send_rest(socket)
    }

    /// For a socket that has ended and has no send in flight.
    pub fn close(&mut self, socket: usize) -> io::Result<()> {
        self.push(opcode::Close::new(Fixed(socket as u32)).build(), CLOSE, socket)
    }

    fn received(
        &mut self,
        socket: usize,
        entry: &cqueue::Entry,
        mut report: impl FnMut(Event<'_>),
    ) -> io::Result<()> {
        if let Some(buffer) = cqueue::buffer_select(entry.flags()) {
            let len = entry.result().max(0) as usize;
            // SAFETY: the kernel has put `len` bytes there, and leaves them until the next offer.
            report(Event::Received(unsafe { slice::from_raw_parts(self.start_of(buffer), len) }));
            self.offer(buffer);
        }
        let ran_dry = entry.result() == -Errno::NOBUFS.raw_os_error();
        if ran_dry && self.buffers_in_use < MAX_BUFFERS {
            self.offer(self.buffers_in_use);
            self.buffers_in_use += 1;
        }
        match cqueue::more(entry.flags()) {
            true => {}
            false if ran_dry || entry.result() > 0 => self.receive(socket)?,
            false => report(Event::Ended),
        }
        Ok(())
    }

    fn accept(&mut self) -> io::Result<()> {
        let accept = opcode::AcceptMulti::new(Fd(self.listener.as_raw_fd()));
        self.push(accept.allocate_file_index(true).build(), ACCEPT, 0)
    }

    fn receive(&mut self, socket: usize) -> io::Result<()> {
        self.push(opcode::RecvMulti::new(Fixed(socket as u32), 0).build(), RECEIVE, socket)
    }

    fn send_rest(&mut self, socket: usize) -> io::Result<()> {
        let (bytes, gone) = &self.sends[socket];
        let len = (bytes.len() - gone).min(i32::MAX as usize) as u32;
        let send = opcode::Send::new(Fixed(socket as u32), bytes[*gone..].as_ptr(), len);
        self.push(send.flags(SendFlags::NOSIGNAL.bits() as i32).build(), SEND, socket)
    }

    fn push(&mut self, entry: squeue::Entry, kind: u64, socket: usize) -> io::Result<()> {
        let entry = entry.user_data((socket as u64) << 2 | kind);
        // SAFETY: only a send names memory, and `sends` leaves that alone until it is complete.
        while unsafe { self.uring.submission().push(&entry) }.is_err() {
            self.uring.submit()?;
        }
        Ok(())
    }

    fn offer(&mut self, buffer: u16) {
        // SAFETY: there is an entry for each buffer, and this buffer is not on offer, so the
        // kernel is done with the next entry.
        let entry = unsafe { self.offers.add((self.offered % MAX_BUFFERS).into()).as_mut() };
        entry.set_bid(buffer);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_addr(self.start_of(buffer) as u64);
        self.offered = self.offered.wrapping_add(1);
        // SAFETY: the tail lies aligned within the first entry, and the kernel only reads it.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.offers.as_ptr()).cast_mut()) }
            .store(self.offered, Ordering::Release);
    }

    fn start_of(&self, buffer: u16) -> *mut u8 {
        self.buffers.as_ptr().wrapping_add(usize::from(buffer) * BUFFER_BYTES)
    }
}
