//! Whether a cluster has healed, going by what each of its nodes says.

use slotwise_protocol::{Slot, SlotSet};

use super::Violation;
use crate::node::field;

/// One node's account.
#[derive(Clone, Debug)]
pub struct View {
    /// By node number.
    members: Vec<Member>,
    trouble: Option<String>,
    pub alarms: Alarms,
}

/// How often a node has declared a failure, and asked for votes, since it started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alarms {
    pub failures: u64,
    pub elections: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Member {
    master: Option<usize>,
    slots: SlotSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shard {
    pub master: usize,
    pub replicas: Vec<usize>,
    pub slots: SlotSet,
}

impl View {
    /// Reads CLUSTER NODES, and CLUSTER INFO followed by INFO. `ids` are by node number.
    pub fn parse(nodes: &str, info: &str, ids: &[String], is_migrating: bool) -> Option<Self> {
        let number = |id: &str| ids.iter().position(|known| known == id);
        let (mut members, mut trouble) = (vec![Member::default(); ids.len()], None);
        for line in nodes.lines() {
            let words = Vec::from_iter(line.split(' '));
            let [id, _, flags, master, ping_sent, _, _, link, ref slots @ ..] = words[..] else {
                return None;
            };
            let Some(node) = number(id) else { continue };
            let (open, slots): (Vec<_>, _) =
                slots.iter().copied().partition(|it| it.starts_with('['));
            if let Some(slot) = open.first() {
                trouble = Some(format!("has the open slot {slot}"));
            }
            let slots = slots.into_iter().map(parse_range).collect::<Option<Vec<_>>>()?;
            let slots = slots.into_iter().flat_map(|(first, last)| first.through(last)).collect();
            members[node] = Member { master: number(master), slots };
            // A link that is still stuck could have its node suspected later.
            if flags.contains("fail") || link != "connected" || ping_sent != "0" {
                trouble = Some(format!("awaits node {node} ({flags}, {link})"));
            }
        }
        let troubles = [
            (field(info, "cluster_state") != Some("ok"), "says that the cluster is down"),
            (field(info, "master_link_status") == Some("down"), "has no link to its master"),
            (is_migrating, "has a migration under way"),
        ];
        let trouble = trouble.or(troubles.iter().find(|it| it.0).map(|it| it.1.to_owned()));
        let sent = |kind| {
            let count = field(info, &format!("cluster_stats_messages_{kind}_sent"));
            count.map_or(Some(0), |count| count.parse().ok())
        };
        let alarms = Alarms { failures: sent("fail")?, elections: sent("auth-req")? };
        Some(Self { members, trouble, alarms })
    }
}

fn parse_range(range: &str) -> Option<(Slot, Slot)> {
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let slot = |text: &str| Slot::new(text.parse::<u16>().ok()?);
    slot(first).zip(slot(last))
}

/// Returns the shards if all is well, and otherwise what would be wrong if it lasted. Node `n`
/// belongs to shard `n % shards`.
pub fn diagnose(views: &[View], shards: usize) -> Result<Vec<Shard>, Violation> {
    let selves = Vec::from_iter(views.iter().enumerate().map(|(at, it)| it.members[at].clone()));
    let mut owned = SlotSet::EMPTY;
    for (node, member) in selves.iter().enumerate() {
        if let Some(slot) = member.slots.intersection(&owned).iter().next() {
            let rival = selves.iter().position(|it| it.slots.contains(slot)).unwrap_or(node);
            return Err(Violation::TwoOwners { slot, nodes: [rival, node] });
        }
        owned = owned.union(&member.slots);
    }
    let unhealed = |why: String| Err(Violation::Unhealed(why));
    if let Some(slot) = SlotSet::FULL.without(&owned).iter().next() {
        return unhealed(format!("slot {slot} has no owner"));
    }
    for (node, view) in views.iter().enumerate() {
        if let Some(trouble) = &view.trouble {
            return unhealed(format!("node {node} {trouble}"));
        }
        if let Some(other) = (0..views.len()).find(|&it| view.members[it] != selves[it]) {
            return unhealed(format!("node {node} is wrong about node {other}"));
        }
    }
    let mut found = Vec::new();
    for shard in 0..shards {
        let nodes = (shard..views.len()).step_by(shards);
        let (masters, replicas): (Vec<_>, Vec<_>) =
            nodes.partition(|&it| selves[it].master.is_none());
        match masters[..] {
            [master] if replicas.iter().all(|&it| selves[it].master == Some(master)) => {
                found.push(Shard { master, replicas, slots: selves[master].slots.clone() });
            }
            _ => return unhealed(format!("the nodes of shard {shard} do not follow one master")),
        }
    }
    Ok(found)
}

/// Fails if anything happened between two healthy states that only a faulty node should cause.
pub fn check_calm(before: &[View], after: &[View]) -> Result<(), Violation> {
    let mut changes = before.iter().zip(after).enumerate().map(|(node, (before, after))| {
        if before.alarms.failures != after.alarms.failures {
            Some("a node was marked FAIL")
        } else if before.alarms.elections != after.alarms.elections {
            Some("a replica asked for votes")
        } else {
            (before.members[node].master != after.members[node].master).then_some("a role changed")
        }
    });
    changes.find_map(|change| change).map_or(Ok(()), |change| Err(Violation::FalseAlarm(change)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEALTHY: &str = "a :0@0 master - 0 0 1 connected 0-99 101\n\
                           b :0@0 master - 0 0 2 connected 100 102-16383\n\
                           c :0@0 slave a 0 0 1 connected\n\
                           cluster_state:ok\nmaster_link_status:up";

    /// Two shards, in which these nodes' accounts have one text in place of another.
    fn views(nodes: &[usize], from: &str, to: &str) -> Vec<View> {
        let view = |node| {
            let text = HEALTHY.replace(from, if nodes.contains(&node) { to } else { from });
            let (nodes, info) = text.split_at(text.find("cluster_state").unwrap());
            View::parse(nodes, info, &["a", "b", "c"].map(String::from), false).unwrap()
        };
        (0..3).map(view).collect()
    }

    #[test]
    fn a_healthy_cluster_yields_its_shards() {
        let shards = diagnose(&views(&[], "", ""), 2).unwrap();
        let summary = shards.iter().map(|it| (it.master, it.replicas.clone(), it.slots.len()));
        assert_eq!(Vec::from_iter(summary), [(0, vec![2], 101), (1, vec![], 16283)]);
    }

    #[test]
    fn each_way_not_to_heal_is_named() {
        let all = &[0, 1, 2][..];
        for (nodes, from, to, complaint) in [
            (&[0][..], "0-99", "0-100", "nodes 0 and 1 both go on owning slot 100"),
            (all, " 101", "", "slot 101 has no owner"),
            (&[2], " 101", "", "node 2 is wrong about node 0"),
            (&[1], "slave", "slave,fail?", "node 1 awaits node 2"),
            (&[1], "a 0", "a 17", "node 1 awaits node 2"),
            (&[0], " 101", " 101 [7-<-b]", "node 0 has the open slot [7-<-b]"),
            (&[1], ":ok", ":fail", "node 1 says that the cluster is down"),
            (&[2], ":up", ":down", "node 2 has no link to its master"),
            (all, "slave a", "master -", "shard 0 do not follow one master"),
            (all, "slave a", "slave b", "shard 0 do not follow one master"),
        ] {
            let violation = diagnose(&views(nodes, from, to), 2).unwrap_err().to_string();
            assert!(violation.contains(complaint), "{violation}");
        }
    }

    #[test]
    fn any_sign_of_a_failover_breaks_the_calm() {
        let before = views(&[], "", "");
        assert_eq!(check_calm(&before, &before), Ok(()));
        for (from, to, sign) in [
            (":ok", ":ok\ncluster_stats_messages_fail_sent:2", "a node was marked FAIL"),
            (":ok", ":ok\ncluster_stats_messages_auth-req_sent:2", "a replica asked for votes"),
            ("slave a", "master -", "a role changed"),
        ] {
            let after = views(&[2], from, to);
            assert_eq!(check_calm(&before, &after), Err(Violation::FalseAlarm(sign)));
        }
    }
}
