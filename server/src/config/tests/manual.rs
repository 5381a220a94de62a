//! What the documents and the package say of the settings.

use super::*;
use crate::config::setting::Support;
use crate::config::table::SETTINGS;
use crate::config::unused::UNUSED;

const MANUAL: &str = include_str!("../../../../docs/configuration.md");
const SAMPLE: &str = include_str!("../../../../scripts/packaging/slotwise.conf");

#[track_caller]
fn assert_in_manual(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) {
    let top = [headings.join(" | "), vec!["---"; headings.len()].join(" | ")];
    let lines = top.into_iter().chain(rows.map(|cells| cells.join(" | ")));
    let table: String = lines.map(|line| format!("| {line} |\n")).collect();
    assert!(MANUAL.contains(&table), "docs/configuration.md should have:\n{table}");
}

fn names(setting: &Setting) -> String {
    format!("`{}`", setting.names.join("`, `"))
}

#[test]
fn the_manual_lists_the_settings_that_are_honoured() {
    let rows = SETTINGS.iter().map(|setting| {
        let changeable = if setting.is(Flag::Fixed) || setting.is(Flag::FileOnly) {
            "no"
        } else if setting.is(Flag::Protected) {
            "protected"
        } else {
            "yes"
        };
        let default = format!("`{}`", setting.written_default());
        vec![names(setting), default, setting.allowed(), changeable.into(), setting.help.into()]
    });
    assert_in_manual(&["Setting", "Default", "Values", "CONFIG SET", "Meaning"], rows);
}

#[test]
fn the_manual_lists_the_settings_with_no_effect() {
    let groups = UNUSED.chunk_by(|one, next| one.help == next.help);
    let rows = groups.filter(|group| group[0].support == Support::NoEffect).map(|group| {
        vec![group.iter().map(names).collect::<Vec<_>>().join(", "), group[0].help.into()]
    });
    assert_in_manual(&["Settings", "Why they have no effect"], rows);
}

#[test]
fn the_manual_lists_the_settings_that_are_refused() {
    let refused = UNUSED.iter().filter(|setting| setting.support != Support::NoEffect);
    let rows = refused.map(|it| {
        vec![names(it), format!("`{}`", it.allowed().replace(" or ", "`, `")), it.help.into()]
    });
    assert_in_manual(&["Setting", "Accepted", "Why other values are refused"], rows);
}

#[test]
fn the_sample_loads_with_and_without_its_examples() {
    let is_example =
        |line: &&str| Setting::find(line.split(' ').next().unwrap().as_bytes()).is_some();
    let lines =
        SAMPLE.lines().map(|line| line.strip_prefix('#').filter(is_example).unwrap_or(line));
    let with_examples = lines.collect::<Vec<_>>().join("\n");
    for (text, is_cluster) in [(SAMPLE, false), (&with_examples, true)] {
        let config = load(text, &["--dir", "/"]).unwrap();
        assert_eq!((config.cluster_enabled, config.notice_of_unused()), (is_cluster, None));
    }
}
