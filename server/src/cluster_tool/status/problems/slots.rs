//! Slots that have no owner or two, that are on the move, or that are shared unevenly.

use slotwise_protocol::{Slot, SlotSet, UnixMillis};

use super::Problem;
use super::Severity::{Critical, Note, Warning};
use crate::cluster_tool::console::ranges;
use crate::cluster_tool::survey::{Answer, Node, Survey};

/// How far a master may be from an even share of the slots.
const TOLERATED_PERCENT: usize = 10;
/// Below so many keys on a master, an uneven spread does no harm.
const FEWEST_KEYS_FOR_SKEW: usize = 10_000;
/// A node lists a failed migration for ever, but the operator may have given it up.
const FAILURE_IS_NEWS_SECONDS: i64 = 3600;

pub fn diagnose(survey: &Survey, now: UnixMillis) -> Vec<Problem> {
    let whole = [uncovered(survey), contested(survey), imbalance(survey), skew(survey)];
    let mut problems = Vec::from_iter(whole.into_iter().flatten());
    for (node, answer) in survey.answers() {
        let found = open(node).into_iter().chain(failed_migration(survey, node, answer, now));
        problems.extend(found.map(|problem| problem.about(node)));
    }
    problems.extend(survey.running_jobs().map(|(source, job)| {
        let (slots, target) = (ranges(&job.slots), survey.name_of(&job.target));
        let text = format!("Slots {slots} are moving from {source} to {target} ({})", job.state);
        let cancel = source.address.cli("CLUSTER CANCELSLOTMIGRATIONS");
        Note.problem("migration-running", text, format!("let it finish, or {cancel}")).about(source)
    }));
    problems
}

fn uncovered(survey: &Survey) -> Option<Problem> {
    let slots = survey.uncovered();
    let (first, last) = slots.ranges().next()?;
    let remedy = match survey.owners().find(|owner| owner.answer.is_ok()) {
        None if slots == SlotSet::FULL => "form a cluster with `slotwise cluster create`".into(),
        owner => format!(
            "bring back the master that had them, or give up their keys and assign each range: {}",
            owner
                .unwrap_or(survey.entry())
                .address
                .cli(&format!("CLUSTER ADDSLOTSRANGE {first} {last}"))
        ),
    };
    Some(Critical.problem(
        "uncovered-slots",
        format!("No master has slots {}", ranges(&slots)),
        remedy,
    ))
}

fn contested(survey: &Survey) -> Option<Problem> {
    let (mut claimed, mut contested) = (SlotSet::EMPTY, SlotSet::EMPTY);
    for slots in survey.answers().map(|(node, _)| node.member.slots()) {
        contested = contested.union(&claimed.intersection(&slots));
        claimed = claimed.union(&slots);
    }
    (!contested.is_empty()).then(|| {
        Critical.problem(
            "contested-slots",
            format!("More than one master claims slots {}", ranges(&contested)),
            "let the masters reach each other's bus ports; the newer claim wins, and the other \
             master drops its keys",
        )
    })
}

fn open(node: &Node) -> Option<Problem> {
    let slots = SlotSet::from_iter(node.member.open_slots.iter().map(|open| open.slot));
    (node.is_master() && !slots.is_empty()).then(|| {
        Warning.problem(
            "open-slots",
            format!("{node} is migrating or importing slots {}", ranges(&slots)),
            "unless a move is under way, run the `slotwise cluster rebalance` or `drain` that was \
             interrupted again; either finishes any open slot first",
        )
    })
}

fn failed_migration(
    survey: &Survey,
    node: &Node,
    answer: &Answer,
    now: UnixMillis,
) -> Option<Problem> {
    let latest = answer.exports.as_ref()?.first().filter(|job| job.state == "failed")?;
    let is_news = now.0 / 1000 - latest.updated_at < FAILURE_IS_NEWS_SECONDS;
    (is_news && latest.slots.intersects(&node.member.slots())).then(|| {
        let (slots, target) = (ranges(&latest.slots), survey.name_of(&latest.target));
        Warning.problem(
            "migration-failed",
            format!("Slots {slots} failed to move from {node} to {target}: {}", latest.message),
            "the source still has them; remove the cause, and start the move again",
        )
    })
}

fn imbalance(survey: &Survey) -> Option<Problem> {
    let masters = survey.owners().chain(survey.live_masters().filter(|it| !it.has_slots()));
    let shares = Vec::from_iter(masters.map(|node| (node.member.slot_count(), node)));
    let (fewest, poorest) = shares.iter().min_by_key(|(slots, _)| slots)?;
    let (most, richest) = shares.iter().max_by_key(|(slots, _)| slots)?;
    let even = Slot::COUNT / shares.len();
    let is_off = |slots: &usize| slots.abs_diff(even) > (even * TOLERATED_PERCENT / 100).max(1);
    (most - fewest > 1 && (is_off(fewest) || is_off(most))).then(|| {
        Warning.problem(
            "imbalance",
            format!("The masters have from {fewest} slots ({poorest}) to {most} ({richest})"),
            format!("unless that is meant, run slotwise cluster rebalance {}", survey.entry()),
        )
    })
}

/// A master whose slots hold over twice as many keys each as those of the others.
fn skew(survey: &Survey) -> Option<Problem> {
    let owners = || survey.answers().filter(|(node, _)| node.has_slots());
    let loads =
        Vec::from_iter(owners().map(|(node, it)| (node, it.keys(), node.member.slot_count())));
    let (all_keys, all_slots) =
        loads.iter().fold((0, 0), |sum, (_, keys, slots)| (sum.0 + keys, sum.1 + slots));
    let (node, keys, _) = loads.into_iter().find(|&(_, keys, slots)| {
        keys >= FEWEST_KEYS_FOR_SKEW && keys * (all_slots - slots) > 2 * (all_keys - keys) * slots
    })?;
    let text =
        format!("{node} holds {keys} of the {all_keys} keys, far more than its slots explain");
    let remedy =
        "look for a hash tag that many keys share, or rebalance with a lower --weight for it";
    Some(Note.problem("key-skew", text, remedy).about(node))
}
