//! One server in a comparison, and the keys that it holds.

use super::figures::Role;
use super::scenarios::Shape;
use crate::servers::{Cluster, ServerError};
use crate::{Command, Error, Load, Report, fill, run};

/// Few, so that the buffers of connections do not count as the memory of keys.
const FILL_CONNECTIONS: usize = 4;

pub struct Entrant {
    pub name: String,
    pub role: Role,
    pub cluster: Cluster,
    shape: Shape,
    held: Vec<Dataset>,
}

/// Two loads with the same dataset use the same keys.
#[derive(PartialEq)]
struct Dataset {
    writers: Vec<Command>,
    key_bytes: usize,
    hash_tags: Option<u64>,
}

impl Entrant {
    pub fn new(name: String, role: Role, cluster: Cluster, shape: Shape) -> Self {
        Self { name, role, cluster, shape, held: Vec::new() }
    }

    /// This server's variant of a scenario's load.
    pub fn own(&self, load: &Load) -> Load {
        (self.shape)(*load)
    }

    /// Writes the load's keys, unless an earlier scenario has.
    pub fn fill(&mut self, load: &Load) -> Result<(), Error> {
        self.fill_by(load, |cluster, load| fill(cluster.target(), load)).map(drop)
    }

    pub fn fill_by<T>(
        &mut self,
        load: &Load,
        write: impl FnOnce(&Cluster, &Load) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let load = Load { connections: FILL_CONNECTIONS * load.threads, ..self.own(load) };
        let writers = load.commands().commands().map(Command::writer).collect();
        let dataset = Dataset { writers, key_bytes: load.key_bytes, hash_tags: load.hash_tags };
        if self.held.contains(&dataset) {
            return Ok(None);
        }
        self.held.push(dataset);
        let written = write(&self.cluster, &load).map_err(|error| self.blame(error))?;
        self.cluster.await_replicas()?;
        Ok(Some(written))
    }

    /// Fails unless every reply is right and every read finds its key.
    pub fn run(&self, load: &Load) -> Result<Report, Error> {
        let load = self.own(load);
        // A cluster gets as many connections in all as a single node.
        let connections = load.connections.div_ceil(self.cluster.masters.len()).max(load.threads);
        let report = run(self.cluster.target(), &Load { connections, ..load });
        let report = report.and_then(|report| report.tally.check().map(|()| report));
        let report = report.map_err(|error| self.blame(error))?;
        if report.tally.misses > 0 {
            return Err(ServerError::LostKeys(report.tally.misses).of(&self.name));
        }
        // A replica that lags would take CPU time from the next server's run.
        self.cluster.await_replicas()?;
        Ok(report)
    }

    fn blame(&self, error: Error) -> Error {
        match error {
            Error::Node(..) | Error::BadReplies { .. } => {
                ServerError::UnderLoad(error.into()).of(&self.name)
            }
            not_the_servers => not_the_servers,
        }
    }
}
