//! Nodes that are away, at odds with the others, or short of memory or disk.

use super::Problem;
use super::Severity::{Critical, Note, Warning};
use crate::cluster_tool::console::list;
use crate::cluster_tool::network::Fault;
use crate::cluster_tool::survey::{Answer, Node, Survey};
use crate::report::human_bytes;

const NEARLY_FULL_PERCENT: usize = 90;

pub fn diagnose(survey: &Survey) -> Vec<Problem> {
    let mut problems = Vec::from_iter(cluster_down(survey));
    for node in &survey.nodes {
        let found = match &node.answer {
            Err(fault) => vec![Some(absence(survey, node, fault))],
            Ok(_) if node.has_left() && survey.nodes.len() > 1 => vec![Some(departure(node))],
            Ok(answer) => vec![
                suspicion(survey, node),
                disagreement(survey, node),
                memory(node, answer),
                persistence(node, answer),
            ],
        };
        problems.extend(found.into_iter().flatten().map(|problem| problem.about(node)));
    }
    problems
}

fn cluster_down(survey: &Survey) -> Option<Problem> {
    let down = survey.answers().filter(|(node, answer)| !answer.is_up && !node.has_left());
    let down = Vec::from_iter(down.map(|(node, _)| node));
    let remedy =
        "give every slot a live master, and let a majority of the masters reach each other";
    (!down.is_empty()).then(|| {
        Critical.problem("cluster-down", format!("The cluster is down for {}", list(down)), remedy)
    })
}

fn absence(survey: &Survey, node: &Node, fault: &Fault) -> Problem {
    let has_failed = (survey.answers())
        .any(|(_, answer)| answer.peers.get(node.id()).is_some_and(|it| it.has_flag("fail")));
    let (kind, verdict) = if has_failed {
        ("failed", ", and the cluster has failed it")
    } else {
        ("unreachable", "")
    };
    let heir = survey.replicas_of(node).find(|replica| replica.answer.is_ok());
    let otherwise = match heir {
        _ if matches!(fault, Fault::Loading | Fault::Login(_)) => String::new(),
        _ if !node.has_slots() => {
            format!("; if it is gone for good, send every node CLUSTER FORGET {}", node.id())
        }
        Some(heir) => format!(
            "; if no replica takes over, promote one: {}, or TAKEOVER without a majority of masters",
            heir.address.cli("CLUSTER FAILOVER FORCE")
        ),
        None => "; no replica can take over its slots".into(),
    };
    let severity = if node.has_slots() { Critical } else { Warning };
    severity.problem(
        kind,
        format!("{node} {fault}{verdict}"),
        fault.remedy().to_owned() + &otherwise,
    )
}

fn departure(node: &Node) -> Problem {
    Warning.problem(
        "node-reset",
        format!("{node} has been reset, but the others still list it"),
        format!("have it CLUSTER MEET one of them, or send each CLUSTER FORGET {}", node.id()),
    )
}

fn suspicion(survey: &Survey, node: &Node) -> Option<Problem> {
    let suspects =
        |answer: &Answer| answer.peers.get(node.id()).is_some_and(|it| it.is_suspected());
    let doubters = Vec::from_iter(survey.answers().filter(|(_, it)| suspects(it)).map(|it| it.0));
    (!doubters.is_empty()).then(|| {
        Warning.problem(
            "suspected",
            format!("{node} answers, but looks dead to {}", list(doubters)),
            format!("unless it has just come back, open its bus port {}", node.member.bus_port),
        )
    })
}

fn disagreement(survey: &Survey, node: &Node) -> Option<Problem> {
    let dissenters = Vec::from_iter(survey.dissenters(node));
    let (host, port, bus_port) = (&node.address.host, node.address.port, node.member.bus_port);
    let meeting =
        dissenters.first()?.address.cli(&format!("CLUSTER MEET {host} {port} {bus_port}"));
    Some(Warning.problem(
        "disagreement",
        format!("{node} is unknown, or has another role or other slots, to {}", list(&dissenters)),
        format!("news takes seconds; if this lasts, check the bus ports, and try {meeting}"),
    ))
}

fn memory(node: &Node, answer: &Answer) -> Option<Problem> {
    let (used, limit) = (answer.used_memory(), answer.memory_limit()?);
    let (severity, outlook) = match () {
        () if used * 100 < limit * NEARLY_FULL_PERCENT => return None,
        () if answer.evicts() => (Note, "at the limit it evicts keys"),
        () if answer.number("maxmemory") == 0 => (Warning, "that is all that its host has"),
        () if used >= limit && node.has_slots() => (Critical, "it refuses writes"),
        () => (Warning, "at the limit a master refuses writes"),
    };
    Some(severity.problem(
        "memory",
        format!("{node} uses {} of {}, and {outlook}", human_bytes(used), human_bytes(limit)),
        "give it more memory and raise `maxmemory`, or add a master and rebalance",
    ))
}

fn persistence(node: &Node, answer: &Answer) -> Option<Problem> {
    let files =
        [("rdb_last_bgsave_status", "snapshot"), ("aof_last_write_status", "append-only file")];
    let (_, file) = files.into_iter().find(|(field, _)| answer.text(field) == "err")?;
    Some(Warning.problem(
        "persistence",
        format!("{node} cannot write its {file}, and may refuse writes"),
        "see its log; free disk space or repair the permissions of its `dir`",
    ))
}
