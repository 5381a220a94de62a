//! The address of one reply.

use slotwise_protocol::{Protocol, Reply};

use super::{Node, WorkerId};

/// Names a connection within its worker. A key outlives its connection harmlessly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionKey {
    pub index: u32,
    /// Tells the connection from earlier ones that had the same index.
    pub generation: u32,
}

/// Names a connection within its node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    pub worker: WorkerId,
    pub connection: ConnectionKey,
}

/// The right and the duty to answer one request, from any thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub worker: WorkerId,
    pub connection: ConnectionKey,
    /// The reply's place among those of its connection.
    pub place: u32,
    pub protocol: Protocol,
    /// The client has asked not to be answered.
    pub muted: bool,
}

impl Ticket {
    #[inline]
    pub fn address(self) -> Address {
        Address { worker: self.worker, connection: self.connection }
    }

    pub fn answer(self, node: &Node, write: impl FnOnce(&mut Reply<'_>)) {
        let mut bytes = Vec::new();
        write(&mut Reply::new(&mut bytes, self.protocol));
        self.answer_encoded(node, bytes);
    }

    /// Says that the answer waits for something that may never happen.
    pub fn block(self, node: &Node) {
        node.visit(self.worker, move |worker| worker.note_blocked(self.connection));
    }

    pub fn answer_encoded(self, node: &Node, bytes: Vec<u8>) {
        node.visit(self.worker, move |worker| worker.answer(self, &bytes));
    }
}
