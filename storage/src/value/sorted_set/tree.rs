//! The members of a large sorted set in order: a B+ tree whose branches count their members, so
//! that a rank and a member find each other in logarithmic time.

use std::mem;
use std::sync::Arc;

use super::Scored;
use crate::value::Debris;

const MAX_FANOUT: usize = 64;
const MIN_FANOUT: usize = MAX_FANOUT / 4;

#[derive(Clone)]
pub enum Tree {
    Leaf(Vec<Scored>),
    Branches(Vec<Branch>),
}

#[derive(Clone)]
pub struct Branch {
    first: Scored,
    len: usize,
    tree: Tree,
}

impl Default for Tree {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl Tree {
    /// How many members pass `is_before`, which must hold for a start of the order.
    pub fn partition_point(&self, is_before: &impl Fn(&Scored) -> bool) -> usize {
        match self {
            Self::Leaf(members) => members.partition_point(is_before),
            Self::Branches(branches) => {
                let at = branch_for(branches, is_before);
                let before: usize = branches[..at].iter().map(|branch| branch.len).sum();
                before + branches[at].tree.partition_point(is_before)
            }
        }
    }

    /// The leaf that has the member of this rank, and that member's place in it.
    pub fn leaf_of(&self, mut rank: usize) -> (&[Scored], usize) {
        let branches = match self {
            Self::Leaf(members) => return (members, rank),
            Self::Branches(branches) => branches,
        };
        for branch in branches {
            match rank.checked_sub(branch.len) {
                Some(rest) => rank = rest,
                None => return branch.tree.leaf_of(rank),
            }
        }
        panic!("the rank is past the last member")
    }

    pub fn insert(&mut self, new: Scored) {
        if let Some(upper) = self.insert_below(new) {
            *self = Self::Branches(vec![Branch::of(mem::take(self)), Branch::of(upper)]);
        }
    }

    pub fn remove(&mut self, old: &Scored) {
        self.remove_below(old);
        if let Self::Branches(branches) = self
            && let [only] = &mut branches[..]
        {
            *self = mem::take(&mut only.tree);
        }
    }

    pub fn into_debris(self) -> Debris {
        match self {
            Self::Leaf(members) => Box::new([members].into_iter().map(drop)),
            Self::Branches(branches) => {
                Box::new(branches.into_iter().flat_map(|it| it.tree.into_debris()))
            }
        }
    }

    /// Returns the upper half of this node if it had to split.
    fn insert_below(&mut self, new: Scored) -> Option<Self> {
        match self {
            Self::Leaf(members) => {
                // In small steps, since half of all leaves would else be half empty.
                members.reserve_exact(if members.len() == members.capacity() { 8 } else { 0 });
                members.insert(members.partition_point(|it| it.precedes(&new)), new);
            }
            Self::Branches(branches) => {
                let at = branch_for(branches, &|it| it.precedes(&new));
                let branch = &mut branches[at];
                let upper = branch.tree.insert_below(new).map(Branch::of);
                branch.len = branch.len + 1 - upper.as_ref().map_or(0, |upper| upper.len);
                branch.refresh_first();
                if let Some(upper) = upper {
                    branches.insert(at + 1, upper);
                }
            }
        }
        self.split_if_full()
    }

    fn remove_below(&mut self, old: &Scored) {
        let branches = match self {
            Self::Leaf(members) => {
                return drop(members.remove(members.partition_point(|it| it.precedes(old))));
            }
            Self::Branches(branches) => branches,
        };
        let at = branch_for(branches, &|it| !old.precedes(it));
        let branch = &mut branches[at];
        branch.tree.remove_below(old);
        branch.len -= 1;
        branch.refresh_first();
        if branch.tree.fanout() < MIN_FANOUT {
            let left = at.saturating_sub(1);
            let right = branches.remove(left + 1).tree;
            let mut joined = mem::take(&mut branches[left].tree).joined(right);
            let upper = joined.split_if_full();
            branches.splice(left..=left, [joined].into_iter().chain(upper).map(Branch::of));
        }
    }

    fn split_if_full(&mut self) -> Option<Self> {
        (self.fanout() >= MAX_FANOUT).then(|| match self {
            Self::Leaf(members) => Self::Leaf(upper_half(members)),
            Self::Branches(branches) => Self::Branches(upper_half(branches)),
        })
    }

    fn joined(mut self, right: Self) -> Self {
        match (&mut self, right) {
            (Self::Leaf(left), Self::Leaf(right)) => left.extend(right),
            (Self::Branches(left), Self::Branches(right)) => left.extend(right),
            _ => unreachable!("siblings are equally deep"),
        }
        self
    }

    fn fanout(&self) -> usize {
        match self {
            Self::Leaf(members) => members.len(),
            Self::Branches(branches) => branches.len(),
        }
    }

    fn first(&self) -> &Scored {
        match self {
            Self::Leaf(members) => &members[0],
            Self::Branches(branches) => &branches[0].first,
        }
    }
}

impl Branch {
    fn of(tree: Tree) -> Self {
        let len = match &tree {
            Tree::Leaf(members) => members.len(),
            Tree::Branches(branches) => branches.iter().map(|branch| branch.len).sum(),
        };
        Self { first: tree.first().clone(), len, tree }
    }

    fn refresh_first(&mut self) {
        let first = self.tree.first();
        if !Arc::ptr_eq(&first.member, &self.first.member) {
            self.first = first.clone();
        }
    }
}

/// The last branch whose first member passes `is_before`, or else the first branch.
fn branch_for(branches: &[Branch], is_before: &impl Fn(&Scored) -> bool) -> usize {
    branches.partition_point(|branch| is_before(&branch.first)).saturating_sub(1)
}

fn upper_half<T>(items: &mut Vec<T>) -> Vec<T> {
    let upper = items.split_off(items.len() / 2);
    // The allocator would not shrink the lower half in place.
    let mut lower = Vec::with_capacity(items.len());
    lower.append(items);
    *items = lower;
    upper
}
