use serde_json::{Value, json};

use crate::tree::{Tree, assert_has};

fn plan(tree: &Tree, profile: &str) -> Value {
    serde_json::from_str(&tree.tune(&format!("plan --json --profile {profile}"), 0)).unwrap()
}

fn steering(nic: &Value) -> Value {
    nic["interrupts"]
        .as_array()
        .unwrap()
        .iter()
        .map(|irq| json!([irq["irq"], irq["cpu"]]))
        .collect()
}

#[test]
fn the_drawing_is_the_one_in_the_docs() {
    let drawing = Tree::new(2, 8, 2).with_nic(1, 4).tune("plan --workers 10", 0);
    assert_has(include_str!("../../../docs/tuning.md"), &[&drawing]);
}

#[test]
fn one_cpu_takes_a_few_lines() {
    let drawing = Tree::new(1, 1, 1).tune("plan", 0);
    assert_has(&drawing, &["1 socket, 1 NUMA node, 1 core, 1 CPU\n", "  CPU    0\n        w0\n"]);
    assert_has(&drawing, &["No NIC is visible"]);
}

#[test]
fn two_sockets_of_64_cores_show_every_worker_in_a_terminals_width() {
    let drawing = Tree::new(2, 64, 2).with_nic(1, 64).tune("plan", 0);
    let words: Vec<_> = drawing.split_whitespace().map(|word| word.trim_end_matches('*')).collect();
    assert!((0..254).all(|worker| words.contains(&&*format!("w{worker}"))), "{drawing}");
    let mut picture = drawing.lines().skip_while(|line| !line.is_empty());
    assert!(picture.all(|line| line.chars().count() <= 104), "{drawing}");
    assert!(drawing.lines().count() <= 64, "{drawing}");
}

#[test]
fn queues_go_to_the_kept_cpus_or_else_to_workers_near_the_nic() {
    let tree = Tree::new(2, 32, 1).with_nic(1, 3);
    let steered = |profile| steering(&plan(&tree, profile)["nics"][0]);
    assert_eq!(steered("throughput"), json!([[100, 34], [101, 35], [102, 36]]));
    assert_eq!(steered("latency"), json!([[100, 34], [101, 35], [102, 34]]));
    assert_eq!(steered("shared-host"), json!([[100, null], [101, null], [102, null]]));
}

#[test]
fn virtio_and_mellanox_queues_are_recognised() {
    let tree = Tree::new(1, 3, 1);
    let virtio = ["config", "input.0", "output.0", "input.1", "output.1"];
    tree.add_nic("ens3", "0000:00:03.0/virtio2", -1, 30, virtio.map(|n| format!("virtio2-{n}")));
    let mellanox = ["async0", "comp0", "comp1"].map(|n| format!("mlx5_{n}@pci:0000:3b:00.0"));
    tree.add_nic("ens4", "0000:3b:00.0", 0, 40, mellanox);
    let nics = &plan(&tree, "throughput")["nics"];
    assert_eq!(steering(&nics[0]), json!([[31, 0], [32, 0], [33, 1], [34, 1]]));
    assert_eq!(steering(&nics[1]), json!([[41, 2], [42, 0]]));
}

#[test]
fn bad_options_exit_with_2() {
    let tree = Tree::new(1, 2, 1);
    assert_has(&tree.tune("plan --worker-cpus 5", 2), &["CPU 5, which does not exist"]);
    assert_has(&tree.tune("check --worker-cpus 3-1", 2), &["runs backwards"]);
    assert_has(&Tree::empty().tune("apply", 2), &["holds neither sys nor proc"]);
}
