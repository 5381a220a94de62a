//! What one node says of itself and of the others.

use std::collections::BTreeMap;
use std::thread;

use super::{Job, Member, Product, Software};
use crate::cluster_tool::network::{Address, Command, Fault, Network, NodeError};
use crate::report::Report;

/// So many nodes are asked at once, so that silent ones cost one timeout between them.
const PARALLEL_QUESTIONS: usize = 64;

#[derive(Clone)]
pub struct Answer {
    /// Where we reached it, by IP.
    pub address: Address,
    pub myself: Member,
    /// By ID, and without those that it is still shaking hands with.
    pub peers: BTreeMap<String, Member>,
    pub is_up: bool,
    pub info: Report,
    pub software: Software,
    /// `None` if it has no atomic migrations.
    pub exports: Option<Vec<Job>>,
}

impl Answer {
    pub fn ask(network: &Network, node: &Address) -> Result<Self, NodeError> {
        let questions = ["CLUSTER NODES", "CLUSTER INFO", "INFO"].map(Command::new);
        let replies = network.call_all(node, &questions)?;
        let [state, info] = [1, 2].map(|at| Report::from(replies[at].text().into_owned()));
        let (myself, peers) = read_members(&replies[0].text()).ok_or_else(|| NodeError {
            address: node.clone(),
            fault: Fault::Unintelligible("CLUSTER NODES"),
        })?;
        let software = Software::of(&info);
        let jobs = match software.product {
            Product::Redis => None,
            _ => network.call_if_able(node, "CLUSTER GETSLOTMIGRATIONS")?,
        };
        Ok(Self {
            address: network.resolve(node)?,
            myself,
            peers,
            is_up: state.value_of("cluster_state") == Some("ok"),
            info,
            software,
            exports: jobs.as_ref().map(Job::exports),
        })
    }

    pub fn ask_each(network: &Network, nodes: &[Address]) -> Vec<Result<Self, NodeError>> {
        let ask_together = |nodes: &[Address]| {
            thread::scope(|scope| {
                let threads = nodes.iter().map(|node| scope.spawn(|| Self::ask(network, node)));
                let threads = Vec::from_iter(threads);
                Vec::from_iter(
                    threads.into_iter().map(|it| it.join().expect("asking cannot panic")),
                )
            })
        };
        nodes.chunks(PARALLEL_QUESTIONS).flat_map(ask_together).collect()
    }

    pub fn ask_all(network: &Network, nodes: &[Address]) -> Result<Vec<Self>, NodeError> {
        Self::ask_each(network, nodes).into_iter().collect()
    }

    /// Whether each of the two knows the other.
    pub fn is_acquainted(&self, other: &Self) -> bool {
        self.peers.contains_key(&other.myself.id) && other.peers.contains_key(&self.myself.id)
    }

    /// A field of INFO, or an empty string.
    pub fn text(&self, field: &str) -> &str {
        self.info.value_of(field).unwrap_or_default()
    }

    /// A field of INFO, or 0.
    pub fn number(&self, field: &str) -> usize {
        self.text(field).parse().unwrap_or(0)
    }

    pub fn keys(&self) -> usize {
        self.keyspace("keys").map(|(_, count)| count).sum()
    }

    /// One figure of INFO's Keyspace section, for each database that has it.
    pub fn keyspace<'a>(&'a self, figure: &'a str) -> impl Iterator<Item = (u32, usize)> + 'a {
        self.info.fields().filter_map(move |(name, figures)| {
            let database = name.strip_prefix("db")?.parse().ok()?;
            let mut figures = figures.split(',').filter_map(|it| it.split_once('='));
            Some((database, figures.find(|(name, _)| *name == figure)?.1.parse().ok()?))
        })
    }

    /// The memory that counts towards the limit.
    pub fn used_memory(&self) -> usize {
        self.number("used_memory").saturating_sub(self.number("mem_not_counted_for_evict"))
    }

    /// `maxmemory`, or else the memory of its host.
    pub fn memory_limit(&self) -> Option<usize> {
        ["maxmemory", "total_system_memory"]
            .map(|it| self.number(it))
            .into_iter()
            .find(|&it| it > 0)
    }

    /// Whether it makes room at its limit, where another would refuse writes.
    pub fn evicts(&self) -> bool {
        self.number("maxmemory") > 0 && self.text("maxmemory_policy") != "noeviction"
    }

    pub fn is_in_sync(&self) -> bool {
        self.text("master_link_status") == "up"
    }
}

fn read_members(lines: &str) -> Option<(Member, BTreeMap<String, Member>)> {
    let mut members = lines.lines().map(Member::parse).collect::<Option<Vec<_>>>()?;
    let myself = members.swap_remove(members.iter().position(|it| it.has_flag("myself"))?);
    let peers = members.into_iter().filter(|member| !member.has_flag("handshake"));
    Some((myself, peers.map(|member| (member.id.clone(), member)).collect()))
}
