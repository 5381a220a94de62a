//! The running nodes, each on its host.

use std::time::{Duration, Instant};

use slotwise_protocol::frame::Frame;

use super::health::{Shard, View, diagnose};
use super::network::{Network, ip_of};
use super::sandbox::{SCRATCH, Sandbox};
use super::{ChaosPlan, Violation};
use crate::node::migration;
use crate::servers::{Cluster, Process, Site, pause};
use crate::{Address, Client, Error, Program};

const PORT: u16 = 6379;
const BUS_PORT: u16 = 16379;
const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// Node `n` runs on host `n`, and belongs to shard `n % masters`.
pub struct Testbed<'a> {
    pub plan: &'a ChaosPlan,
    pub nodes: Vec<Process>,
    pub ids: Vec<String>,
    pub network: Network,
    /// What the nodes said when they last were healthy.
    pub views: Vec<View>,
    pub shards: Vec<Shard>,
}

impl<'a> Testbed<'a> {
    pub fn start(plan: &'a ChaosPlan, sandbox: Sandbox) -> Result<Self, Error> {
        let network = Network::build(sandbox, plan.nodes())?;
        let mut program = Program { settings: Vec::new(), ..plan.program.clone() }
            .with("protected-mode", "no")
            // Replicas stay in their shards, so a writer knows how many WAIT can find.
            .with("cluster-migration-barrier", plan.nodes())
            // The other shards go on taking writes while one has no master.
            .with("cluster-require-full-coverage", "no")
            .with("cluster-node-timeout", plan.node_timeout.as_millis());
        program.settings.extend_from_slice(&plan.program.settings);
        let nodes = network.hosts.iter().enumerate().map(|(number, host)| {
            let address = Address { host: ip_of(number), port: PORT };
            let site = Site { address, bus_port: BUS_PORT, parent_folder: SCRATCH.into() };
            host.visit(|| Process::node_at(&program, &site))
        });
        let mut masters = nodes.collect::<Result<Vec<_>, _>>()?;
        let replicas = masters.split_off(plan.masters);
        let cluster = Cluster::join(masters, replicas)?;
        cluster.await_ready()?;
        let ids =
            cluster.nodes().map(|it| it.ask(&["CLUSTER", "MYID"])).collect::<Result<_, _>>()?;
        let nodes = cluster.masters.into_iter().chain(cluster.replicas).collect();
        Ok(Self { plan, nodes, ids, network, views: Vec::new(), shards: Vec::new() })
    }

    pub fn connect(&self, node: usize) -> Result<Client, Error> {
        Client::connect(&self.nodes[node].target)
    }

    pub fn restart(&mut self, node: usize) -> Result<(), Error> {
        self.network.hosts[node].visit(|| self.nodes[node].restart())
    }

    pub fn shard_of(&self, node: usize) -> &Shard {
        &self.shards[node % self.shards.len()]
    }

    pub fn is_master(&self, node: usize) -> bool {
        self.nodes[node].info("role").is_ok_and(|role| role == "master")
    }

    /// Waits until all nodes agree on a whole cluster, and the replicas have caught up.
    pub fn heal(&mut self) -> Result<(), Error> {
        (self.views, self.shards) = self.persist(|testbed| {
            testbed.nodes.iter_mut().try_for_each(Process::check_alive)?;
            let views = (0..testbed.nodes.len()).map(|node| {
                let silent = |error| Violation::Unhealed(format!("node {node} at {error}"));
                testbed.view(node).map_err(silent)
            });
            let views = views.collect::<Result<Vec<_>, _>>()?;
            let shards = diagnose(&views, testbed.plan.masters)?;
            Ok((views, shards))
        })?;
        self.await_replicas()
    }

    /// Waits until they have applied all that has been written so far.
    pub fn await_replicas(&mut self) -> Result<(), Error> {
        for Shard { master, replicas, .. } in self.shards.clone() {
            let written = self.nodes[master].info_number("master_repl_offset")?;
            for replica in replicas {
                self.await_that(&format!("replica {replica} does not catch up"), |testbed| {
                    let applied = testbed.nodes[replica].info_number("slave_repl_offset");
                    Ok(applied.is_ok_and(|applied| applied >= written))
                })?;
            }
        }
        Ok(())
    }

    /// Waits until no node holds another's report from an earlier fault. With such a report, less
    /// than a majority could have a master replaced.
    pub fn await_retractions(&mut self) -> Result<(), Error> {
        self.await_that("a failure report is never dropped", |testbed| {
            for node in 0..testbed.nodes.len() {
                let masters = testbed.shards.iter().map(|shard| &testbed.ids[shard.master]);
                let requests = masters.map(|id| ["CLUSTER", "COUNT-FAILURE-REPORTS", id]);
                let is_clear = |reply: &Frame<'_>| Some(*reply == Frame::Integer(0));
                if testbed.connect(node)?.call_each(requests, is_clear)?.contains(&false) {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    pub fn await_that(
        &mut self,
        complaint: &str,
        mut holds: impl FnMut(&Self) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        self.persist(|testbed| match holds(testbed)? {
            true => Ok(()),
            false => Err(Violation::Unhealed(complaint.to_owned()).into()),
        })
    }

    /// Tries until a violation has passed, or has lasted too long.
    fn persist<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let started = Instant::now();
        loop {
            match attempt(self) {
                Err(Error::Violation(_)) if started.elapsed() < self.plan.patience() => {
                    pause(POLL_INTERVAL)?;
                }
                settled => return settled,
            }
        }
    }

    fn view(&self, node: usize) -> Result<View, Error> {
        let mut client = self.connect(node)?;
        let is_migrating = migration::jobs(&mut client)?.iter().any(|job| !job.is_over());
        let nodes = client.ask(&["CLUSTER", "NODES"])?;
        let info = client.ask(&["CLUSTER", "INFO"])? + &client.ask(&["INFO", "replication"])?;
        let view = View::parse(&nodes, &info, &self.ids, is_migrating);
        view.ok_or_else(|| client.refusal("CLUSTER NODES", &nodes.replace('\n', " / ")))
    }

    /// Each node's log, and then its view of the cluster.
    pub fn evidence(&self) -> Vec<String> {
        let nodes =
            |node: &Process| node.ask(&["CLUSTER", "NODES"]).unwrap_or_else(|it| it.to_string());
        self.nodes.iter().map(|node| format!("{}\n{}", node.log(), nodes(node))).collect()
    }
}
