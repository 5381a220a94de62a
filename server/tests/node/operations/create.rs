use super::{
    REFUSED, USAGE, addresses, assert_says, await_problems, fails, fresh, shape, succeeds,
};
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Cluster, eventually};

#[test]
fn each_replica_is_put_on_another_host_than_its_master() {
    let hosts = [2, 2, 3, 3, 4, 4].map(|it| format!("127.0.0.{it}"));
    let nodes = hosts.each_ref().map(|host| {
        let node = fresh(Slotwise).set("bind", format!("{host} 127.0.0.1"));
        node.set("cluster-announce-ip", host).start()
    });
    let names = nodes.iter().zip(&hosts).map(|(node, host)| format!("{host}:{}", node.port()));
    let create = format!("create {}", Vec::from_iter(names).join(" "));

    let before = shape(&nodes);
    assert_says(&succeeds(&format!("{create} --dry-run")), &["5461-10922", "nothing was changed"]);
    assert_eq!(shape(&nodes), before);

    assert!(!succeeds(&create).contains("Warning"));
    assert!(nodes.iter().all(|node| node.cluster_info("cluster_state") == "ok"));
    for replica in [1, 3, 5] {
        let master = nodes[replica].info("master_host");
        assert!(hosts.contains(&master) && master != hosts[replica], "{master:?}");
    }
    let (exit, report) = await_problems(&nodes[0].address(), &[]);
    assert_eq!((exit, &report["health"]), (0, &"ok".into()));

    nodes[0].ok("SET b kept");
    assert_says(&succeeds(&create), &["already form a cluster of 3 masters"]);
    fails(&format!("{create} --replicas 2"), REFUSED, &["already has other slots or another role"]);
    assert_eq!(nodes[0].call("GET b"), "kept");
}

#[test]
fn a_half_formed_cluster_of_any_servers_is_finished() {
    let nodes = [Redis, Slotwise, Slotwise, Valkey].map(|kind| Cluster::node(kind).start());
    nodes[0].ok("CLUSTER ADDSLOTSRANGE 0 8191");
    nodes[0].ok("CLUSTER SET-CONFIG-EPOCH 1");
    nodes[2].ok(&format!("CLUSTER MEET 127.0.0.1 {}", nodes[0].port()));
    let replicate = format!("CLUSTER REPLICATE {}", nodes[0].id());
    eventually("the replica knows its master", || nodes[2].call(&replicate) == "OK");

    let output = succeeds(&format!("create {}", addresses(&nodes)));
    assert_says(&output, &["2 replicas on the same host", "fewer than three masters", "is ready"]);
    let master = |at: usize| (Some(nodes[at].id()), vec![], 4);
    let slots = |range: &str| (None, vec![range.to_owned()], 4);
    assert_eq!(shape(&nodes), [slots("0-8191"), slots("8192-16383"), master(0), master(1)]);
}

#[test]
fn a_meeting_that_only_one_side_remembers_is_held_again() {
    let nodes = [Redis, Slotwise].map(|kind| fresh(kind).start());
    nodes[0].ok(&format!("CLUSTER MEET 127.0.0.1 {}", nodes[1].port()));
    eventually("the second knows the first", || nodes[1].view_of(&nodes[0].id()).is_some());
    let forget = format!("CLUSTER FORGET {}", nodes[1].id());
    eventually("the first forgets the second", || nodes[0].call(&forget) == "OK");
    succeeds(&format!("create {} --replicas 0", addresses(&nodes)));
    assert!(nodes[0].view_of(&nodes[1].id()).is_some());
}

#[test]
fn nodes_that_are_in_use_are_refused_and_left_alone() {
    let nodes = [(); 4].map(|()| fresh(Slotwise).start());
    nodes[0].ok("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually("the node serves", || nodes[0].call("SET key kept") == "OK");
    nodes[2].ok(&format!("CLUSTER MEET 127.0.0.1 {}", nodes[3].port()));
    eventually("they have met", || nodes[2].view_of(&nodes[3].id()).is_some());

    let (before, three) = (shape(&nodes[..3]), addresses(&nodes[..3]));
    fails(&format!("create {three} --replicas 0"), REFUSED, &["holds 1 key", "in another cluster"]);
    fails(&format!("create {three}"), USAGE, &["name a multiple of 2 nodes"]);
    let twice = format!("create {} localhost:{}", nodes[1].address(), nodes[1].port());
    fails(&twice, USAGE, &["name each node once"]);
    assert_eq!(shape(&nodes[..3]), before);
}
