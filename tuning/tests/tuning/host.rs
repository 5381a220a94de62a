use std::fs::{self, File};

use crate::tree::{HUGE_PAGES, SOMAXCONN, Tree, assert_has};

const RECORD: &str = "var/lib/slotwise-tune/undo.json";
const MEMLOCK: &str = "etc/security/limits.d/90-slotwise-memlock.conf";
const NOFILE: &str = "etc/security/limits.d/90-slotwise-nofile.conf";
const POLICY: &str = "sys/devices/system/cpu/cpufreq/policy1";

fn host() -> Tree {
    Tree::new(2, 2, 2).with_nic(1, 4)
}

#[test]
fn check_and_dry_runs_explain_and_change_nothing() {
    let tree = host();
    tree.write("proc/812/comm", "irqbalance");
    let before = tree.snapshot();
    assert_has(
        &tree.tune("check", 1),
        &[
            "remedy: cpupower -c 0-7 frequency-set -g performance",
            "FIX   huge pages    never, wanted madvise",
            "4 of 4 NIC interrupts not as planned",
            "remedy: systemctl disable --now irqbalance",
            "remedy: echo 4096 > /proc/sys/net/core/somaxconn",
            "FIX   memlock       64 KiB, wanted 8192 KiB",
            "LimitMEMLOCK=8388608",
            "FIX   open files    4096, wanted 65536",
            "7 settings to fix. `slotwise-tune apply` changes 6.",
        ],
    );
    let dry_run = tree.tune("apply --dry-run", 0);
    assert_has(&dry_run, &["would set /proc/sys/net/core/somaxconn: 128 → 4096", "irqbalance"]);
    assert_has(&tree.tune("revert", 0), &["Nothing to revert"]);
    assert_eq!(tree.snapshot(), before);
    assert!(!tree.path("var").exists());

    tree.tune("apply", 0);
    let applied = tree.snapshot();
    assert_has(&tree.tune("revert --dry-run", 0), &["somaxconn: 4096 → 128"]);
    assert_eq!(tree.snapshot(), applied);
}

#[test]
fn apply_satisfies_check_and_revert_restores_every_file() {
    for tree in [Tree::new(1, 1, 1), host(), Tree::new(2, 64, 2).with_nic(1, 64)] {
        let before = tree.snapshot();
        tree.tune("apply", 0);
        assert_eq!(tree.read(HUGE_PAGES), "madvise");
        assert_eq!(tree.read(NOFILE), "* hard nofile 65536");
        assert_has(&tree.tune("check", 1), &["log in again for", "2 settings to fix.\n"]);
        tree.set_limits("unlimited", "65536");
        tree.tune("check", 0);
        tree.set_limits("65536", "4096");
        tree.tune("revert", 0);
        assert_eq!(tree.snapshot(), before);
    }
}

#[test]
fn one_revert_undoes_any_number_of_applies() {
    let tree = host();
    tree.write(MEMLOCK, "ops - memlock 100");
    let before = tree.snapshot();
    tree.tune("apply --profile shared-host", 0);
    tree.tune("apply --profile latency", 0);
    tree.tune("apply", 0);
    let applied = tree.snapshot();
    assert_has(&tree.tune("apply", 0), &["Nothing to change"]);
    assert_eq!(tree.snapshot(), applied);
    tree.tune("revert", 0);
    assert_has(&tree.tune("revert", 0), &["Nothing to revert"]);
    assert_eq!(tree.snapshot(), before);
}

#[test]
fn revert_copes_with_an_apply_or_a_revert_that_stopped_half_way() {
    for resumed in [false, true] {
        let tree = host();
        let before = tree.snapshot();
        tree.tune("apply --profile shared-host", 0);
        tree.tune("apply", 0);
        // The record is complete, and these changes have not been made.
        tree.write(SOMAXCONN, 1024);
        tree.write(HUGE_PAGES, "always madvise [never]");
        tree.remove(MEMLOCK);
        tree.write("var/lib/slotwise-tune/.undo.json.new", "{");
        if resumed {
            tree.tune("apply", 0);
        }
        tree.tune("revert", 0);
        assert_eq!(tree.snapshot(), before);
    }
}

#[test]
fn nothing_changes_unless_the_old_values_can_be_recorded() {
    let tree = host();
    let refuses = |command, reason| {
        let before = tree.snapshot();
        assert_has(&tree.tune(command, 2), &[reason]);
        assert_eq!(tree.snapshot(), before);
    };
    tree.write("var/lib/slotwise-tune/.undo.json.new/in-the-way", "");
    refuses("apply", "cannot write /var/lib/slotwise-tune/undo.json");
    tree.remove("var");
    for damaged in ["{", r#"{"version": 2, "changes": []}"#] {
        tree.write(RECORD, damaged);
        refuses("apply", "damaged");
        refuses("revert", "damaged");
    }
    let rival = File::open(tree.path("var/lib/slotwise-tune")).unwrap();
    rival.lock().unwrap();
    refuses("apply", "another slotwise-tune");
}

#[test]
fn a_stored_record_is_undone_but_not_its_kernel_values_after_a_reboot() {
    for (boot, somaxconn) in [("first-boot", "300"), ("second-boot", "4096")] {
        let tree = Tree::new(1, 1, 1);
        tree.write(RECORD, include_str!("fixtures/undo-version-1.json"));
        tree.write(SOMAXCONN, 4096);
        tree.write(NOFILE, "* hard nofile 65536");
        tree.write("proc/sys/kernel/random/boot_id", boot);
        tree.tune("revert", 0);
        assert_eq!(tree.read(SOMAXCONN), somaxconn);
        assert!(!tree.path(NOFILE).exists() && !tree.path(RECORD).exists());
    }
}

#[test]
fn what_someone_else_has_set_is_kept() {
    let tree = host();
    tree.write(SOMAXCONN, 65535);
    tree.write(HUGE_PAGES, "[always] madvise never");
    tree.tune("apply", 0);
    assert_eq!(tree.read(SOMAXCONN), "65535");
    assert_eq!(tree.read(HUGE_PAGES), "[always] madvise never");
    tree.write(NOFILE, "ops hard nofile 99999");
    assert_has(&tree.tune("revert", 0), &[&format!("kept /{NOFILE}")]);
    assert_eq!(tree.read(NOFILE), "ops hard nofile 99999");
}

#[test]
fn a_profile_file_sets_the_goals() {
    let tree = Tree::new(1, 2, 1).with_nic(0, 1);
    tree.write("my.toml", include_str!("fixtures/version-1.toml"));
    tree.write(&format!("{POLICY}/scaling_available_governors"), "powersave schedutil");
    let report = tree.tune("apply --profile my.toml", 0);
    assert_has(&report, &["Left for you", "name one of these: performance powersave"]);
    assert_eq!(tree.read(&format!("{POLICY}/scaling_governor")), "schedutil");
    assert_eq!(tree.read("sys/kernel/mm/transparent_hugepage/defrag"), "defer+madvise");
    assert_eq!(tree.read("proc/irq/100/smp_affinity_list"), "0");
    assert_eq!(tree.read("proc/irq/99/smp_affinity_list"), "0-1");
    assert_eq!(tree.read(SOMAXCONN), "8192");
    assert_eq!(tree.read(MEMLOCK), "slotwise - memlock 32768");
    assert_eq!(tree.read(NOFILE), "slotwise hard nofile 100000");
}

#[test]
fn what_a_container_hides_is_skipped() {
    let tree = Tree::empty();
    tree.set_mask("0-3");
    assert_eq!(tree.tune("check --profile latency", 0).matches("skip  ").count(), 8);
}

#[test]
fn links_do_not_lead_out_of_the_root() {
    let (tree, outside) = (host(), host());
    let before = outside.snapshot();
    let climb = "../".repeat(32) + outside.path(HUGE_PAGES).to_str().unwrap();
    tree.link(HUGE_PAGES, climb);
    tree.link(SOMAXCONN, outside.path(SOMAXCONN));
    tree.link(POLICY, outside.path(POLICY));
    tree.link(MEMLOCK, outside.path("etc/security/limits.d/other.conf"));
    assert_has(&tree.tune("apply", 0), &["set /proc/irq/100"]);
    assert_eq!(outside.snapshot(), before);
    tree.tune("revert", 0);
    tree.link("var", outside.path("etc"));
    tree.tune("apply", 2);
    assert_eq!(outside.snapshot(), before);
}

#[test]
fn a_refused_change_stops_no_other_and_a_refused_undo_is_kept_for_later() {
    let (tree, outside) = (host(), Tree::empty());
    let add_second_name = || fs::hard_link(tree.path(SOMAXCONN), outside.path("twin")).unwrap();
    let before = tree.snapshot();
    add_second_name();
    assert_has(&tree.tune("apply", 1), &["cannot set /proc/sys/net/core/somaxconn"]);
    assert_eq!(outside.read("twin"), "128");
    assert_eq!(tree.read(NOFILE), "* hard nofile 65536");

    outside.remove("twin");
    tree.tune("apply", 0);
    add_second_name();
    tree.tune("revert", 1);
    outside.remove("twin");
    tree.tune("revert", 0);
    assert_eq!(tree.snapshot(), before);
}
