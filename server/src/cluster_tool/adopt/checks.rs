//! All that can be known to stand in the way before anything is changed.

use std::collections::BTreeSet;

use slotwise_commands::CommandTable;

use super::plan::Adoption;
use crate::cluster_tool::console::{count, list};
use crate::cluster_tool::network::{Address, Command, Network, NodeError, Reply};
use crate::cluster_tool::survey::{Answer, Node, Product, Survey};
use crate::cluster_tool::{formation, portability};

/// Nodes that differ in these cannot talk to each other.
const BINDING_SETTINGS: [&str; 2] = ["tls-cluster", "tls-replication"];
/// Clients or operators would notice a change in these.
const TELLING_SETTINGS: [&str; 9] = [
    "appendonly",
    "cluster-node-timeout",
    "cluster-require-full-coverage",
    "maxmemory",
    "maxmemory-policy",
    "min-replicas-to-write",
    "notify-keyspace-events",
    "proto-max-bulk-len",
    "save",
];

/// Why nodes are neither fresh Slotwise nodes nor ones that have begun to join this cluster.
pub fn unfit_newcomers(survey: &Survey, newcomers: &[Answer]) -> Vec<String> {
    let is_ours =
        |id: &String| survey.node(id).is_some() || newcomers.iter().any(|it| it.myself.id == *id);
    let flaw = |node: &Answer| {
        let (address, is_member) = (&node.address, survey.node(&node.myself.id).is_some());
        let has_role = node.myself.master.is_some() || node.myself.slot_count() > 0;
        if node.software.product != Product::Slotwise {
            Some(format!(
                "{address} runs {}; name only Slotwise nodes after the first",
                node.software
            ))
        } else if !is_member && (has_role || !node.peers.keys().all(is_ours)) {
            Some(format!(
                "{address} is in another cluster; leave it out, or take it out of that cluster and \
                 send it CLUSTER RESET HARD"
            ))
        } else if !has_role && node.keys() > 0 {
            let keys = count(node.keys(), "key");
            Some(format!("{address} holds {keys}; leave it out, or empty it with FLUSHALL"))
        } else {
            None
        }
    };
    let addresses =
        survey.answers().map(|(it, _)| &it.address).chain(newcomers.iter().map(|it| &it.address));
    newcomers.iter().filter_map(flaw).chain(formation::mixed_loopback(addresses)).collect()
}

/// A Redis replica knows nothing of its master's open slots, so a failover would strand their keys.
pub fn slots_on_the_move(survey: &Survey) -> Option<String> {
    let is_open = |node: &&Node| node.is_master() && !node.member.open_slots.is_empty();
    let mut movers =
        survey.nodes.iter().filter(is_open).chain(survey.running_jobs().map(|it| it.0));
    let mover = movers.next()?;
    Some(format!("{mover} is moving slots; finish that first, as `slotwise cluster status` tells"))
}

pub struct Inspection<'a> {
    network: &'a Network,
    checks_memory: bool,
    pub obstacles: BTreeSet<String>,
    pub warnings: BTreeSet<String>,
}

impl<'a> Inspection<'a> {
    pub fn new(network: &'a Network, checks_memory: bool) -> Self {
        Self { network, checks_memory, obstacles: BTreeSet::new(), warnings: BTreeSet::new() }
    }

    pub fn shard(&mut self, survey: &Survey, adoption: &Adoption) -> Result<(), NodeError> {
        let master = adoption.master.answer.as_ref().expect("the cluster is sound");
        for node in adoption.heir.iter().chain(&adoption.followers) {
            self.successor(master, node)?;
        }
        let Some(heir) = adoption.heir else { return Ok(()) };
        self.obstacles.extend(portability::obstacles(master, heir));
        self.obstacles.extend(portability::hidden_libraries(self.network, master, heir)?);
        self.commands(&master.address)?;
        self.vector_sets(master)?;
        for old in survey.replicas_of(adoption.master).chain([adoption.master]) {
            match &old.answer {
                Ok(_) if old.id() == heir.myself.id => {}
                Ok(_) => self.login(&old.address, &heir.address)?,
                Err(fault) => _ = self.warnings.insert(format!("the replica {old} {fault}")),
            }
        }
        if master.software.release() < (7, 0) {
            self.warnings.insert(format!(
                "{} cannot load streams or functions from Slotwise, so with those there is no way \
                 back after a full sync",
                master.software
            ));
        }
        Ok(())
    }

    /// A new node that may come to serve the clients of `master`.
    fn successor(&mut self, master: &Answer, node: &Answer) -> Result<(), NodeError> {
        let (old, new) = (&master.address, &node.address);
        if self.checks_memory {
            let data = master.number("used_memory_dataset");
            self.obstacles.extend(portability::lack_of_memory(node, data));
        }
        self.login(new, old)?;
        self.settings(old, new)?;
        self.users(old, new)
    }

    fn settings(&mut self, old: &Address, new: &Address) -> Result<(), NodeError> {
        let network = self.network;
        if self.inquire(old, new, "CONFIG GET port", "settings")?.is_none() {
            return Ok(());
        }
        for name in BINDING_SETTINGS.into_iter().chain(TELLING_SETTINGS) {
            let values = network.setting(old, name)?.zip(network.setting(new, name)?);
            let Some((theirs, ours)) = values.filter(|(theirs, ours)| theirs != ours) else {
                continue;
            };
            let difference = format!("`{name}` is {theirs:?} on {old} but {ours:?} on {new}");
            if BINDING_SETTINGS.contains(&name) {
                self.obstacles.insert(difference + "; make them the same");
            } else {
                self.warnings.insert(difference);
            }
        }
        Ok(())
    }

    fn users(&mut self, old: &Address, new: &Address) -> Result<(), NodeError> {
        let Some((theirs, ours)) = self.inquire(old, new, "ACL USERS", "users")? else {
            return Ok(());
        };
        let missing = theirs.items().iter().filter(|user| !ours.items().contains(user));
        let missing = list(missing.map(|user| user.text()));
        self.obstacles.extend((!missing.is_empty()).then(|| {
            format!("{new} lacks users that {old} has ({missing}); give it the rules of ACL LIST")
        }));
        Ok(())
    }

    /// Both nodes' answers, or else a warning that their `subject` cannot be compared.
    fn inquire(
        &mut self,
        old: &Address,
        new: &Address,
        question: &str,
        subject: &str,
    ) -> Result<Option<(Reply, Reply)>, NodeError> {
        let mut ask = |node| {
            let reply = self.network.call_if_able(node, question)?;
            self.warnings.extend(reply.is_none().then(|| {
                format!("{node} refuses {question}, so its {subject} have not been checked")
            }));
            Ok::<_, NodeError>(reply)
        };
        Ok(ask(old)?.zip(ask(new)?))
    }

    fn login(&mut self, replica: &Address, master: &Address) -> Result<(), NodeError> {
        self.obstacles.extend(formation::missing_masterauth(self.network, replica, master)?);
        Ok(())
    }

    /// The data commands that the master's clients have used, and that Slotwise lacks.
    fn commands(&mut self, master: &Address) -> Result<(), NodeError> {
        let (statistics, mut lacking) = (self.network.info(master, "commandstats")?, Vec::new());
        for (field, figures) in statistics.fields() {
            let Some(name) = field.strip_prefix("cmdstat_").filter(|it| !it.contains('|')) else {
                continue;
            };
            if figures.starts_with("calls=0,")
                || CommandTable::global().find(name.as_bytes()).is_some()
            {
                continue;
            }
            let about =
                self.network.call_if_able(master, Command::new("COMMAND INFO").arg(name))?;
            let mut flags = about.iter().flat_map(|about| about.at(0).at(2).items());
            if flags.any(|flag| matches!(flag.bytes(), b"write" | b"readonly")) {
                lacking.push(name.to_uppercase());
            }
        }
        self.obstacles.extend((!lacking.is_empty()).then(|| {
            format!(
                "clients of {master} have used commands that Slotwise lacks ({}); once they no \
                 longer do, send it CONFIG RESETSTAT",
                list(lacking)
            )
        }));
        Ok(())
    }

    /// Redis 8 has their module built in, so only a scan tells whether it is used.
    fn vector_sets(&mut self, master: &Answer) -> Result<(), NodeError> {
        if !portability::modules(master).any(|name| name == "vectorset") {
            return Ok(());
        }
        let address = &master.address;
        for keys in self.network.scan(address, "COUNT 1000 TYPE vectorset") {
            if let Some(key) = keys?.first().map(|key| key.escape_ascii()) {
                let remedy = "Slotwise cannot hold those, so delete them";
                self.obstacles.insert(format!("{address} holds a vector set, \"{key}\"; {remedy}"));
                break;
            }
        }
        Ok(())
    }
}
