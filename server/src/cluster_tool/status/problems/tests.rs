use slotwise_protocol::SlotSet;

use super::Severity::{Critical, Note, Warning};
use super::*;
use crate::cluster_tool::network::Fault;
use crate::cluster_tool::survey::{Job, Member};

const NOW: UnixMillis = UnixMillis(10_000_000);
const HEALTHY: [&str; 6] =
    ["a 1 - 0-5460", "b 2 - 5461-10922", "c 3 - 10923-16383", "d 2 a", "e 3 b", "f 1 c"];

fn found(survey: &Survey) -> Vec<(Severity, &'static str)> {
    diagnose(survey, NOW).iter().map(|problem| (problem.severity, problem.kind)).collect()
}

fn after(change: impl FnOnce(&mut Survey)) -> Vec<(Severity, &'static str)> {
    let mut survey = Survey::sketch(&HEALTHY);
    change(&mut survey);
    found(&survey)
}

/// The healthy cluster, with these lines in place of those with their IDs, or added.
fn with(lines: &[&str]) -> Vec<(Severity, &'static str)> {
    let kept = HEALTHY.into_iter().filter(|old| !lines.iter().any(|new| new[..1] == old[..1]));
    found(&Survey::sketch(&Vec::from_iter(kept.chain(lines.iter().copied()))))
}

fn hearsay(survey: &mut Survey, holder: &str, line: &str) {
    let member = Member::parse(line).unwrap();
    survey.answer_mut(holder).peers.insert(member.id.clone(), member);
}

#[test]
fn a_healthy_cluster_has_no_problem() {
    assert_eq!(after(|_| {}), []);
}

#[test]
fn a_missing_master_is_graver_than_a_missing_replica() {
    let silence = |id| move |it: &mut Survey| it.node_mut(id).answer = Err(Fault::Silent);
    assert_eq!(after(silence("b")), [(Critical, "unreachable")]);
    assert_eq!(after(silence("e")), [(Warning, "unreachable"), (Warning, "no-replica")]);

    let mut survey = Survey::sketch(&HEALTHY);
    silence("b")(&mut survey);
    hearsay(&mut survey, "a", "b :0@0 master,fail - 0 0 1 disconnected 5461-10922");
    survey.answer_mut("a").is_up = false;
    assert_eq!(found(&survey), [(Critical, "cluster-down"), (Critical, "failed")]);
    assert!(
        diagnose(&survey, NOW)[1].remedy.contains("-h 10.0.0.3 -p 7004 CLUSTER FAILOVER FORCE")
    );
}

#[test]
fn views_that_differ_are_found() {
    let told = |line| after(|survey| hearsay(survey, "a", line));
    assert_eq!(told("e :0@0 slave,fail? b 0 0 1 connected"), [(Warning, "suspected")]);
    assert_eq!(told("e :0@0 slave c 0 0 1 connected"), [(Warning, "disagreement")]);
    assert_eq!(after(|it| _ = it.answer_mut("a").peers.remove("e")), [(Warning, "disagreement")]);
}

#[test]
fn a_node_that_was_reset_is_one_problem_and_holds_no_change_up() {
    let mut survey = Survey::sketch(&[&HEALTHY[..], &["g 4 -"]].concat());
    survey.answer_mut("g").peers.clear();
    survey.answer_mut("g").is_up = false;
    assert_eq!(found(&survey), [(Warning, "node-reset")]);
    assert_eq!((survey.unsettled(), survey.live_masters().count()), (None, 3));
}

#[test]
fn faults_of_the_slot_map_are_found() {
    assert_eq!(with(&["a 1 - 1-5460"]), [(Critical, "uncovered-slots")]);
    assert_eq!(with(&["a 1 - 0-5461"]), [(Critical, "contested-slots")]);
    assert_eq!(with(&["a 1 - 0-5460 [7->-b]"]), [(Warning, "open-slots")]);
    assert_eq!(with(&["a 1 - 0-5000", "b 2 - 5001-10922"]), []);
    assert_eq!(with(&["a 1 - 0-4000", "b 2 - 4001-10922"]), [(Warning, "imbalance")]);
    assert_eq!(with(&["g 4 -"]), [(Warning, "imbalance")]);
}

#[test]
fn hosts_that_hold_too_much_are_found() {
    assert_eq!(with(&["d 1 a"]), [(Warning, "same-host")]);
    assert_eq!(with(&["g 1 a"]), [(Note, "same-host")]);
    assert_eq!(with(&["b 1 - 5461-10922"]), [(Warning, "no-majority")]);
}

#[test]
fn figures_past_their_bounds_are_found() {
    for (id, fields, expected) in [
        ("a", "maxmemory:100 used_memory:95 mem_not_counted_for_evict:6", None),
        (
            "a",
            "maxmemory:100 used_memory:90 maxmemory_policy:noeviction",
            Some((Warning, "memory")),
        ),
        (
            "a",
            "maxmemory:100 used_memory:100 maxmemory_policy:noeviction",
            Some((Critical, "memory")),
        ),
        ("a", "maxmemory:100 used_memory:100 maxmemory_policy:allkeys-lru", Some((Note, "memory"))),
        ("a", "total_system_memory:100 used_memory:95", Some((Warning, "memory"))),
        ("a", "aof_last_write_status:err", Some((Warning, "persistence"))),
        ("a", "db0:keys=10000,expires=0", Some((Note, "key-skew"))),
        ("a", "master_repl_offset:1000000", None),
        ("a", "master_repl_offset:99000000", Some((Warning, "replication-lag"))),
        ("d", "master_last_io_seconds_ago:31", Some((Warning, "replication-lag"))),
        ("d", "master_link_status:down", Some((Warning, "replication-broken"))),
        (
            "d",
            "master_link_status:down master_sync_in_progress:1",
            Some((Warning, "replica-syncing")),
        ),
    ] {
        assert_eq!(
            after(|it| it.answer_mut(id).tell(fields)),
            Vec::from_iter(expected),
            "{fields}"
        );
    }
}

#[test]
fn a_migration_is_told_while_it_runs_and_for_a_while_after_it_fails() {
    let listed = |states: &[&str], updated_at| {
        let job = |state: &&str| Job {
            name: String::new(),
            slots: SlotSet::FULL,
            target: "b".into(),
            state: (*state).into(),
            message: String::new(),
            updated_at,
        };
        after(|survey| survey.answer_mut("a").exports = Some(states.iter().map(job).collect()))
    };
    assert_eq!(listed(&["snapshotting", "failed"], 9_999), [(Note, "migration-running")]);
    assert_eq!(listed(&["failed"], 9_999), [(Warning, "migration-failed")]);
    assert_eq!(listed(&["success", "failed"], 9_999), []);
    assert_eq!(listed(&["failed"], 1), []);
}
