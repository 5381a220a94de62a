//! A worker whose connections are buffers, for measuring all of its turn but the ring.

use std::sync::Arc;
use std::time::Instant;

use slotwise_bus::SlotTable;

use super::Worker;
use super::connection::{Connection, Session};
use super::execution::Group;
use crate::node::{ConnectionKey, Node, WorkerId};

pub struct Rehearsal {
    worker: Worker,
    /// Each with the requests that arrive in the next turn.
    clients: Vec<(ConnectionKey, Vec<u8>)>,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub commands: u64,
    /// Between workers.
    pub messages: u64,
}

impl Rehearsal {
    pub fn new(
        id: WorkerId,
        node: &'static Node,
        routes: Arc<SlotTable>,
        connections: usize,
    ) -> Self {
        let mut worker = Worker::new(id, node);
        worker.adopt_routes(routes);
        let connect = |_| {
            let connection =
                Connection::new(node.clients.new_id(), None, Session::default(), worker.now);
            (worker.connections.insert(connection), Vec::new())
        };
        Self { clients: (0..connections).map(connect).collect(), worker }
    }

    pub fn id(&self) -> WorkerId {
        self.worker.id
    }

    /// Has `write` give more requests to each client whose last ones are answered.
    pub fn prepare(&mut self, mut write: impl FnMut(&mut Vec<u8>)) {
        for (key, input) in &mut self.clients {
            input.clear();
            if self.worker.connections[*key].takes_requests() {
                write(input);
            }
        }
    }

    pub fn take_turn(&mut self, tally: &mut Tally) {
        let (worker, mut group) = (&mut self.worker, Group::default());
        let commands_before = worker.stats.commands_processed();
        worker.now = Instant::now();
        worker.executor.begin_turn(false);
        worker.read_mail();
        for (key, input) in self.clients.iter().filter(|(_, input)| !input.is_empty()) {
            worker.receive(*key, input, &mut group);
        }
        worker.execute(&mut group);
        worker.keep_house();
        tally.messages += worker.outbox.len() as u64;
        worker.outbox.post(worker.node);
        while let Some(key) = worker.connections.touched.pop() {
            let (connection, spares) = worker.connections.untouch(key).expect("none is closed");
            if connection.replies.is_settled()
                && let Some(replies) = connection.replies.take_output(spares)
            {
                assert_ne!(replies[0], b'-', "{}", replies.escape_ascii());
                spares.keep(replies);
            }
        }
        tally.commands += worker.stats.commands_processed() - commands_before;
    }
}
