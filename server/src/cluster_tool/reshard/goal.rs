//! What `rebalance` and `drain` aim at, and the moves that get a cluster there.

use std::str::FromStr;

use slotwise_protocol::SlotSet;

use super::plan::{self, Move};
use crate::cluster_tool::Error;
use crate::cluster_tool::survey::{Node, Survey};

/// Weights count in thousandths.
const DEFAULT_WEIGHT: u64 = 1000;

pub enum Goal<'a> {
    Balance(&'a [Weight]),
    /// Empties the survey's entry, into the masters named or else into all that have slots.
    Drain(&'a [String]),
}

#[derive(Clone)]
pub struct Weight {
    node: String,
    thousandths: u64,
}

impl Goal<'_> {
    /// Plans for the cluster as it will be once the moves `under_way` have ended.
    pub fn moves<'a>(
        &self,
        survey: &'a Survey,
        under_way: &[Move<&Node>],
    ) -> Result<Vec<Move<&'a Node>>, Error> {
        let masters = Vec::from_iter(survey.live_masters());
        let holdings = Vec::from_iter(masters.iter().map(|master| {
            under_way.iter().fold(master.member.slots(), |held, Move { to, slots, .. }| {
                if to.id() == master.id() { held.union(slots) } else { held.without(slots) }
            })
        }));
        let counts = Vec::from_iter(holdings.iter().map(SlotSet::len));
        let quotas = match self {
            Self::Balance(weights) => {
                plan::weighted_quotas(&counts, &weigh(survey, &masters, weights)?)
            }
            Self::Drain(receivers) => drain(survey, &masters, &counts, receivers)?,
        };
        let named =
            |Move { from, to, slots }: Move| Move { from: masters[from], to: masters[to], slots };
        Ok(plan::moves(&holdings, &quotas).into_iter().map(named).collect())
    }
}

fn weigh(survey: &Survey, masters: &[&Node], given: &[Weight]) -> Result<Vec<u64>, Error> {
    let mut weights = vec![None; masters.len()];
    for Weight { node, thousandths } in given {
        let node = survey.find(node)?;
        match place_of(node, masters) {
            Ok(at) if weights[at].replace(*thousandths).is_none() => {}
            Ok(_) => return Err(Error::Usage(format!("{node} has two weights; give it one"))),
            // An earlier run has emptied it, and so made it a replica.
            Err(_) if *thousandths == 0 => {}
            Err(error) => return Err(error),
        }
    }
    if weights.iter().all(|weight| *weight == Some(0)) {
        return Err(Error::Usage("every master has weight 0; the slots must go somewhere".into()));
    }
    Ok(weights.into_iter().map(|weight| weight.unwrap_or(DEFAULT_WEIGHT)).collect())
}

fn drain(
    survey: &Survey,
    masters: &[&Node],
    counts: &[usize],
    named: &[String],
) -> Result<Vec<usize>, Error> {
    let named = named.iter().map(|name| place_of(survey.find(name)?, masters));
    let mut receivers = named.collect::<Result<Vec<_>, _>>()?;
    let (node, nothing_to_do) = (survey.entry(), counts.to_vec());
    let Ok(drained) = place_of(node, masters) else { return Ok(nothing_to_do) };
    if receivers.contains(&drained) {
        return Err(Error::Usage(format!("{node} is the node to drain; leave it out of --to")));
    }
    if receivers.is_empty() {
        receivers.extend((0..masters.len()).filter(|&at| at != drained && counts[at] > 0));
    }
    if receivers.is_empty() {
        return Err(Error::refused(format!(
            "{node} is the only master with slots; have another join, and name it with --to"
        )));
    }
    Ok(plan::drained_quotas(counts, drained, &receivers))
}

fn place_of(node: &Node, masters: &[&Node]) -> Result<usize, Error> {
    masters.iter().position(|master| master.id() == node.id()).ok_or_else(|| {
        Error::Usage(format!("{node} is a replica or does not answer; name a live master"))
    })
}

impl FromStr for Weight {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (node, weight) = text.rsplit_once('=').ok_or("write NODE=WEIGHT")?;
        let weight =
            weight.parse::<f64>().ok().filter(|it| *it == 0.0 || (1e-3..=1e6).contains(it));
        let weight = weight.ok_or("a weight is 0, or a number from 0.001 to 1000000")?;
        Ok(Self { node: node.into(), thousandths: (weight * 1000.0).round() as u64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLUSTER: [&str; 4] = ["a 1 - 0-8191", "b 2 - 8192-16383", "c 3 -", "d 4 a"];

    fn planned(goal: &Goal, under_way: &[Move<&Node>]) -> Result<Vec<String>, Error> {
        let spell = |it: &Move<&Node>| format!("{}{}{}", it.from.id(), it.to.id(), it.slots.len());
        Ok(goal.moves(&Survey::sketch(&CLUSTER), under_way)?.iter().map(spell).collect())
    }

    fn weighted(weights: &[&str]) -> Result<Vec<String>, Error> {
        let weights = Vec::from_iter(weights.iter().map(|it| it.parse().unwrap()));
        planned(&Goal::Balance(&weights), &[])
    }

    #[test]
    fn an_empty_master_takes_part_in_a_rebalance_but_in_a_drain_only_if_named() {
        assert_eq!(weighted(&["10.0.0.3:7002=2"]).unwrap(), ["ac4096", "bc4096"]);
        assert_eq!(weighted(&["10.0.0.3:7002=0", "10.0.0.4:7003=0"]).unwrap(), [""; 0]);
        assert_eq!(planned(&Goal::Drain(&[]), &[]).unwrap(), ["ab8192"]);
        assert_eq!(planned(&Goal::Drain(&["10.0.0.3:7002".into()]), &[]).unwrap(), ["ac8192"]);
    }

    #[test]
    fn slots_that_are_under_way_count_as_arrived() {
        let survey = Survey::sketch(&CLUSTER);
        let [from, to] = ["b", "a"].map(|id| survey.node(id).unwrap());
        let under_way = Move { from, to, slots: from.member.slots().iter().take(8).collect() };
        assert_eq!(planned(&Goal::Drain(&[]), &[under_way]).unwrap(), ["ab8200"]);
    }

    #[test]
    fn senseless_weights_and_receivers_are_refused() {
        for text in ["a", "a=", "a=-1", "a=NaN", "a=inf", "a=0.0001"] {
            assert!(text.parse::<Weight>().is_err(), "{text}");
        }
        for weights in [
            &["10.0.0.9:7000=1"][..],
            &["10.0.0.4:7003=1"],
            &["10.0.0.1:7000=1", "10.0.0.1:7000=2"],
            &["10.0.0.1:7000=0", "10.0.0.2:7001=0", "10.0.0.3:7002=0"],
        ] {
            assert!(matches!(weighted(weights), Err(Error::Usage(_))), "{weights:?}");
        }
        assert!(planned(&Goal::Drain(&["10.0.0.1:7000".into()]), &[]).is_err());
    }
}
