//! A source's connection to the client port of its target.
//!
//! The target answers only AUTH and CLUSTER IMPORTSLOTS with OK. Of the commands that carry keys it
//! sends back nothing but errors.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use futures_lite::future;
use futures_lite::io::{ReadHalf, WriteHalf, split};
use slotwise_bus::{Export, MoveId};

use super::ExportError;
use crate::node::Node;
use crate::runtime::net::{self, Inbound};
use crate::runtime::{self, Stream};

/// The link is silent for as long as a snapshot takes.
const NO_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);
const PROBE_PERIOD: Duration = Duration::from_secs(1);

pub struct Link {
    node: &'static Node,
    writer: WriteHalf<Stream>,
    oks: flume::Receiver<()>,
}

impl Link {
    /// The future reads the replies, and must be polled while the link is in use.
    pub async fn open(
        node: &'static Node,
        export: &Export,
    ) -> io::Result<(Self, impl Future<Output = Result<Infallible, ExportError>> + use<>)> {
        let connecting = net::connect_to(export.address, node.tls().to_nodes);
        let (stream, _) = runtime::within(node.config().repl_timeout, connecting).await?;
        let ((reader, writer), (ok, oks)) = (split(stream), flume::bounded(1));
        Ok((Self { node, writer, oks }, read_replies(reader, ok)))
    }

    pub async fn begin(&mut self, export: &Export) -> Result<(), ExportError> {
        if let Some(login) = self.node.config().master_login() {
            self.ask(&login).await?;
        }
        let ranges = export.slots.ranges().flat_map(|(first, last)| [first, last]);
        let mut begin = step("BEGIN", export.id);
        begin.push(export.source.to_string());
        begin.extend(ranges.map(|slot| slot.to_string()));
        self.ask(&begin).await?;
        self.ask(&step("CLEAR", export.id)).await
    }

    pub async fn send(&mut self, commands: &[u8]) -> io::Result<()> {
        net::send(&mut self.writer, commands, self.node.config().repl_timeout).await
    }

    pub async fn confirm(&mut self, id: MoveId) -> Result<(), ExportError> {
        self.ask(&step("CONFIRM", id)).await
    }

    async fn ask(&mut self, command: &[impl AsRef<[u8]>]) -> Result<(), ExportError> {
        self.send(&net::encoded(command)).await?;
        let (oks, patience) = (self.oks.clone(), self.node.config().repl_timeout);
        let answered = async { oks.recv_async().await.map_err(io::Error::other) };
        Ok(runtime::within(patience, future::or(answered, self.probe())).await?)
    }

    /// A link that the target has lost shows that only when it is written to.
    async fn probe(&mut self) -> io::Result<()> {
        loop {
            runtime::sleep(PROBE_PERIOD).await;
            self.send(b"\r\n").await?;
        }
    }
}

fn step(name: &str, id: MoveId) -> Vec<String> {
    vec!["CLUSTER".into(), "IMPORTSLOTS".into(), name.into(), id.to_string()]
}

async fn read_replies(
    reader: ReadHalf<Stream>,
    ok: flume::Sender<()>,
) -> Result<Infallible, ExportError> {
    let mut inbound = Inbound::new(reader);
    loop {
        let line = inbound.line(NO_TIMEOUT).await?;
        if line != "+OK" || ok.try_send(()).is_err() {
            return Err(ExportError::Refused(line.trim_start_matches('-').into()));
        }
    }
}
