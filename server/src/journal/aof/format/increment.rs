//! Reads the commands of a file, and tells a tail that a crash has torn from damage.

use std::mem;

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request::{self, Parsed, Parser, ProtocolError};
use slotwise_protocol::{Args, Span};

use super::OFFSET_ANNOTATION;
use crate::journal::meaning::{Meaning, NO_LIMITS};

const MAX_ANNOTATION_BYTES: usize = 1024;

/// Takes a file in pieces of any size. Its memory grows only with bytes that it has been given.
pub struct IncrementReader {
    databases: usize,
    parser: Parser,
    spans: Vec<Span>,
    /// The start of a record, which is at `position` in the file.
    unfinished: Vec<u8>,
    position: u64,
    /// The commands since a MULTI. They count only once their EXEC is here.
    transaction: Option<Vec<u8>>,
    whole_bytes: u64,
    stream_offset: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ending {
    /// Where the last whole command or transaction ends.
    pub whole_bytes: u64,
    /// The start of another follows.
    pub is_torn: bool,
    /// How far into the replication stream the file is known to reach.
    pub stream_offset: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at byte {position}, {kind}")]
pub struct Damage {
    /// Where the record starts.
    pub position: u64,
    pub kind: DamageKind,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DamageKind {
    #[error("there is neither a command nor an annotation")]
    NoRecord,
    #[error("a command is malformed: {0}")]
    Malformed(#[from] ProtocolError),
    #[error("a command has a wrong length")]
    WrongLength,
    #[error("MULTI and EXEC do not pair up")]
    Unpaired,
    #[error("there is a command that this node cannot apply: {0}")]
    Unfit(String),
}

impl IncrementReader {
    /// For a node with this many databases.
    pub fn new(databases: usize) -> Self {
        Self {
            databases,
            parser: Parser::default(),
            spans: Vec::new(),
            unfinished: Vec::new(),
            position: 0,
            transaction: None,
            whole_bytes: 0,
            stream_offset: None,
        }
    }

    /// For commands that start at `position`, behind an RDB preamble.
    pub fn starting_at(self, position: u64) -> Self {
        Self { position, whole_bytes: position, ..self }
    }

    /// Takes the next piece, and adds the commands and transactions that it completes to
    /// `commands`. None of them can block. An error is final.
    pub fn read(&mut self, piece: &[u8], commands: &mut Vec<u8>) -> Result<(), Damage> {
        let (mut input, mut start) = (mem::take(&mut self.unfinished), 0);
        input.extend_from_slice(piece);
        while let Some(len) =
            self.read_record(&input[start..], commands).map_err(|kind| self.damage(kind))?
        {
            start += len;
            self.position += len as u64;
            if self.transaction.is_none() {
                self.whole_bytes = self.position;
            }
        }
        input.drain(..start);
        self.unfinished = input;
        Ok(())
    }

    /// The file has ended.
    pub fn finish(self) -> Result<Ending, Damage> {
        if self.has_swallowed_commands() {
            return Err(self.damage(DamageKind::WrongLength));
        }
        let is_torn = self.transaction.is_some() || !self.unfinished.is_empty();
        Ok(Ending { whole_bytes: self.whole_bytes, is_torn, stream_offset: self.stream_offset })
    }

    /// A length that damage has enlarged makes all the rest look like one torn command. But such a
    /// file still ends with a whole command.
    fn has_swallowed_commands(&self) -> bool {
        let Some(at) = self.unfinished.windows(3).rposition(|it| it == b"\r\n*") else {
            return false;
        };
        let mut last = Self { transaction: Some(Vec::new()), ..Self::new(self.databases) };
        last.read(&self.unfinished[at + 2..], &mut Vec::new()).is_ok() && last.unfinished.is_empty()
    }

    /// Returns the length of the record at the front of `input`, if all of it is there.
    fn read_record(
        &mut self,
        input: &[u8],
        commands: &mut Vec<u8>,
    ) -> Result<Option<usize>, DamageKind> {
        match input.first() {
            None => Ok(None),
            Some(b'#') => self.read_annotation(input),
            Some(b'*') => {
                self.spans.clear();
                match self.parser.parse(input, NO_LIMITS, &mut self.spans)? {
                    Parsed::Array { len } => self.take(&input[..len], commands).map(|()| Some(len)),
                    _ => Ok(None),
                }
            }
            Some(_) => Err(DamageKind::NoRecord),
        }
    }

    fn read_annotation(&mut self, input: &[u8]) -> Result<Option<usize>, DamageKind> {
        let Some(end) = input.iter().take(MAX_ANNOTATION_BYTES).position(|&it| it == b'\n') else {
            let may_go_on = input.len() < MAX_ANNOTATION_BYTES;
            return may_go_on.then_some(None).ok_or(DamageKind::NoRecord);
        };
        let digits = input[..end].trim_ascii_end().strip_prefix(OFFSET_ANNOTATION);
        let offset = digits.and_then(parse_i64).and_then(|offset| offset.try_into().ok());
        self.stream_offset = offset.or(self.stream_offset);
        Ok(Some(end + 1))
    }

    fn take(&mut self, command: &[u8], commands: &mut Vec<u8>) -> Result<(), DamageKind> {
        let is_closed = |span: &Span| command[span.end..].starts_with(b"\r\n");
        if self.spans.is_empty() || !self.spans.iter().all(is_closed) {
            return Err(DamageKind::WrongLength);
        }
        let meaning = Meaning::of(Args::new(command, &self.spans), self.databases);
        match (meaning.map_err(DamageKind::Unfit)?, &mut self.transaction) {
            (Meaning::Multi, Some(_)) | (Meaning::Exec, None) => return Err(DamageKind::Unpaired),
            (Meaning::AckRequest | Meaning::Chatter, _) => {}
            (Meaning::Multi, None) => self.transaction = Some(command.into()),
            (Meaning::Exec, Some(queued)) => {
                commands.append(queued);
                commands.extend_from_slice(command);
                self.transaction = None;
            }
            (_, Some(queued)) => queued.extend_from_slice(command),
            (Meaning::Change { may_block: true }, None) => {
                request::encode(commands, &["MULTI"]);
                commands.extend_from_slice(command);
                request::encode(commands, &["EXEC"]);
            }
            (_, None) => commands.extend_from_slice(command),
        }
        Ok(())
    }

    fn damage(&self, kind: DamageKind) -> Damage {
        Damage { position: self.position, kind }
    }
}
