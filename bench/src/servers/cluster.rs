//! Processes of one program, joined into a cluster.

use slotwise_protocol::Slot;

use super::{Cpus, Process, Program, wait_for};
use crate::{Error, Target};

/// Where the nodes run.
pub struct Layout {
    pub masters: Vec<Cpus>,
    /// If set, each master has a replica on these.
    pub replicas: Option<Cpus>,
}

pub struct Cluster {
    /// They have even shares of the slots, in order.
    pub masters: Vec<Process>,
    /// One for each master, or none.
    pub replicas: Vec<Process>,
}

impl Cluster {
    /// A node serves only some seconds after its start, so [`Self::await_ready`] is a step of its
    /// own, and several clusters spend that time together.
    pub fn start(program: &Program, layout: &Layout) -> Result<Self, Error> {
        let start = |cpus| Process::node(program, cpus);
        let replicas = layout.masters.iter().filter_map(|_| layout.replicas.as_ref());
        let cluster = Self {
            masters: layout.masters.iter().map(start).collect::<Result<_, _>>()?,
            replicas: replicas.map(start).collect::<Result<_, _>>()?,
        };
        for (at, master) in cluster.masters.iter().enumerate() {
            let bound = |at| at * Slot::COUNT / cluster.masters.len();
            let [first, last] = [bound(at), bound(at + 1) - 1].map(|slot| slot.to_string());
            master.ask(&["CLUSTER", "ADDSLOTSRANGE", &first, &last])?;
            master.ask(&["CLUSTER", "SET-CONFIG-EPOCH", &(at + 1).to_string()])?;
        }
        for (at, node) in cluster.nodes().enumerate() {
            for other in cluster.nodes().take(at) {
                let [port, bus] =
                    [other.target.address.port, other.bus_port].map(|it| it.to_string());
                node.ask(&["CLUSTER", "MEET", "127.0.0.1", &port, &bus])?;
            }
        }
        Ok(cluster)
    }

    /// Returns once every node serves and knows every other's role.
    pub fn await_ready(&self) -> Result<(), Error> {
        for (master, replica) in self.masters.iter().zip(&self.replicas) {
            let id = master.ask(&["CLUSTER", "MYID"])?;
            wait_for("a replica to meet its master", || {
                Ok(replica.ask(&["CLUSTER", "NODES"])?.contains(&id))
            })?;
            replica.ask(&["CLUSTER", "REPLICATE", &id])?;
        }
        for node in self.nodes() {
            wait_for("a cluster to form", || {
                let replicas = node.ask(&["CLUSTER", "NODES"])?.matches("slave ").count();
                let state = node.ask(&["CLUSTER", "INFO"])?;
                Ok(replicas == self.replicas.len() && state.contains("cluster_state:ok"))
            })?;
        }
        self.await_replicas()
    }

    /// Returns once the replicas have applied all that has been written.
    pub fn await_replicas(&self) -> Result<(), Error> {
        self.masters.iter().zip(&self.replicas).try_for_each(|(master, replica)| {
            let written = master.info_number("master_repl_offset")?;
            wait_for("a replica to catch up", || {
                Ok(replica.info("master_link_status")? == "up"
                    && replica.info_number("slave_repl_offset")? >= written)
            })
        })
    }

    pub fn target(&self) -> &Target {
        &self.masters[0].target
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Process> {
        self.masters.iter().chain(&self.replicas)
    }

    pub fn sum_over_masters(
        &self,
        figure: impl Fn(&Process) -> Result<u64, Error>,
    ) -> Result<f64, Error> {
        self.masters.iter().map(figure).sum::<Result<u64, _>>().map(|sum| sum as f64)
    }
}
