use std::collections::BTreeSet;

use slotwise_tuning::profile::BUILT_IN;
use slotwise_tuning::{Layout, Pin, Profile, Request, Topology};

use crate::tree::{Tree, assert_has};

const ISOLATED: &str = "sys/devices/system/cpu/isolated";

/// Reads options such as `latency workers=2`.
fn request(options: &str) -> Request {
    let mut request = Request::default();
    for option in options.split_whitespace() {
        match option.split_once('=') {
            Some(("workers", count)) => request.workers = Some(count.parse().unwrap()),
            Some(("cpus", list)) => request.worker_cpus = Some(list.parse().unwrap()),
            Some(("bus", cpu)) => request.bus_cpu = Some(cpu.parse().unwrap()),
            _ => request.profile = Some(Profile::load(option).unwrap()),
        }
    }
    request
}

fn with_rules(rules: &str) -> Request {
    let text = format!("version = 1\n[placement]\n{rules}");
    Request {
        profile: Some(Profile::parse("mine", text.as_bytes()).unwrap()),
        ..Request::default()
    }
}

/// The log line, or the error.
fn line(tree: &Tree, request: &Request) -> String {
    Layout::plan(&tree.topology(), request).map_or_else(|e| e.to_string(), |plan| plan.to_string())
}

#[track_caller]
fn assert_lines(tree: &Tree, cases: &[(&str, &str)]) {
    for (options, expected) in cases {
        assert_has(&line(tree, &request(options)), &[expected]);
    }
}

#[test]
fn by_default_each_cpu_within_the_quota_gets_one_thread() {
    let tree = Tree::new(1, 6, 2);
    for (mask, quota, expected) in [
        ("5", "max", "1 worker on CPU 5, bus unpinned"),
        ("0-1", "6400000", "2 workers on CPUs 0-1, bus unpinned"),
        ("0-2", "400000", "3 workers on CPUs 0-2, bus unpinned"),
        ("0-3", "max", "3 workers on CPUs 1-3, bus on CPU 0"),
        ("0-3", "250000", "2 workers on CPUs 0-1, bus unpinned"),
        ("0-3", "50000", "1 worker on CPU 0, bus unpinned"),
        ("2-10:2", "400000", "3 workers on CPUs 4,6,8, bus on CPU 2"),
        ("0-255", "max", "11 workers on CPUs 1-11, bus on CPU 0"),
    ] {
        tree.set_mask(mask);
        tree.write("sys/fs/cgroup/cpu.max", format!("{quota} 100000"));
        assert_eq!(line(&tree, &Request::default()), expected);
    }
}

#[test]
fn without_a_profile_only_what_is_named_is_pinned() {
    assert_lines(
        &Tree::new(1, 4, 1),
        &[
            ("workers=9", "9 workers unpinned, bus unpinned"),
            ("workers=2 bus=3", "2 workers unpinned, bus on CPU 3"),
            ("cpus=1,3", "2 workers on CPUs 1,3, bus unpinned"),
            ("cpus=1,3 workers=2 bus=0", "2 workers on CPUs 1,3, bus on CPU 0"),
            ("bus=2", "3 workers on CPUs 0-1,3, bus on CPU 2"),
        ],
    );
}

#[test]
fn a_small_host_keeps_its_cpus_for_workers() {
    for (cores, expected) in [
        (1, "1 worker on CPU 0, bus unpinned, journal unpinned, spinning"),
        (3, "3 workers on CPUs 0-2, bus unpinned, journal unpinned, spinning"),
        (4, "3 workers on CPUs 1-3, bus on CPU 0, journal on CPU 0, spinning"),
        (12, "10 workers on CPUs 2-11, bus on CPU 0, journal on CPU 1, spinning"),
        (20, "17 workers on CPUs 3-19, bus on CPU 0, journal on CPU 1, CPU 2 kept"),
    ] {
        assert_lines(&Tree::new(1, cores, 1), &[("latency", expected)]);
    }
}

#[test]
fn profiles_on_two_sockets_of_64_cores() {
    assert_lines(
        &Tree::new(2, 64, 2).with_nic(1, 8),
        &[
            (
                "throughput",
                "254 workers on CPUs 0-63,65-191,193-255, bus on CPU 64, journal on CPU 192, memory \
             local to NUMA nodes 0-1 (profile throughput)",
            ),
            (
                "latency",
                "60 workers on CPUs 68-127, bus on CPU 64, journal on CPU 65, CPUs 66-67 kept for \
             interrupts, memory local to NUMA node 1, spinning for 200 us (profile latency)",
            ),
            ("shared-host", "127 workers unpinned, bus unpinned, journal unpinned (profile"),
            ("throughput workers=65", "65 workers on CPUs 0-1,65-127,"),
            ("latency workers=64", "64 workers on CPUs 64-127, bus unpinned"),
            ("latency workers=65", "'workers' is 65 but the profile can pin only 64"),
            ("latency cpus=0,192", "CPUs 0,192, bus on CPU 65, journal on CPU 66, CPUs 67-68 kept"),
            (
                "latency bus=193",
                "on CPUs 68-127, bus on CPU 193, journal on CPU 64, CPUs 66-67 kept",
            ),
            ("shared-host cpus=4-5", "2 workers on CPUs 4-5, bus unpinned"),
            ("shared-host workers=300", "300 workers unpinned"),
        ],
    );
}

#[test]
fn a_seat_knows_its_node_and_is_local_only_where_that_is_a_choice() {
    let seats = |sockets, options| {
        let layout = Layout::plan(&Tree::new(sockets, 1, 1).topology(), &request(options)).unwrap();
        layout.workers.iter().map(|seat| (seat.node, seat.local_memory)).collect::<Vec<_>>()
    };
    assert_eq!(seats(2, "throughput"), [(Some(0), true), (Some(1), true)]);
    assert_eq!(seats(2, ""), [(Some(0), false), (Some(1), false)]);
    assert_eq!(seats(2, "shared-host"), [(None, false); 2]);
    assert_eq!(seats(1, "throughput"), [(Some(0), false)]);
}

#[test]
fn no_cpu_has_two_duties_and_none_is_forbidden() {
    for (sockets, cores, threads) in
        [(1, 1, 1), (1, 1, 2), (1, 2, 2), (1, 5, 4), (2, 3, 1), (2, 16, 2)]
    {
        let tree = Tree::new(sockets, cores, threads).with_nic(0, 2);
        for (isolated, mask) in [("", "0-255"), ("1-2", "0,3-255"), ("", "0-255:3")] {
            tree.write(ISOLATED, isolated);
            tree.set_mask(mask);
            let topology = tree.topology();
            for (name, _) in BUILT_IN {
                for options in ["", "workers=1", "cpus=0"] {
                    assert_sound(&topology, &request(&format!("{name} {options}")));
                }
            }
        }
    }
}

fn assert_sound(topology: &Topology, request: &Request) {
    let layout = Layout::plan(topology, request).unwrap();
    let service: BTreeSet<_> = layout.bus.cpu().into_iter().chain(layout.journal.cpu()).collect();
    let workers = layout.workers.iter().map(|seat| seat.pin).filter_map(Pin::cpu);
    let used: Vec<_> = workers.chain(service).chain(layout.interrupt_cpus.iter()).collect();
    let whole_cores = layout.profile.as_deref() == Some("latency");
    let unit = |&cpu: &usize| if whole_cores { topology.cpu(cpu).unwrap().core } else { cpu };
    assert_eq!(used.iter().map(unit).collect::<BTreeSet<_>>().len(), used.len(), "{layout}");
    assert!(used.iter().all(|&cpu| topology.allowed.contains(cpu)), "{layout}");
}

#[test]
fn isolated_cpus_are_reached_only_within_the_cpuset_and_an_untouched_mask() {
    let tree = Tree::new(1, 8, 1);
    tree.write(ISOLATED, "4-7");
    tree.set_mask("0-3");
    assert_lines(
        &tree,
        &[
            ("", "3 workers on CPUs 1-3, bus on CPU 0"),
            ("latency", "4 workers on CPUs 4-7, bus on CPU 0, journal on CPU 1, CPUs 2-3 kept"),
            ("cpus=7", "1 worker on CPU 7"),
        ],
    );
    tree.write("sys/fs/cgroup/cpuset.cpus.effective", "0-5");
    assert_lines(&tree, &[("latency", "2 workers on CPUs 4-5,"), ("cpus=7", "not allowed")]);
    tree.set_mask("0-1");
    assert_lines(&tree, &[("latency", "2 workers on CPUs 0-1,"), ("cpus=4", "not allowed")]);
    tree.set_mask("2-5");
    assert_has(&line(&tree, &with_rules("isolated-cpus = 'avoid'")), &["2 workers on CPUs 2-3,"]);
    assert_has(&line(&tree, &with_rules("service-cpus = 0")), &["on CPUs 2-5, bus unpinned"]);
}

#[test]
fn the_tightest_quota_of_either_cgroup_version_counts() {
    let tree = Tree::new(1, 8, 2);
    tree.write("proc/self/cgroup", "0::/a/b");
    tree.write("sys/fs/cgroup/a/b/cpu.max", "900000 100000");
    tree.write("sys/fs/cgroup/a/cpu.max", "400000 100000");
    assert_lines(&tree, &[("throughput", "3 workers on CPUs 1-3, bus on CPU 0")]);
    let crowded = Layout::plan(&tree.topology(), &request("cpus=0-4")).unwrap();
    assert_has(&crowded.warnings.concat(), &["quota of 4", "throttled"]);

    tree.write("proc/self/cgroup", "2:cpu,cpuacct:/docker/hidden\n0::/");
    tree.write("sys/fs/cgroup/cpu/cpu.cfs_period_us", 100_000);
    for (time, quota) in [(200_000, Some(2)), (-1, None)] {
        tree.write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", time);
        assert_eq!(tree.topology().quota.map(usize::from), quota);
    }
}

#[test]
fn a_profile_can_name_its_nic() {
    let tree = Tree::new(2, 2, 1).with_nic(0, 1);
    tree.add_nic("eth1", "0000:81:00.0", 1, 200, []);
    let on = |nic| line(&tree, &with_rules(&format!("nic-node = 'only'\nnic = '{nic}'")));
    assert_has(&on("eth1"), &["2 workers on CPUs 2-3,"]);
    assert_has(&on("eth7"), &["'eth7' is not a device of this host, which has eth0, eth1"]);
    assert_lines(&tree, &[("latency", "3 workers on CPUs 1-3,")]);
    tree.write("sys/class/net/eth1/operstate", "down");
    assert_lines(&tree, &[("latency", "2 workers on CPUs 0-1,")]);
}

#[test]
fn impossible_options_are_explained() {
    let tree = Tree::new(1, 8, 1);
    tree.write("sys/devices/system/cpu/online", "0-6");
    tree.set_mask("0-3");
    assert_lines(
        &tree,
        &[
            ("cpus=0,8", "'worker-cpus' names CPU 8, which does not exist: this host has CPUs 0-6"),
            ("bus=7", "'bus-cpu' names CPU 7, which is offline: choose from CPUs 0-3"),
            ("latency cpus=3-4", "names CPU 4, which is not allowed"),
            ("cpus=", "'worker-cpus' is empty"),
            ("cpus=0-2 workers=2", "'workers' is 2 but 'worker-cpus' gives one worker to each of"),
            ("cpus=0-2 bus=1", "CPU 1 is both the 'bus-cpu' and in 'worker-cpus'"),
        ],
    );
    let none_left = "no CPU is left for a worker";
    assert_lines(&Tree::new(1, 1, 1), &[("bus=0", none_left), ("latency bus=0", none_left)]);
}

#[test]
fn a_partial_sysfs_still_gives_a_layout() {
    let tree = Tree::new(2, 1, 2).with_nic(-1, 1);
    tree.remove("sys/devices/system/node");
    assert_lines(&tree, &[("latency", "2 workers on CPUs 0-1,")]);
    tree.write("sys/devices/system/cpu/online", "garbled");
    tree.remove("sys/devices/system/cpu/cpu3/topology");
    assert_lines(&tree, &[("latency", "3 workers on CPUs 0-1,3,")]);
    tree.remove("sys");
    assert_lines(&tree, &[("latency", "3 workers on CPUs 1-3,")]);
    assert_lines(&Tree::empty(), &[("latency", "1 worker on CPU 0,")]);
}
