//! What would make the loss of a node or of a host worse than it need be.

use super::Problem;
use super::Severity::{self, Note, Warning};
use crate::cluster_tool::placement::decisive_host;
use crate::cluster_tool::survey::{Answer, Node, Survey};
use crate::report::human_bytes;

/// Well above what a busy master writes between our reading of the two offsets.
const TOLERATED_LAG_BYTES: usize = 16 << 20;
/// A master pings its replicas every ten seconds by default.
const TOLERATED_SILENCE_SECONDS: usize = 30;

pub fn diagnose(survey: &Survey) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (node, answer) in survey.answers() {
        let found =
            if node.is_master() { unprotected(survey, node) } else { link(survey, node, answer) };
        problems.extend(found.map(|problem| problem.about(node)));
    }
    let first = &survey.entry().address;
    if first.is_loopback() && survey.nodes.iter().all(|node| node.address.host == first.host) {
        let text = "The whole cluster is on loopback, so it does not outlive this host".into();
        problems.push(Note.problem("one-host", text, "for production, use three hosts or more"));
    } else {
        problems.extend(survey.nodes.iter().filter_map(|node| shared_host(survey, node)));
        problems.extend(no_majority(survey));
    }
    problems
}

fn unprotected(survey: &Survey, master: &Node) -> Option<Problem> {
    let has_replica = survey.replicas_of(master).any(|replica| replica.answer.is_ok());
    (master.has_slots() && !has_replica).then(|| {
        Warning.problem(
            "no-replica",
            format!("{master} has no live replica"),
            format!(
                "have a node on another host join, and send it CLUSTER REPLICATE {}",
                master.id()
            ),
        )
    })
}

fn link(survey: &Survey, replica: &Node, answer: &Answer) -> Option<Problem> {
    let master = survey.name_of(replica.member.master.as_ref()?);
    if answer.number("master_sync_in_progress") == 1 {
        return Some(Warning.problem(
            "replica-syncing",
            format!("{replica} is taking a full copy of {master}"),
            "wait; if it keeps starting over, raise the master's `client-output-buffer-limit replica`",
        ));
    }
    if !answer.is_in_sync() {
        return Some(Warning.problem(
            "replication-broken",
            format!("{replica} has no link to its master {master}"),
            "see the replica's log; check that the master is up, and `masterauth` and `tls-replication`",
        ));
    }
    let (lag, silence) = (survey.lag_of(replica), answer.number("master_last_io_seconds_ago"));
    let text = match lag.filter(|&bytes| bytes > TOLERATED_LAG_BYTES) {
        Some(bytes) => format!("{replica} is {} behind {master}", human_bytes(bytes)),
        None if silence > TOLERATED_SILENCE_SECONDS => {
            format!("{replica} has heard nothing from {master} for {silence} s")
        }
        None => return None,
    };
    let remedy = "a failover would lose that much; check the replica's load and the network";
    Some(Warning.problem("replication-lag", text, remedy))
}

fn shared_host(survey: &Survey, replica: &Node) -> Option<Problem> {
    let master = survey.master_of(replica).filter(|it| it.address.host == replica.address.host)?;
    let is_elsewhere = |it: &Node| it.answer.is_ok() && it.address.host != master.address.host;
    let severity: Severity =
        if survey.replicas_of(master).any(is_elsewhere) { Note } else { Warning };
    let text = format!("{replica} is on the same host as its master {master}");
    let remedy =
        "have it change places with a replica on another host, by CLUSTER REPLICATE on both";
    Some(severity.problem("same-host", text, remedy).about(replica))
}

fn no_majority(survey: &Survey) -> Option<Problem> {
    let hosts = Vec::from_iter(survey.owners().map(|owner| &*owner.address.host));
    let (host, masters) = decisive_host(&hosts)?;
    Some(Warning.problem(
        "no-majority",
        format!("{host} has {masters} of {} masters, so no majority could replace them", hosts.len()),
        "spread three masters or more over three hosts or more; CLUSTER FAILOVER on a replica moves one",
    ))
}
