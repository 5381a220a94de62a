use super::dataset::{self, tag_of};
use super::{FAILURE, REFUSED, USAGE, assert_says, await_problems};
use super::{fails, fresh, interrupt, shape, succeeds, tool};
use crate::replication::counting::CountingWriter;
use crate::replication::steps::{STALL, slot_of};
use crate::support::Kind::{self, Redis, Slotwise, Valkey};
use crate::support::{Cluster, Process, Server, eventually};

/// A master with the slots from 0 to 99 and one with all others, so that a drain is soon done.
fn lopsided(small: Kind, large: Kind) -> Cluster {
    let cluster = Cluster::of(&[small, large]).set("cluster-node-timeout", 15_000).start_unformed();
    for (node, (epoch, slots)) in cluster.nodes.iter().zip([(1, "0 99"), (2, "100 16383")]) {
        node.ok(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"));
        node.ok(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
    }
    cluster.nodes[0].ok(&format!("CLUSTER MEET 127.0.0.1 {}", cluster.nodes[1].port()));
    cluster.wait_until_healthy();
    cluster
}

fn join(cluster: &mut Cluster, node: Server) {
    cluster.nodes.iter().for_each(|it| node.ok(&format!("CLUSTER MEET 127.0.0.1 {}", it.port())));
    cluster.nodes.push(node);
    cluster.wait_until_healthy();
}

fn counters(slots: impl IntoIterator<Item = usize>) -> impl Iterator<Item = String> {
    slots.into_iter().map(|slot| format!("count{}", tag_of(slot)))
}

fn slots(node: &Server) -> Vec<String> {
    node.view_of(&node.id()).unwrap().slots
}

#[test]
fn a_drain_moves_every_type_between_servers_under_writes() {
    for (from, to) in [(Redis, Slotwise), (Valkey, Slotwise), (Slotwise, Valkey), (Slotwise, Redis)]
    {
        let (cluster, tag) = (lopsided(from, to), tag_of(70));
        let [source, target] = &cluster.nodes[..] else { unreachable!() };
        dataset::fill(source, &tag);
        let crowded = tag_of(3);
        let crowd = (0..250).map(|n| format!("SET {crowded}{n} {n}"));
        assert!(source.client().pipeline(crowd).iter().all(|reply| *reply == "OK"));
        let (contents, before) = (dataset::contents(source, &tag), shape(&cluster.nodes));
        let writer = CountingWriter::start(target, counters([0, 3, 99]));

        let drain = format!("drain {}", source.address());
        assert_says(&succeeds(&format!("{drain} --dry-run")), &["100    270   classic  0-99"]);
        assert_eq!(shape(&cluster.nodes), before);
        assert_says(&succeeds(&drain), &["has no slots", "del-node"]);
        writer.finish();
        assert_eq!((slots(target), target.call("DBSIZE").integer()), (vec!["0-16383".into()], 270));
        assert!(dataset::contents(target, &tag) == contents, "{from:?} to {to:?}");
        assert_eq!(target.call("FCALL answer 0"), 42);
        assert_says(&succeeds(&drain), &["has no slots"]);
    }
}

#[test]
fn slots_move_atomically_between_slotwise_nodes_and_classically_from_redis() {
    let mut cluster = Cluster::of(&[Slotwise, Redis]).start().steady();
    join(&mut cluster, fresh(Slotwise).start());
    let [first, redis, newcomer] = &cluster.nodes[..] else { unreachable!() };
    let tag = tag_of(8000);
    dataset::fill(first, &tag);
    let contents = dataset::contents(first, &tag);
    let writer = CountingWriter::start_without_asking(first, counters([0, 4200, 8191]));

    let weights = format!("--weight {}=1.99", redis.address());
    let output = succeeds(&format!("rebalance {} {weights}", first.address()));
    assert_says(&output, &["atomic   4106-8191", "classic  8192-8211"]);
    assert!(dataset::contents(newcomer, &tag) == contents);
    assert_eq!(newcomer.call("FCALL answer 0"), 42);

    let output = succeeds(&format!("drain {} --to {}", first.address(), newcomer.id()));
    assert_says(&output, &["atomic", &format!("is a replica of {}", newcomer.address())]);
    writer.finish();
    assert_eq!(slots(newcomer), ["0-8211"]);
}

#[test]
fn an_atomic_move_outlives_the_command_and_one_that_is_cancelled_is_made_again() {
    let cluster = lopsided(Slotwise, Slotwise);
    let [source, target] = &cluster.nodes[..] else { unreachable!() };
    let (drain, tag) = (format!("drain {}", source.address()), tag_of(0));
    let tag = tag.trim_matches(['{', '}']);
    source.add_large_strings(tag, 3);
    source.ok(&format!("CONFIG SET rdb-key-save-delay {STALL}"));
    let start_stalled = || {
        eventually("the target has no copies", || target.keys_in_slot_of(tag) == 0);
        let command = Process::spawn(&mut tool(&drain));
        eventually("the move has begun", || target.keys_in_slot_of(tag) > 0);
        command
    };

    let mut cancelled = start_stalled();
    source.ok("CLUSTER CANCELSLOTMIGRATIONS");
    assert_eq!(cancelled.wait().code(), Some(FAILURE));
    assert_says(&cancelled.stderr(), &["ended as cancelled", "no key is lost"]);

    start_stalled().kill();
    await_problems(
        &source.address(),
        &["migration-running", "imbalance", "no-replica", "one-host"],
    );
    let mut next = Process::spawn(&mut tool(&drain));
    eventually("it waits", || next.stdout().contains("wait for the atomic move of slots 0-99"));
    source.ok("CONFIG SET rdb-key-save-delay 0");
    // It is too late if the job has gone on by now.
    source.call("CLUSTER CANCELSLOTMIGRATIONS");
    assert!(next.wait().success());
    assert_eq!((slots(target), target.call("DBSIZE").integer()), (vec!["0-16383".into()], 3));
}

#[test]
fn a_rebalance_that_is_killed_is_finished_by_the_next() {
    let mut cluster = Cluster::of(&[Slotwise, Slotwise]).start().steady();
    join(&mut cluster, fresh(Slotwise).start());
    let writer = CountingWriter::start(&cluster.nodes[0], counters([0, 8130, 8191, 8192, 8250]));
    let (entry, newcomer) = (cluster.nodes[0].address(), cluster.nodes[2].id());
    let rebalance = format!("rebalance {entry} --weight {}=0.016 --classic", &newcomer[..8]);
    interrupt(&rebalance, "Moving");
    succeeds(&rebalance);
    writer.finish();
    let expected = ["0-8126", "8257-16383", "8127-8256"].map(|range| vec![range.to_owned()]);
    assert_eq!(Vec::from_iter(cluster.nodes.iter().map(slots)), expected);
    assert_eq!(cluster.nodes[2].call("DBSIZE"), 4);
    assert_eq!(succeeds(&rebalance), "The cluster is balanced.\n");
    fails(&format!("rebalance {entry} --weight ffffffffff=1"), USAGE, &["not the address or ID"]);
}

#[test]
fn slots_that_were_left_open_at_any_step_are_finished() {
    let cluster = lopsided(Slotwise, Redis);
    let [source, target] = &cluster.nodes[..] else { unreachable!() };
    let keys = [0, 1, 2, 3].map(|slot| ["a", "b"].map(|name| tag_of(slot) + name));
    keys.iter().for_each(|[a, b]| source.ok(&format!("MSET {a} 1 {b} 2")));
    let migrate = |key: &str, option| {
        source.ok(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000 {option}", target.port()));
    };
    target.ok(&format!("CLUSTER SETSLOT 0 IMPORTING {}", source.id()));
    keys[1..].iter().for_each(|[key, _]| cluster.open_slot(slot_of(key), 0, 1));
    migrate(&keys[1][0], "REPLACE");
    // As after a timeout: the target's copy is older than the source's.
    source.ok(&format!("SET {} stale", keys[2][0]));
    migrate(&keys[2][0], "COPY");
    source.ok(&format!("SET {} 1", keys[2][0]));
    keys[3].iter().for_each(|key| migrate(key, "REPLACE"));
    target.ok(&format!("CLUSTER SETSLOT 3 NODE {}", target.id()));

    let rebalance = format!("rebalance {0} --weight {0}=0.005", source.address());
    assert_says(
        &succeeds(&format!("{rebalance} --dry-run")),
        &["finish the open move of slots 0-2"],
    );
    assert_eq!(source.call("DBSIZE"), 5);
    succeeds(&rebalance);
    for [a, b] in &keys {
        assert_eq!(target.call(&format!("MGET {a} {b}")).texts(), ["1", "2"]);
    }
    await_problems(&source.address(), &["imbalance", "no-replica", "one-host"]);
}

#[test]
fn a_move_that_could_not_work_is_refused_before_it_begins() {
    let mut cluster = lopsided(Valkey, Redis);
    join(&mut cluster, fresh(Slotwise).set("maxmemory", "1mb").start());
    let (source, key, before) = (&cluster.nodes[0], tag_of(0), shape(&cluster.nodes));
    let drain = format!("drain {}", source.address());
    assert_eq!(source.call(&format!("SETRANGE {key}large 3000000 x")), 3_000_001);
    fails(&drain, REFUSED, &["cannot read the keys that Valkey"]);

    source.call(&format!("HSETEX {key} EX 100000 FIELDS 1 field value"));
    let reasons = ["expiring hash fields", "limited to 1.00M"];
    fails(&format!("{drain} --to {}", cluster.nodes[2].address()), REFUSED, &reasons);
    assert_eq!(shape(&cluster.nodes), before);

    cluster.nodes[1].kill();
    fails(&drain, REFUSED, &["cannot be reached"]);
    assert_eq!(slots(&cluster.nodes[0]), ["0-99"]);
}
