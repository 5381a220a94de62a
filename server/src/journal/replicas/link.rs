//! The socket of one replica.

use std::convert::Infallible;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Instant;

use bytes::{Buf, Bytes, BytesMut};
use futures_lite::{AsyncRead, AsyncWrite, future};
use slotwise_bus::Input;
use slotwise_protocol::Args;
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request::{Limits, Parsed, Parser};

use super::{Part, Phase, Replica};
use crate::journal::Journal;
use crate::runtime::net::{self, Inbound};
use crate::runtime::{Handover, Pacer, Stream};

const WRITE_BYTES: usize = 256 * 1024;
/// A replica has nothing to say that is larger than a stranger may.
const ACK_LIMITS: Limits = Limits { max_bulk_bytes: 1024, authenticated: false };

impl Journal {
    pub(super) async fn serve_replica(&'static self, id: u64, socket: Handover) {
        let exchange = async {
            let (reader, writer) = futures_lite::io::split(Stream::taken_over(socket).await?);
            future::or(self.write_to(id, writer), self.read_acks(id, reader)).await
        };
        let traffic = async {
            let Err(error) = exchange.await;
            self.replicas
                .borrow_mut()
                .disconnect_if(&error.to_string(), |it| it.endpoints.id == id);
            self.node.bus.iter().for_each(|bus| bus.tell(Input::ReplicaLost));
        };
        future::or(self.changed.until(|| self.with_replica(id, |_| ()).is_none()), traffic).await;
        self.update_standing();
        self.changed.notify();
    }

    pub(super) fn with_replica<T>(
        &self,
        id: u64,
        work: impl FnOnce(&mut Replica) -> T,
    ) -> Option<T> {
        self.replicas.borrow_mut().all.get_mut(&id).map(work)
    }

    async fn write_to(
        &self,
        id: u64,
        mut writer: impl AsyncWrite + Unpin,
    ) -> io::Result<Infallible> {
        let mut pacer = Pacer::default();
        loop {
            match self.changed.until_some(|| self.with_replica(id, Replica::next_part)?).await {
                Part::Bytes(bytes) => {
                    self.send_paced(&mut writer, &bytes, &mut pacer).await?;
                    self.with_replica(id, |replica| replica.unsent_bytes -= bytes.len());
                }
                Part::ReadAhead(bytes) => {
                    self.send_paced(&mut writer, &bytes, &mut pacer).await?;
                    self.with_replica(id, |replica| replica.read_ahead_bytes -= bytes.len());
                }
                Part::File(file, len) => self.send_file(&mut writer, &file, len).await?,
                Part::End(phase) => {
                    self.with_replica(id, |replica| replica.finish_snapshot(phase)).transpose()?;
                    self.update_standing();
                }
            }
        }
    }

    async fn send_paced(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        bytes: &[u8],
        pacer: &mut Pacer,
    ) -> io::Result<()> {
        net::send(writer, bytes, self.node.config().repl_timeout).await?;
        if bytes.len() >= WRITE_BYTES / 8 {
            pacer.step().await;
        }
        Ok(())
    }

    async fn send_file(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        file: &Arc<File>,
        len: u64,
    ) -> io::Result<()> {
        for start in (0..len).step_by(WRITE_BYTES) {
            let (file, mut piece) =
                (file.clone(), vec![0; WRITE_BYTES.min((len - start) as usize)]);
            let read = move || file.read_exact_at(&mut piece, start).map(|()| piece);
            let piece = glommio::executor().spawn_blocking(read).await?;
            net::send(writer, &piece, self.node.config().repl_timeout).await?;
        }
        Ok(())
    }

    async fn read_acks(&self, id: u64, reader: impl AsyncRead + Unpin) -> io::Result<Infallible> {
        let (mut inbound, mut parser, mut spans) =
            (Inbound::new(reader), Parser::default(), Vec::new());
        loop {
            spans.clear();
            let parsed =
                parser.parse(&inbound.buffer, ACK_LIMITS, &mut spans).map_err(io::Error::other)?;
            let (len, acked) = match parsed {
                Parsed::Incomplete => {
                    inbound.fill().await?;
                    continue;
                }
                Parsed::Array { len } => (len, acked_offsets(Args::new(&inbound.buffer, &spans))),
                Parsed::Inline { len, args } => (len, acked_offsets(args.view())),
            };
            inbound.buffer.advance(len);
            // A replica that is busy loading sends empty lines.
            self.with_replica(id, |replica| replica.last_heard = Instant::now());
            if let Some((applied, synced)) = acked {
                self.with_replica(id, |replica| replica.acknowledge(applied, synced));
                self.answer_waiters();
                self.changed.notify();
            }
        }
    }
}

/// `REPLCONF ACK <applied> [FACK <synced>]`.
fn acked_offsets(args: Args<'_>) -> Option<(u64, Option<u64>)> {
    let is_at =
        |index, word: &[u8]| args.get(index).is_some_and(|it| it.eq_ignore_ascii_case(word));
    let offset_after = |index, word| {
        parse_i64(args.get(index + 1).filter(|_| is_at(index, word))?)?.try_into().ok()
    };
    Some((offset_after(1, b"ack").filter(|_| is_at(0, b"replconf"))?, offset_after(3, b"fack")))
}

impl Replica {
    fn next_part(&mut self) -> Option<Part> {
        if let Some(part) = self.preface.pop_front() {
            return Some(part);
        }
        let first = self.stream.pop_front_if(|_| self.phase == Phase::Online)?;
        if first.len() >= WRITE_BYTES || self.stream.is_empty() {
            return Some(Part::Bytes(first));
        }
        let mut joined = BytesMut::from(&first[..]);
        while let Some(next) =
            self.stream.pop_front_if(|next| joined.len() + next.len() <= WRITE_BYTES)
        {
            joined.extend_from_slice(&next);
        }
        Some(Part::Bytes(Bytes::from(joined)))
    }

    fn finish_snapshot(&mut self, phase: Phase) -> io::Result<()> {
        if self.greeting.wants_only_snapshot {
            return Err(io::Error::other("it has the snapshot that it came for"));
        }
        tracing::info!("Synchronization with replica {} succeeded", self.name());
        (self.phase, self.last_heard) = (phase, Instant::now());
        Ok(())
    }

    fn acknowledge(&mut self, applied: u64, synced: Option<u64>) {
        self.acked_offset = self.acked_offset.max(Some(applied));
        self.synced_offset = self.synced_offset.max(synced);
        match (self.phase, self.preface.back_mut()) {
            (Phase::AwaitingFirstAck, _) => self.phase = Phase::Online,
            // The answer has overtaken our own note that the snapshot is out.
            (Phase::Receiving, Some(Part::End(next))) => *next = Phase::Online,
            _ => {}
        }
    }
}
