//! One TCP link of the bus.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use futures_lite::{AsyncRead, AsyncWrite, AsyncWriteExt, future};
use glommio::Task;
use glommio::net::TcpStream;
use slotwise_bus::{Input, LinkDownCause, LinkId, Message, SendBuffer};

use super::driver::Core;
use crate::runtime::net::{self, Inbound};
use crate::runtime::{self, Signal, Stream};

const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);

/// Room for a heartbeat that gossips of 10,000 nodes. Only publications are longer.
const MAX_STRANGER_BYTES: usize = 1 << 20;

/// Dropping it closes the socket.
pub struct Link {
    outbound: Rc<Outbound>,
    _task: Task<()>,
}

pub enum Origin {
    Accepted(TcpStream),
    Dialled(SocketAddr),
}

#[derive(Default)]
struct Outbound {
    queued: RefCell<Vec<u8>>,
    /// The size of the buffer that is being written.
    writing_bytes: Cell<usize>,
    has_more: Signal,
}

impl Link {
    pub fn open(core: Core, id: LinkId, origin: Origin) -> Self {
        let outbound = Rc::new(Outbound::default());
        let task_outbound = outbound.clone();
        let task = runtime::spawn(async move {
            let Err(error) = carry(core, id, origin, &task_outbound).await;
            tracing::trace!("Bus link {id:?} is down: {error}");
            let cause = match error.kind() {
                io::ErrorKind::ConnectionRefused => LinkDownCause::Refused,
                _ => LinkDownCause::Broken,
            };
            core.with(|driver| driver.lose_link(id, cause));
        });
        Self { outbound, _task: task }
    }

    pub fn send(&self, message: &Message) {
        message.encode(&mut self.outbound.queued.borrow_mut());
        self.outbound.has_more.notify();
    }

    pub fn send_buffer(&self) -> SendBuffer {
        let (queued, writing) = (self.outbound.queued.borrow(), self.outbound.writing_bytes.get());
        SendBuffer { allocated: queued.capacity() + writing, used: queued.len() + writing }
    }
}

async fn carry(
    core: Core,
    id: LinkId,
    origin: Origin,
    outbound: &Outbound,
) -> io::Result<Infallible> {
    let tls = core.node().tls();
    let stream = match origin {
        Origin::Accepted(stream) => {
            runtime::within(HANDSHAKE_PATIENCE, Stream::accepted(stream, tls.for_bus)).await?
        }
        Origin::Dialled(address) => {
            let (stream, _) = net::connect_to(address, tls.to_nodes).await?;
            core.with(|driver| driver.handle(Input::Connected(id)));
            stream
        }
    };
    let (reader, writer) = futures_lite::io::split(stream);
    future::or(write(writer, outbound), read(reader, core, id)).await
}

async fn read(reader: impl AsyncRead + Unpin, core: Core, id: LinkId) -> io::Result<Infallible> {
    let malformed = |error| {
        tracing::warn!("Dropping a bus link that sent a malformed packet: {error}");
        io::Error::from(io::ErrorKind::InvalidData)
    };
    let mut inbound = Inbound::new(reader);
    loop {
        inbound.fill().await?;
        core.wait_for_stuck_workers().await;
        core.wait_for_room().await;
        while let Some(len) = Message::packet_len(&inbound.buffer).map_err(malformed)?
            && len <= inbound.buffer.len()
        {
            let message = Message::decode(&inbound.buffer.split_to(len)).map_err(malformed)?;
            core.with(|driver| driver.handle(Input::Received(id, message)));
        }
        if inbound.buffer.len() > MAX_STRANGER_BYTES && !core.leads_to_member(id) {
            tracing::warn!("Dropping a bus link: a node that we do not know sends a long packet");
            return Err(io::ErrorKind::InvalidData.into());
        }
    }
}

async fn write(mut writer: impl AsyncWrite + Unpin, outbound: &Outbound) -> io::Result<Infallible> {
    loop {
        outbound.has_more.until(|| !outbound.queued.borrow().is_empty()).await;
        let bytes = outbound.queued.take();
        outbound.writing_bytes.set(bytes.len());
        writer.write_all(&bytes).await?;
        writer.flush().await?;
        outbound.writing_bytes.set(0);
    }
}
