//! The state of a whole cluster, as its nodes tell it at one time.

mod answer;
mod job;
mod member;
mod readiness;
#[cfg(test)]
mod sketch;
mod software;

use std::collections::BTreeMap;
use std::fmt;

use slotwise_protocol::SlotSet;

pub use self::answer::Answer;
pub use self::job::Job;
pub use self::member::{Direction, Member};
pub use self::software::{Product, Software};
use super::network::{Address, Fault, Network, NodeError};

pub struct Survey {
    /// Masters in the order of their slots, and then the others by address.
    pub nodes: Vec<Node>,
    /// The ID of the node at which the survey began.
    entry: String,
}

pub struct Node {
    /// Where the cluster knows it to be.
    pub address: Address,
    /// Its own word if it answered, and otherwise a peer's.
    pub member: Member,
    pub answer: Result<Answer, Fault>,
}

impl Survey {
    /// Asks `entry`, and then every node that any node has heard of.
    pub fn take(network: &Network, entry: &Address) -> Result<Self, NodeError> {
        let first = Answer::ask(network, entry)?;
        let (entry, member) = (first.myself.id.clone(), first.myself.clone());
        let address = member.address.clone().unwrap_or(first.address.clone());
        let mut nodes =
            BTreeMap::from([(entry.clone(), Node { address, member, answer: Ok(first) })]);
        loop {
            let mut unasked = BTreeMap::new();
            let views = nodes.values().filter_map(|node| node.answer.as_ref().ok());
            for (id, peer) in views.flat_map(|answer| &answer.peers) {
                if !nodes.contains_key(id) {
                    unasked.entry(id.clone()).or_insert_with(|| peer.clone());
                }
            }
            if unasked.is_empty() {
                return Ok(Self::of(nodes.into_values().collect(), entry));
            }
            let addresses = Vec::from_iter(unasked.values().filter_map(|it| it.address.clone()));
            let mut answers = Answer::ask_each(network, &addresses).into_iter();
            for (id, hearsay) in unasked {
                let answer = hearsay.address.as_ref().and_then(|_| answers.next());
                nodes.insert(id, Node::new(hearsay, answer));
            }
        }
    }

    fn of(mut nodes: Vec<Node>, entry: String) -> Self {
        nodes.sort_by_key(|node| {
            (!node.has_slots(), node.member.ranges.first().copied(), node.address.clone())
        });
        Self { nodes, entry }
    }

    /// The same survey, as if it had begun at `entry`.
    pub fn entered_at(self, entry: &Node) -> Self {
        if self.node(entry.id()).is_some() {
            Self { entry: entry.id().into(), ..self }
        } else {
            self
        }
    }

    pub fn entry(&self) -> &Node {
        self.node(&self.entry).expect("the entry is a member")
    }

    pub fn node(&self, id: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.id() == id)
    }

    /// How to name the node with that ID to the operator.
    pub fn name_of(&self, id: &str) -> String {
        self.node(id).map_or_else(|| format!("node {id}"), Node::to_string)
    }

    pub fn answers(&self) -> impl Iterator<Item = (&Node, &Answer)> {
        self.nodes.iter().filter_map(|node| Some((node, node.answer.as_ref().ok()?)))
    }

    /// The masters that could be given slots.
    pub fn live_masters(&self) -> impl Iterator<Item = &Node> {
        self.answers().map(|(node, _)| node).filter(|node| node.is_master() && !node.has_left())
    }

    /// The masters that have slots.
    pub fn owners(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.has_slots())
    }

    pub fn master_of(&self, replica: &Node) -> Option<&Node> {
        self.node(replica.member.master.as_ref()?)
    }

    pub fn replicas_of<'a>(&'a self, master: &'a Node) -> impl Iterator<Item = &'a Node> {
        self.nodes.iter().filter(|node| node.member.master.as_deref() == Some(master.id()))
    }

    pub fn uncovered(&self) -> SlotSet {
        self.owners().fold(SlotSet::FULL, |rest, owner| rest.without(&owner.member.slots()))
    }

    /// How many bytes of its master's stream a replica has yet to apply.
    pub fn lag_of(&self, replica: &Node) -> Option<usize> {
        let ours = replica.answer.as_ref().ok().filter(|answer| answer.is_in_sync())?;
        let theirs = self.master_of(replica)?.answer.as_ref().ok()?;
        Some(theirs.number("master_repl_offset").saturating_sub(ours.number("slave_repl_offset")))
    }

    /// The nodes that do not know `subject`, or give it another role or other slots than it does.
    pub fn dissenters<'a>(&'a self, subject: &'a Node) -> impl Iterator<Item = &'a Node> {
        let dissents = |answer: &Answer| {
            !answer.peers.get(subject.id()).is_some_and(|it| it.agrees_with(&subject.member))
        };
        let others =
            self.answers().filter(|(node, _)| node.id() != subject.id() && !node.has_left());
        others.filter(move |(_, answer)| dissents(answer)).map(|(node, _)| node)
    }

    /// The atomic migrations that have not ended, each with its source.
    pub fn running_jobs(&self) -> impl Iterator<Item = (&Node, &Job)> {
        self.answers().flat_map(|(node, answer)| {
            answer
                .exports
                .iter()
                .flatten()
                .filter(|job| job.is_running())
                .map(move |job| (node, job))
        })
    }
}

impl Node {
    /// `answer` is `None` for a node that has no address to be asked at.
    fn new(hearsay: Member, answer: Option<Result<Answer, NodeError>>) -> Self {
        let answer = match answer {
            Some(Ok(answer)) if answer.myself.id == hearsay.id => Ok(answer),
            Some(Err(error)) => Err(error.fault),
            _ => Err(Fault::Displaced),
        };
        Self {
            address: hearsay.address.clone().unwrap_or(Address { host: String::new(), port: 0 }),
            member: answer.as_ref().map_or(hearsay, |answer| answer.myself.clone()),
            answer,
        }
    }

    pub fn id(&self) -> &str {
        &self.member.id
    }

    pub fn is_master(&self) -> bool {
        self.member.master.is_none()
    }

    pub fn is_slotwise(&self) -> bool {
        self.answer.as_ref().is_ok_and(|answer| answer.software.product == Product::Slotwise)
    }

    /// Whether it has been reset, while the others still list it.
    pub fn has_left(&self) -> bool {
        !self.has_slots() && self.answer.as_ref().is_ok_and(|answer| answer.peers.is_empty())
    }

    pub fn has_slots(&self) -> bool {
        !self.member.ranges.is_empty()
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.address.host.is_empty() {
            write!(f, "node {}", self.id())
        } else {
            self.address.fmt(f)
        }
    }
}
