//! `check`, `apply` and `revert`.

mod record;
mod survey;
mod target;

use std::{io, mem};

use slotwise_tuning::Root;

use self::record::{Entry, Lock, Record, RecordError};
use self::survey::{Change, Finding, Verdict, survey};
use self::target::Target;
use crate::plan::Plan;
use crate::{Report, count};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Change,
    DryRun,
}

impl Mode {
    fn lock(self, root: &Root) -> Result<Option<Lock>, RecordError> {
        (self == Self::Change).then(|| Lock::take(root)).transpose()
    }

    /// Changes one target, or only says that it would.
    fn set(
        self,
        root: &Root,
        target: &Target,
        from: Option<&str>,
        to: Option<&str>,
    ) -> io::Result<String> {
        let verb = match self {
            Self::Change => target.set(root, to).map(|()| "set")?,
            Self::DryRun => "would set",
        };
        Ok(format!("{verb} {}: {} → {}", target.path(), show(from), show(to)))
    }
}

pub fn check(root: &Root, plan: &Plan) -> Report {
    let findings = survey(root, plan);
    let short = findings.iter().filter(|finding| is_short(finding)).count();
    let mut lines: Vec<_> = findings.iter().map(describe).collect();
    let fixable = findings.iter().filter(|finding| !changes(finding).is_empty()).count();
    lines.push(match (short, fixable) {
        (0, _) => "\nNothing falls short of the profile.".to_owned(),
        (_, 0) => format!("\n{} to fix.", count(short, "setting")),
        _ => format!(
            "\n{} to fix. `slotwise-tune apply` changes {fixable}.",
            count(short, "setting")
        ),
    });
    Report { lines, falls_short: short > 0 }
}

pub fn apply(root: &Root, plan: &Plan, mode: Mode) -> Result<Report, RecordError> {
    let lock = mode.lock(root)?;
    let mut record = Record::load(root)?;
    let findings = survey(root, plan);
    let (mut report, mut pending) = (Report::default(), Vec::new());
    for change in findings.iter().flat_map(changes) {
        match change.target.get(root) {
            Ok(current) => {
                record.note(&change.target, current.clone(), &change.value);
                pending.push((change, current));
            }
            Err(error) => report.refused(&change.target, &error),
        }
    }
    if pending.is_empty() && !report.falls_short {
        report.lines.push("Nothing to change.".to_owned());
    }
    if let Some(lock) = &lock {
        record.save(root, lock)?;
    }
    for (Change { target, value }, current) in &pending {
        match mode.set(root, target, current.as_deref(), Some(value)) {
            Ok(line) => report.lines.push(line),
            Err(error) => report.refused(target, &error),
        }
    }
    if mode == Mode::Change && !pending.is_empty() {
        let note = format!("The old values are in {}, for `slotwise-tune revert`.", record::PATH);
        report.lines.push(note);
    }
    let mut left = survey(root, plan);
    left.retain(|finding| is_short(finding) && changes(finding).is_empty());
    if !left.is_empty() {
        report.lines.push("\nLeft for you:".to_owned());
        report.lines.extend(left.iter().map(describe));
    }
    Ok(report)
}

pub fn revert(root: &Root, mode: Mode) -> Result<Report, RecordError> {
    let lock = if root.exists(record::PATH) { mode.lock(root)? } else { None };
    let mut record = Record::load(root)?;
    let mut report = Report::default();
    if lock.is_some() || mode == Mode::DryRun {
        for entry in mem::take(&mut record.entries).into_iter().rev() {
            match undo(root, &entry, mode) {
                Ok(line) => report.lines.extend(line),
                Err(error) => {
                    report.refused(&entry.target, &error);
                    record.entries.insert(0, entry);
                }
            }
        }
    }
    if let Some(lock) = &lock {
        record.save(root, lock)?;
    }
    if report.lines.is_empty() {
        report.lines.push("Nothing to revert.".to_owned());
    }
    Ok(report)
}

fn undo(root: &Root, entry: &Entry, mode: Mode) -> io::Result<Option<String>> {
    let current = entry.target.get(root)?;
    if current == entry.old {
        return Ok(None);
    }
    let (current, old) = (current.as_deref(), entry.old.as_deref());
    if !entry.is_ours(current) {
        let (path, now, old) = (entry.target.path(), show(current), show(old));
        return Ok(Some(format!("kept {path}: it has become {now} since, and was {old} before")));
    }
    mode.set(root, &entry.target, current, old).map(Some)
}

impl Report {
    fn refused(&mut self, target: &Target, error: &io::Error) {
        self.lines.push(format!("cannot set {}: {error}", target.path()));
        self.falls_short = true;
    }
}

fn is_short(finding: &Finding) -> bool {
    matches!(finding.verdict, Verdict::Short { .. })
}

fn changes(finding: &Finding) -> &[Change] {
    match &finding.verdict {
        Verdict::Short { changes, .. } => changes,
        Verdict::Met(_) | Verdict::Skipped(_) => &[],
    }
}

fn describe(Finding { subject, verdict }: &Finding) -> String {
    match verdict {
        Verdict::Met(found) => format!("ok    {subject:<14}{found}"),
        Verdict::Skipped(reason) => format!("skip  {subject:<14}{reason}"),
        Verdict::Short { found, remedy, .. } => {
            format!("FIX   {subject:<14}{found}\n{:20}remedy: {remedy}", "")
        }
    }
}

fn show(value: Option<&str>) -> String {
    value.map_or("(no file)".to_owned(), |value| value.trim().replace('\n', "; "))
}
