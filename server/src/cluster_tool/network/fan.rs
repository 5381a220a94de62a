//! Several connections to one node, for commands that each wait and may run in any order.

use super::connection::Connection;
use super::{Address, Command, Fault, Network, NodeError, accepted};

pub struct Fan<'a> {
    network: &'a Network,
    node: &'a Address,
    width: usize,
    /// Opened as they are needed, and given up after any fault.
    connections: Vec<Connection>,
}

impl<'a> Fan<'a> {
    pub fn new(network: &'a Network, node: &'a Address, width: usize) -> Self {
        Self { network, node, width, connections: Vec::new() }
    }

    /// Returns once the node has answered all of the commands, and fails if it refuses any.
    pub fn call_all(&mut self, commands: &[Command]) -> Result<(), NodeError> {
        self.spread(commands).map_err(|fault| NodeError { address: self.node.clone(), fault })
    }

    fn spread(&mut self, commands: &[Command]) -> Result<(), Fault> {
        let shares = Vec::from_iter(commands.chunks(commands.len().div_ceil(self.width).max(1)));
        let mut connections = std::mem::take(&mut self.connections);
        connections.retain(Connection::is_open);
        while connections.len() < shares.len() {
            connections.push(self.network.connect(self.node)?);
        }
        connections.iter_mut().zip(&shares).try_for_each(|(it, share)| it.send(share))?;
        let replies = connections.iter_mut().zip(&shares).map(|(it, share)| it.receive(share));
        let replies = replies.collect::<Result<Vec<_>, _>>()?;
        accepted(commands, replies.concat())?;
        self.connections = connections;
        Ok(())
    }
}
