//! The status as people read it.

use slotwise_protocol::{Slot, SlotSet};

use super::problems::Problem;
use crate::cluster_tool::console::{count, ranges, row, table};
use crate::cluster_tool::survey::{Node, Survey};
use crate::report::human_bytes;

const MAP_CELLS: usize = 32;

pub fn render(survey: &Survey, problems: &[Problem]) -> String {
    let owners = survey.answers().filter(|(node, _)| node.has_slots());
    let headline = format!(
        "{}, {}, {} of {} slots assigned, {}, {} ops/s",
        count(survey.owners().count(), "shard"),
        count(survey.nodes.len(), "node"),
        Slot::COUNT - survey.uncovered().len(),
        Slot::COUNT,
        count(owners.map(|(_, answer)| answer.keys()).sum(), "key"),
        survey.answers().map(|(_, it)| it.number("instantaneous_ops_per_sec")).sum::<usize>(),
    );
    let slots = survey.owners().map(|owner| {
        let slots = owner.member.slots();
        row([owner, &slot_map(&slots), &slots.len(), &ranges(&slots)])
    });
    let problems = problems.iter().map(|Problem { severity, text, remedy, .. }| {
        format!("{:<9} {text}.\n{:<9} Remedy: {remedy}", severity.name().to_uppercase(), "")
    });
    let verdict = Vec::from_iter(problems).join("\n");
    let verdict = if verdict.is_empty() { "No problems." } else { &verdict };
    format!("{headline}\n\n{}\n{}\n{verdict}", table(&Vec::from_iter(slots)), nodes(survey))
}

/// Each master, and under it its replicas.
fn nodes(survey: &Survey) -> String {
    let titles = ["Node", "ID", "Server", "Keys", "Memory", "Ops/s", "Clients", "Lag"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    // While roles change, a replica's master may be unknown or a replica itself.
    let is_top = |node: &&Node| !survey.master_of(node).is_some_and(Node::is_master);
    for top in survey.nodes.iter().filter(is_top) {
        rows.push(figures(survey, top, ""));
        let replicas = survey.replicas_of(top).filter(|_| top.is_master());
        rows.extend(replicas.map(|replica| figures(survey, replica, "└ ")));
    }
    table(&rows)
}

fn figures(survey: &Survey, node: &Node, indent: &str) -> Vec<String> {
    let (name, id) = (format!("{indent}{node}"), String::from_iter(node.id().chars().take(8)));
    let Ok(answer) = &node.answer else { return row([&name, &id, &"no answer"]) };
    let used = human_bytes(answer.used_memory());
    let memory = match answer.number("maxmemory") {
        0 => used,
        limit => format!("{used} ({}%)", answer.used_memory() * 100 / limit),
    };
    let lag = match survey.lag_of(node) {
        Some(bytes) => human_bytes(bytes),
        None if node.is_master() => String::new(),
        None if answer.is_in_sync() => "unknown".into(),
        None => "no link".into(),
    };
    let [load, clients] =
        ["instantaneous_ops_per_sec", "connected_clients"].map(|it| answer.number(it));
    row([&name, &id, &answer.software, &answer.keys(), &memory, &load, &clients, &lag])
}

/// All the slots from left to right, with a cell full, shaded or dotted as `slots` cover it.
fn slot_map(slots: &SlotSet) -> String {
    const SLOTS_PER_CELL: usize = Slot::COUNT / MAP_CELLS;
    let mut cells = [0; MAP_CELLS];
    slots.iter().for_each(|slot| cells[slot.index() / SLOTS_PER_CELL] += 1);
    String::from_iter(cells.map(|owned| match owned {
        0 => '·',
        SLOTS_PER_CELL => '█',
        _ => '▒',
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster_tool::network::Fault;

    #[test]
    fn shards_are_drawn_with_their_slots_and_figures() {
        let mut survey = Survey::sketch(&["c 3 a", "b 2 - 8000-16383", "a 1 - 0-7999", "d 4 b"]);
        survey
            .answer_mut("a")
            .tell("db0:keys=7 used_memory:1024 maxmemory:4096 master_repl_offset:9");
        survey.answer_mut("b").tell("instantaneous_ops_per_sec:50 connected_clients:2");
        survey.node_mut("d").answer = Err(Fault::Silent);
        let expected = "\
2 shards, 4 nodes, 16384 of 16384 slots assigned, 7 keys, 50 ops/s

  10.0.0.1:7002  ███████████████▒················  8000  0-7999
  10.0.0.2:7001  ···············▒████████████████  8384  8000-16383

  Node             ID  Server        Keys  Memory       Ops/s  Clients  Lag
  10.0.0.1:7002    a   Redis 7.0.15  7     1.00K (25%)  0      0
  └ 10.0.0.3:7000  c   Redis 7.0.15  0     0B           0      0        9B
  10.0.0.2:7001    b   Redis 7.0.15  0     0B           50     2
  └ 10.0.0.4:7003  d   no answer

No problems.";
        assert_eq!(render(&survey, &[]), expected);
    }
}
