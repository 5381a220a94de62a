//! Which new nodes go to which shard, and which of them takes it over.

use crate::cluster_tool::Error;
use crate::cluster_tool::console::{count, list};
use crate::cluster_tool::placement;
use crate::cluster_tool::survey::{Answer, Node, Survey};

pub struct Adoption<'a> {
    /// The shard's master at present.
    pub master: &'a Node,
    /// The new node that is to replace it, unless a Slotwise node has already.
    pub heir: Option<&'a Answer>,
    /// The new nodes that are to be replicas of the Slotwise master.
    pub followers: Vec<&'a Answer>,
}

/// Plans for the shards of the masters that are `chosen`. A new node that an earlier run has put
/// in a shard stays there.
pub fn plan<'a>(
    survey: &'a Survey,
    chosen: &[&'a Node],
    newcomers: &'a [Answer],
) -> Result<Vec<Adoption<'a>>, Error> {
    let has_newcomer = |master: &Node| newcomers.iter().any(|it| leader_of(it) == master.id());
    let mut masters = chosen.to_vec();
    masters.retain(|master| !master.is_slotwise() || has_newcomer(master));
    if masters.is_empty() {
        return Err(Error::refused(format!(
            "Slotwise already leads {}; to add replicas, use CLUSTER MEET and CLUSTER REPLICATE",
            list(chosen)
        )));
    }
    if newcomers.len() < masters.len() {
        return Err(Error::Usage(format!(
            "{} cannot take over {}; name at least one for each, or choose shards with --shard",
            count(newcomers.len(), "new node"),
            count(masters.len(), "shard"),
        )));
    }
    let homes = homes(survey, &masters, newcomers)?;
    let hosts = Vec::from_iter(newcomers.iter().map(|node| &*node.address.host));
    let groups = placement::arrange(&hosts, masters.len()).into_iter();
    let groups = Vec::from_iter(groups.map(|it| [vec![it.master], it.replicas].concat()));
    let shards = match_groups(&groups, &homes, |group, shard| {
        hosts[group[0]] == masters[shard].address.host
    });

    let mut members = vec![Vec::new(); masters.len()];
    for (group, shard) in groups.iter().zip(shards) {
        group.iter().for_each(|&node| members[homes[node].unwrap_or(shard)].push(node));
    }
    while level(&mut members, &homes, &hosts) {}
    let members = members.iter().map(|shard| shard.iter().map(|&node| &newcomers[node]).collect());
    masters.into_iter().zip(members).map(|(master, members)| adoption(master, members)).collect()
}

fn leader_of(node: &Answer) -> &str {
    node.myself.master.as_ref().unwrap_or(&node.myself.id)
}

/// For each new node, the shard that it is in already.
fn homes(
    survey: &Survey,
    masters: &[&Node],
    newcomers: &[Answer],
) -> Result<Vec<Option<usize>>, Error> {
    let home = |node: &Answer| match masters.iter().position(|it| it.id() == leader_of(node)) {
        None if survey.node(leader_of(node)).is_some_and(Node::has_slots) => {
            let address = &node.address;
            Err(Error::Usage(format!("{address} is in a shard that --shard omits; leave it out")))
        }
        home => Ok(home),
    };
    newcomers.iter().map(home).collect()
}

/// Gives each group a shard: that of its members if they have one, and otherwise one with which it
/// does not clash, where that can be had.
fn match_groups(
    groups: &[Vec<usize>],
    homes: &[Option<usize>],
    clashes: impl Fn(&[usize], usize) -> bool,
) -> Vec<usize> {
    let cost = |group: usize, shard| {
        let away = groups[group].iter().filter(|&&node| homes[node].is_some_and(|it| it != shard));
        // A member that is elsewhere outweighs the clashes of both groups of an exchange.
        away.count() * 3 + usize::from(clashes(&groups[group], shard))
    };
    let mut shards = Vec::from_iter(0..groups.len());
    let mut has_helped = true;
    while std::mem::take(&mut has_helped) {
        for (a, b) in (0..groups.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            if cost(a, shards[b]) + cost(b, shards[a]) < cost(a, shards[a]) + cost(b, shards[b]) {
                shards.swap(a, b);
                has_helped = true;
            }
        }
    }
    shards
}

/// Moves a node that has no home to the smallest shard, if that evens them out, and returns whether
/// it did. Homes that were given with other arguments, as in a trial, cut across the groups.
fn level(members: &mut [Vec<usize>], homes: &[Option<usize>], hosts: &[&str]) -> bool {
    let smallest =
        (0..members.len()).min_by_key(|&at| members[at].len()).expect("there is a shard");
    let larger = (0..members.len()).filter(|&at| members[at].len() > members[smallest].len() + 1);
    let spare = larger.flat_map(|shard| members[shard].iter().map(move |&node| (shard, node)));
    let is_apart = |node: usize| members[smallest].iter().all(|&it| hosts[it] != hosts[node]);
    let spare = spare.filter(|&(_, node)| homes[node].is_none());
    let Some((shard, node)) = spare.max_by_key(|&(_, node)| is_apart(node)) else { return false };
    members[shard].retain(|&it| it != node);
    members[smallest].push(node);
    true
}

fn adoption<'a>(master: &'a Node, mut members: Vec<&'a Answer>) -> Result<Adoption<'a>, Error> {
    if members.is_empty() {
        return Err(Error::refused(format!(
            "no new node is left for the shard of {master}; give the nodes of the earlier run in \
             their order, or adopt this shard by itself with --shard"
        )));
    }
    members.retain(|node| node.myself.id != master.id());
    let heir = (!master.is_slotwise()).then(|| members.remove(0));
    Ok(Adoption { master, heir, followers: members })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Nodes from `p` on are the new ones. Each shard is its master, its heir or `-`, and followers.
    fn planned(lines: &[&str]) -> Result<Vec<String>, Error> {
        let mut survey = Survey::sketch(lines);
        let ids = lines.iter().map(|line| &line[..1]).filter(|id| *id >= "p");
        let newcomers = Vec::from_iter(ids.map(|id| {
            survey.answer_mut(id).tell("slotwise_version:1");
            survey.answer_mut(id).clone()
        }));
        let spell = |it: &Adoption| {
            let followers = String::from_iter(it.followers.iter().map(|it| &*it.myself.id));
            format!("{}{}{followers}", it.master.id(), it.heir.map_or("-", |it| &it.myself.id))
        };
        Ok(plan(&survey, &Vec::from_iter(survey.owners()), &newcomers)?.iter().map(spell).collect())
    }

    #[test]
    fn an_heir_shares_no_host_with_its_old_master_or_its_follower() {
        let lines = ["a 1 - 0", "b 2 - 1", "p 1 -", "q 1 -", "r 2 -", "s 2 -"];
        assert_eq!(planned(&lines).unwrap(), ["arq", "bps"]);
    }

    #[test]
    fn a_second_run_goes_on_where_the_first_stopped() {
        let replicating = ["a 1 - 0", "b 2 - 1", "p 1 a", "q 1 -", "r 2 -", "s 2 -"];
        assert_eq!(planned(&replicating).unwrap(), ["aps", "brq"]);
        let promoted = ["a 1 r", "b 2 - 1", "p 1 -", "q 1 -", "r 2 - 0", "s 2 -"];
        assert_eq!(planned(&promoted).unwrap(), ["r-q", "bps"]);
    }

    #[test]
    fn the_nodes_of_a_trial_leave_the_others_to_the_other_shards() {
        let trial = ["a 1 p", "b 2 - 1", "c 3 - 2", "p 4 - 0", "q 5 p", "r 6 -", "s 7 -"];
        let sizes =
            |lines: &[&str]| Vec::from_iter(planned(lines).unwrap().iter().map(String::len));
        assert_eq!(sizes(&trial), [3, 2, 2]);
        assert_eq!(sizes(&[&trial[..], &["t 8 -", "u 9 -"]].concat()), [3, 3, 3]);
    }

    #[test]
    fn every_shard_needs_a_new_node() {
        assert!(matches!(planned(&["a 1 - 0", "b 2 - 1", "p 3 -"]), Err(Error::Usage(_))));
        let both_in_one = ["a 1 - 0", "b 2 - 1", "p 3 a", "q 4 a"];
        assert!(matches!(planned(&both_in_one), Err(Error::Refused(_))));
    }
}
