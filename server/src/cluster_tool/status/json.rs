//! The status as programs read it. docs/operating.md lists the fields.

use serde_json::{Value, json};
use slotwise_protocol::Slot;

use super::problems::{self, Problem, Severity};
use crate::cluster_tool::survey::{Node, Survey};

pub fn render(survey: &Survey, problems: &[Problem]) -> Value {
    let worst = problems::worst(problems).filter(|severity| *severity > Severity::Note);
    let shards = survey.owners().map(|master| {
        let ranges = master.member.ranges.iter().map(|(first, last)| [first.index(), last.index()]);
        json!({
            "master": master.id(),
            "replicas": Vec::from_iter(survey.replicas_of(master).map(Node::id)),
            "slots": Vec::from_iter(ranges),
            "slot_count": master.member.slot_count(),
        })
    });
    let problems = problems.iter().map(|problem| {
        json!({
            "severity": problem.severity.name(),
            "kind": problem.kind,
            "node": problem.node,
            "text": problem.text,
            "remedy": problem.remedy,
        })
    });
    json!({
        "health": worst.map_or("ok", Severity::name),
        "slots_assigned": Slot::COUNT - survey.uncovered().len(),
        "shards": Vec::from_iter(shards),
        "nodes": Vec::from_iter(survey.nodes.iter().map(|it| node(survey, it))),
        "problems": Vec::from_iter(problems),
    })
}

fn node(survey: &Survey, node: &Node) -> Value {
    let answer = node.answer.as_ref().ok();
    let number = |field| answer.map(|answer| answer.number(field));
    json!({
        "id": node.id(),
        "address": (!node.address.host.is_empty()).then(|| node.to_string()),
        "role": if node.is_master() { "master" } else { "replica" },
        "master": node.member.master,
        "reachable": answer.is_some(),
        "server": answer.map(|it| format!("{:?}", it.software.product).to_lowercase()),
        "version": answer.map(|it| &it.software.version),
        "keys": answer.map(|it| it.keys()),
        "used_memory_bytes": answer.map(|it| it.used_memory()),
        "maxmemory_bytes": number("maxmemory"),
        "ops_per_second": number("instantaneous_ops_per_sec"),
        "clients": number("connected_clients"),
        "lag_bytes": survey.lag_of(node),
    })
}
