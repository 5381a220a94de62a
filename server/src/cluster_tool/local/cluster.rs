//! A local cluster from its start to its stop.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use super::folder::{Folder, NODE_CONFIG, NODE_LOG};
use super::process::Process;
use super::{Error, Interrupt, Options, POLL_INTERVAL};
use crate::cluster_tool::console::{PATIENCE, Pending, STEP_LIMIT, ranges, warn};
use crate::cluster_tool::formation::Formation;
use crate::cluster_tool::network::{Network, NodeError};
use crate::cluster_tool::survey::Answer;

/// So that the rings of all nodes stay well within the usual limit on locked memory.
const MAX_DEFAULT_WORKERS: usize = 4;

/// Dropping it stops the nodes, and then removes a temporary folder.
pub struct Cluster {
    nodes: Vec<Process>,
    pub folder: Folder,
    executable: PathBuf,
    workers: usize,
    interrupt: Interrupt,
}

impl Cluster {
    /// Returns once the cluster is ready for clients.
    pub fn start(
        executable: &Path,
        options: &Options,
        interrupt: Interrupt,
    ) -> Result<Self, Error> {
        let folder = Folder::open(options)?;
        let layout = folder.layout;
        let cpus = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let share = (cpus / usize::from(layout.node_count())).clamp(1, MAX_DEFAULT_WORKERS);
        let workers = options.workers.map_or(share, usize::from);
        let mut cluster =
            Self { nodes: Vec::new(), folder, executable: executable.into(), workers, interrupt };
        for port in layout.ports() {
            let node = Process::spawn(executable, &cluster.folder.of_node(port), port, workers);
            cluster.nodes.push(node.map_err(|error| Error::System("start a node", error))?);
        }

        let network = &Network::default();
        let formation = Formation {
            network,
            addresses: cluster.nodes.iter().map(Process::address).collect(),
            roles: layout.ports().map(|port| layout.role_of(port)).collect(),
        };
        cluster.wait_until(|nodes| Ok(nodes.iter().find_map(|node| node.answers(network))))?;
        if !cluster.folder.is_formed() {
            formation.assign_slots_and_meet()?;
            cluster.wait_until(|_| formation.all_agree())?;
            formation.attach_replicas()?;
        }
        cluster.wait_until(|_| formation.all_serve())?;
        cluster.folder.record_as_formed()?;
        Ok(cluster)
    }

    fn wait_until(
        &mut self,
        check: impl Fn(&[Process]) -> Result<Pending, NodeError>,
    ) -> Result<(), Error> {
        let start = Instant::now();
        let mut next_notice = PATIENCE;
        loop {
            // A node that does not answer is busy, or about to be found dead with a better reason.
            let pending = check(&self.nodes).unwrap_or_else(|e| Some(format!("an answer ({e})")));
            if self.interrupt.take() {
                return Err(Error::Interrupted);
            }
            for node in &mut self.nodes {
                if let Some(cause) = node.cause_of_exit() {
                    return Err(Error::NodeStopped(node.port, cause));
                }
            }
            let Some(pending) = pending else { return Ok(()) };
            // A resumed cluster has no limit, since it may have much to load.
            if start.elapsed() > STEP_LIMIT && !self.folder.is_formed() {
                return Err(Error::TimedOut(pending));
            }
            if start.elapsed() > next_notice {
                warn(format_args!("Still waiting for {pending}."));
                next_notice += PATIENCE;
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub fn summary(&self) -> Result<String, Error> {
        let addresses = Vec::from_iter(self.nodes.iter().map(Process::address));
        let answers = Answer::ask_all(&Network::default(), &addresses)?;
        let row = |address: &str, role: &str, pid: &str, slots: &str| {
            format!("  {address:<17}{role:<18}{pid:<9}{slots}").trim_end().to_owned() + "\n"
        };
        let mut table = row("Address", "Role", "PID", "Slots");
        for (node, Answer { address, myself, .. }) in self.nodes.iter().zip(&answers) {
            let master = answers.iter().find(|it| Some(&it.myself.id) == myself.master.as_ref());
            let role = match (master, &myself.master) {
                (Some(master), _) => &format!("replica of {}", master.address.port),
                (None, Some(_)) => "replica",
                (None, None) => "master",
            };
            table +=
                &row(&address.to_string(), role, &node.id().to_string(), &ranges(&myself.slots()));
        }
        let fate = if self.folder.is_temporary() { "discards" } else { "keeps" };
        Ok(format!(
            "The cluster is ready.\n\n{table}\n\
             Logs:     {logs}\n\
             Connect:  redis-cli -c -p {port}\n\
             Stop:     Ctrl-C, which {fate} the data",
            logs = self.folder.path.join("node-*").join(NODE_LOG).display(),
            port = self.folder.layout.first_port,
        ))
    }

    /// A notice for each node that has stopped since the last call.
    pub fn obituaries(&mut self) -> Vec<String> {
        let mut notices = Vec::new();
        self.nodes.retain_mut(|node| {
            let Some(cause) = node.cause_of_exit() else { return true };
            notices.push(format!(
                "The node on port {} stopped ({cause}). To bring it back:\n  \
                 cd {:?} && {:?} {NODE_CONFIG} --workers {}",
                node.port,
                self.folder.of_node(node.port),
                self.executable,
                self.workers,
            ));
            false
        });
        notices
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    fn all_stop_before(&mut self, give_up: impl Fn() -> bool) -> bool {
        while !self.nodes.iter_mut().all(|node| node.exit_status().is_some()) {
            if give_up() {
                return false;
            }
            thread::sleep(POLL_INTERVAL);
        }
        true
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.nodes.iter_mut().for_each(Process::ask_to_stop);
        let start = Instant::now();
        let has_data_to_save = self.folder.is_formed() && !self.folder.is_temporary();
        if !self.all_stop_before(|| start.elapsed() > PATIENCE) && has_data_to_save {
            // Only a signal sent after this warning may cost data.
            let interrupt = self.interrupt.clone();
            interrupt.take();
            warn("Some nodes are still saving, or cannot: see their logs. Ctrl-C kills them.");
            self.all_stop_before(|| interrupt.take());
        }
    }
}
