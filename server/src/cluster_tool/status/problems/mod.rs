//! Finds what is wrong in a survey, and what to do about it.

mod nodes;
mod redundancy;
mod slots;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use slotwise_protocol::UnixMillis;

use crate::cluster_tool::survey::{Node, Survey};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing, and may well be meant.
    Note,
    /// Clients are served, but that is at risk.
    Warning,
    /// Some clients are not served.
    Critical,
}

#[derive(Debug)]
pub struct Problem {
    pub severity: Severity,
    /// A name for programs, which does not change with the wording.
    pub kind: &'static str,
    /// The ID of the node that it is about.
    pub node: Option<String>,
    pub text: String,
    pub remedy: String,
}

/// The gravest come first.
pub fn diagnose(survey: &Survey, now: UnixMillis) -> Vec<Problem> {
    let mut problems = nodes::diagnose(survey);
    problems.extend(slots::diagnose(survey, now));
    problems.extend(redundancy::diagnose(survey));
    problems.sort_by_key(|problem| Reverse(problem.severity));
    problems
}

pub fn worst(problems: &[Problem]) -> Option<Severity> {
    problems.iter().map(|problem| problem.severity).max()
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }

    fn problem(self, kind: &'static str, text: String, remedy: impl Into<String>) -> Problem {
        Problem { severity: self, kind, node: None, text, remedy: remedy.into() }
    }
}

impl Problem {
    fn about(self, node: &Node) -> Self {
        Self { node: Some(node.id().into()), ..self }
    }
}
