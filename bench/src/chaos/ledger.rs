//! What the lists must hold, given what the writers were told.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::AddAssign;
use std::time::Duration;

use super::Violation;
use super::window::Window;

/// One RPUSH of an element that no other write has. Times count from the start of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Write {
    pub id: u64,
    pub list: usize,
    pub node: usize,
    pub sent: Duration,
    pub answered: Duration,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The connection broke first.
    Unknown,
    Acknowledged(Copies),
}

/// On how many of the shard's replicas WAIT found a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Copies {
    None,
    Some,
    All,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub acknowledged: u64,
    /// Those of them that WAIT found on a replica.
    pub confirmed: u64,
    pub lost_inside: u64,
    pub lost_outside: u64,
}

#[derive(Debug, Default)]
pub struct Verdict {
    pub counts: Counts,
    /// The first that was found.
    pub violation: Option<Violation>,
}

/// The elements of each list at the last audit.
pub struct Ledger {
    pub lists: Vec<Vec<u64>>,
}

impl Write {
    pub fn copies(&self) -> Option<Copies> {
        match self.outcome {
            Outcome::Unknown => None,
            Outcome::Acknowledged(copies) => Some(copies),
        }
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, list, node, answered, .. } = self;
        write!(f, "element {id} of list {list}, which node {node} took at {answered:.3?}")?;
        match self.copies() {
            Some(Copies::All) => f.write_str(" and WAIT found on all replicas"),
            Some(Copies::Some) => f.write_str(" and WAIT found on one replica"),
            _ => Ok(()),
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.acknowledged += other.acknowledged;
        self.confirmed += other.confirmed;
        self.lost_inside += other.lost_inside;
        self.lost_outside += other.lost_outside;
    }
}

impl Ledger {
    /// Judges the lists as they were found after a fault, and adopts them. `writes` are all since
    /// the last audit that were not refused.
    pub fn audit(&mut self, found: Vec<Vec<u64>>, writes: &[Write], windows: &[Window]) -> Verdict {
        let mut verdict = Verdict::default();
        let present = HashSet::<_>::from_iter(elements(&found));
        for (list, id) in elements(&self.lists).filter(|element| !present.contains(element)) {
            verdict.counts.lost_outside += 1;
            verdict.violation.get_or_insert(Violation::LostEarlier { list, id });
        }

        let windows = Vec::from_iter(windows.iter().map(|window| window.narrowed(writes)));
        for write in writes.iter().filter(|write| write.copies().is_some()) {
            verdict.counts.acknowledged += 1;
            verdict.counts.confirmed += u64::from(write.copies() > Some(Copies::None));
            if present.contains(&(write.list, write.id)) {
                continue;
            }
            if windows.iter().any(|window| window.excuses(write)) {
                verdict.counts.lost_inside += 1;
            } else {
                verdict.counts.lost_outside += 1;
                verdict.violation.get_or_insert(Violation::Lost(*write));
            }
        }

        let writes = HashMap::from_iter(writes.iter().map(|it| ((it.list, it.id), it)));
        let mut oddities = found.iter().enumerate().map(|(at, it)| self.check(at, it, &writes));
        verdict.violation = verdict.violation.or_else(|| oddities.find_map(Result::err));
        self.lists = found;
        verdict
    }

    /// A list is its old elements and then new ones, each once and in the order of their writes.
    fn check(
        &self,
        list: usize,
        found: &[u64],
        writes: &HashMap<(usize, u64), &Write>,
    ) -> Result<(), Violation> {
        let (old, mut seen, mut last_sent) = (&self.lists[list], HashSet::new(), Duration::ZERO);
        for (at, &id) in found.iter().enumerate() {
            let is_in_order = match writes.get(&(list, id)) {
                _ if !seen.insert(id) => return Err(Violation::Repeated { list, id }),
                Some(write) => {
                    last_sent = last_sent.max(write.sent);
                    write.outcome == Outcome::Unknown || write.answered >= last_sent
                }
                None if old.get(at) == Some(&id) => true,
                None if old.contains(&id) => false,
                None => return Err(Violation::Phantom { list, id }),
            };
            if !is_in_order {
                return Err(Violation::Reordered { list, id });
            }
        }
        Ok(())
    }
}

fn elements(lists: &[Vec<u64>]) -> impl Iterator<Item = (usize, u64)> {
    lists.iter().enumerate().flat_map(|(list, ids)| ids.iter().map(move |&id| (list, id)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MASTER: usize = 0;

    fn ms(millis: u64) -> Duration {
        Duration::from_millis(millis)
    }

    /// Its element is the millisecond at which it is sent.
    fn write(id: u64, copies: Copies) -> Write {
        let outcome = Outcome::Acknowledged(copies);
        Write { id, list: 0, node: MASTER, sent: ms(id), answered: ms(id + 1), outcome }
    }

    fn audit(old: &[u64], found: &[u64], writes: &[Write], windows: &[Window]) -> Verdict {
        Ledger { lists: vec![old.into()] }.audit(vec![found.into()], writes, windows)
    }

    #[test]
    fn a_loss_is_excused_only_inside_its_window() {
        let crash = &[Window::crash(MASTER, ms(5000)..ms(5010))][..];
        let pause = &[Window::absence(MASTER, ms(5000))][..];
        let cut = &Window::minority(MASTER, ms(5000)..ms(5100), ms(12_000), ms(3000))[..];
        let unconfirmed = |at| write(at, Copies::None);
        for (case, windows, lost, is_excused) in [
            ("SIGTERM, a manual failover or a migration", &[][..], unconfirmed(5000), false),
            ("just before a crash", crash, unconfirmed(4990), true),
            ("long before a crash", crash, unconfirmed(3000), false),
            ("after the restart", crash, unconfirmed(5020), false),
            ("taken by another node", crash, Write { node: 1, ..unconfirmed(4990) }, false),
            ("on one replica at a crash", crash, write(4990, Copies::Some), false),
            ("on all replicas at a crash", crash, write(4990, Copies::All), false),
            ("on waking", pause, unconfirmed(9000), true),
            ("long before a pause", pause, unconfirmed(3000), false),
            ("on all replicas at a pause", pause, write(4990, Copies::All), false),
            ("while cut off", cut, unconfirmed(7000), true),
            ("on one replica while cut off", cut, write(7000, Copies::Some), true),
            ("on all replicas while cut off", cut, write(7000, Copies::All), false),
            ("when it should have noticed", cut, unconfirmed(10_000), false),
            ("on coming back", cut, unconfirmed(12_500), true),
        ] {
            let Verdict { counts, violation } = audit(&[], &[], &[lost], windows);
            assert_eq!(violation, (!is_excused).then_some(Violation::Lost(lost)), "{case}");
            let expected = if is_excused { (1, 0) } else { (0, 1) };
            assert_eq!((counts.lost_inside, counts.lost_outside), expected, "{case}");
        }
    }

    #[test]
    fn wait_also_vouches_for_the_earlier_writes_of_other_clients() {
        let crash = [Window::crash(MASTER, ms(500)..ms(510))];
        let writes = [write(400, Copies::None), write(450, Copies::All), write(460, Copies::None)];
        let verdict = audit(&[], &[450], &writes, &crash);
        assert_eq!(verdict.violation, Some(Violation::Lost(writes[0])));
        let expected = Counts { acknowledged: 3, confirmed: 1, lost_inside: 1, lost_outside: 1 };
        assert_eq!(verdict.counts, expected);
    }

    #[test]
    fn a_list_holds_its_old_elements_and_then_each_write_once() {
        use Violation::*;
        let unanswered = Write { outcome: Outcome::Unknown, ..write(30, Copies::None) };
        let writes = [write(10, Copies::None), write(20, Copies::None), unanswered];
        let (list, anything_new) = (0, [Window::absence(MASTER, ms(0))]);
        for (found, expected) in [
            (&[1, 2, 10, 20][..], None),
            (&[1, 2, 10, 20, 30], None),
            (&[1, 10, 20], Some(LostEarlier { list, id: 2 })),
            (&[1, 2, 10, 20, 99], Some(Phantom { list, id: 99 })),
            (&[1, 2, 10, 10, 20], Some(Repeated { list, id: 10 })),
            (&[1, 2, 20, 10], Some(Reordered { list, id: 10 })),
            (&[1, 10, 2, 20], Some(Reordered { list, id: 2 })),
        ] {
            let verdict = audit(&[1, 2], found, &writes, &anything_new);
            assert_eq!(verdict.violation, expected, "{found:?}");
        }
    }
}
