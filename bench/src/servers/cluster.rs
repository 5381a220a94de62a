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
    /// They are dealt to the masters in turn.
    pub replicas: Vec<Process>,
}

impl Cluster {
    /// A node serves only some seconds after its start, so [`Self::await_ready`] is a step of its
    /// own, and several clusters spend that time together.
    pub fn start(program: &Program, layout: &Layout) -> Result<Self, Error> {
        let start = |cpus| Process::node(program, cpus);
        let replicas = layout.masters.iter().filter_map(|_| layout.replicas.as_ref());
        Self::join(
            layout.masters.iter().map(start).collect::<Result<_, _>>()?,
            replicas.map(start).collect::<Result<_, _>>()?,
        )
    }

    /// A ready cluster with a replica for each master, whose nodes may run on any CPU.
    pub fn replicated(program: &Program, masters: usize) -> Result<Self, Error> {
        let cpus = Cpus::allowed()?;
        let layout = Layout { masters: vec![cpus.clone(); masters], replicas: Some(cpus) };
        let cluster = Self::start(program, &layout)?;
        cluster.await_ready()?;
        Ok(cluster)
    }

    /// Gives the masters their slots, and has all nodes meet.
    pub fn join(masters: Vec<Process>, replicas: Vec<Process>) -> Result<Self, Error> {
        let cluster = Self { masters, replicas };
        for (at, master) in cluster.masters.iter().enumerate() {
            let bound = |at| at * Slot::COUNT / cluster.masters.len();
            let [first, last] = [bound(at), bound(at + 1) - 1].map(|slot| slot.to_string());
            master.ask(&["CLUSTER", "ADDSLOTSRANGE", &first, &last])?;
            master.ask(&["CLUSTER", "SET-CONFIG-EPOCH", &(at + 1).to_string()])?;
        }
        for (at, node) in cluster.nodes().enumerate() {
            for other in cluster.nodes().take(at) {
                let address = &other.target.address;
                let [port, bus] = [address.port, other.bus_port].map(|it| it.to_string());
                node.ask(&["CLUSTER", "MEET", &address.host, &port, &bus])?;
            }
        }
        Ok(cluster)
    }

    /// Returns once every node serves and knows every other's role.
    pub fn await_ready(&self) -> Result<(), Error> {
        for (master, replica) in self.pairs() {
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
        self.pairs().try_for_each(|(master, replica)| {
            let written = master.info_number("master_repl_offset")?;
            wait_for("a replica to catch up", || {
                Ok(replica.info("master_link_status")? == "up"
                    && replica.info_number("slave_repl_offset")? >= written)
            })
        })
    }

    /// Each replica, after its master.
    fn pairs(&self) -> impl Iterator<Item = (&Process, &Process)> {
        self.masters.iter().cycle().zip(&self.replicas)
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
