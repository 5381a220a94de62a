//! An ordered set that knows to the byte what it has allocated.
//!
//! It is a B+ tree made for keys that mostly arrive in order: those fill each leaf to the brim.
//! Nodes are never joined. One gives back its spare room as it drains, and goes when it is empty.

use std::borrow::Borrow;
use std::{iter, mem};

const FANOUT: usize = 64;
const MAX_GROWTH_STEP: usize = 8;

pub(super) trait Item: Clone + Send + 'static {
    type Key: Ord + Clone + Send;

    fn key(&self) -> &Self::Key;

    /// In constant time.
    fn heap_bytes(&self) -> usize {
        0
    }
}

pub(super) struct Tree<T: Item> {
    root: Node<T>,
    len: usize,
    /// Of the nodes, and of what the items own.
    bytes: usize,
}

/// Only a leaf at the root may be empty.
enum Node<T: Item> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

struct Child<T: Item> {
    /// Above every key of the earlier children, and above none of its own. The first has no meaning.
    floor: T::Key,
    node: Node<T>,
}

impl<T: Item> Tree<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes
    }

    pub fn node_count(&self) -> usize {
        self.root.count()
    }

    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&T>
    where
        T::Key: Borrow<Q>,
    {
        self.last_of(|other| other.borrow() <= key).filter(|item| item.key().borrow() == key)
    }

    pub fn first(&self) -> Option<&T> {
        self.root.run_after(&|_| false).first()
    }

    pub fn last(&self) -> Option<&T> {
        self.last_of(|_| true)
    }

    /// The last item that passes `is_early`. Here and below, that holds for a start of the order.
    pub fn last_of(&self, is_early: impl Fn(&T::Key) -> bool) -> Option<&T> {
        self.root.run_within(&is_early).last()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.after(|_| false)
    }

    /// The items that fail `is_early`, in order.
    pub fn after(&self, is_early: impl Fn(&T::Key) -> bool) -> impl Iterator<Item = &T> {
        let next = |run: &&[T]| {
            let last = run.last()?.key();
            Some(self.root.run_after(&|key| key <= last))
        };
        iter::successors(Some(self.root.run_after(&is_early)), next).flatten()
    }

    /// The items that pass `is_early`, from the last to the first.
    pub fn back_through(&self, is_early: impl Fn(&T::Key) -> bool) -> impl Iterator<Item = &T> {
        let next = |run: &&[T]| {
            let first = run.first()?.key();
            Some(self.root.run_within(&|key| key < first))
        };
        iter::successors(Some(self.root.run_within(&is_early)), next)
            .flat_map(|run| run.iter().rev())
    }

    /// Returns false, and changes nothing, if the key is taken.
    pub fn insert(&mut self, item: T) -> bool {
        if self.get(item.key()).is_some() {
            return false;
        }
        self.len += 1;
        self.bytes += item.heap_bytes();
        if let Some(right) = self.root.insert(item, true, &mut self.bytes) {
            let left = Child { floor: right.floor.clone(), node: mem::take(&mut self.root) };
            let children = vec![left, right];
            self.bytes += allocated(&children);
            self.root = Node::Branch(children);
        }
        true
    }

    /// `change` must leave the key as it is.
    pub fn update<Q: Ord + ?Sized, R>(
        &mut self,
        key: &Q,
        change: impl FnOnce(&mut T) -> R,
    ) -> Option<R>
    where
        T::Key: Borrow<Q>,
    {
        let item = self.root.get_mut(key)?;
        self.bytes -= item.heap_bytes();
        let result = change(item);
        self.bytes += item.heap_bytes();
        Some(result)
    }

    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<T>
    where
        T::Key: Borrow<Q>,
    {
        let item = self.root.remove(key, &mut self.bytes)?;
        self.len -= 1;
        self.bytes -= item.heap_bytes();
        while let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = remove_at(children, 0, &mut self.bytes).node;
        }
        Some(item)
    }

    /// Each step frees a bounded amount of the tree itself.
    pub fn into_leaves(self) -> impl Iterator<Item = Vec<T>> + Send {
        let mut unvisited = vec![self.root];
        iter::from_fn(move || {
            loop {
                match unvisited.pop()? {
                    Node::Leaf(items) => return Some(items),
                    Node::Branch(all) => unvisited.extend(all.into_iter().map(|child| child.node)),
                }
            }
        })
    }
}

impl<T: Item> Node<T> {
    fn count(&self) -> usize {
        match self {
            Self::Leaf(_) => 1,
            Self::Branch(children) => children.iter().fold(1, |sum, it| sum + it.node.count()),
        }
    }

    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(items) => items.is_empty(),
            Self::Branch(children) => children.is_empty(),
        }
    }

    /// The first item that fails `is_early`, and the rest of its leaf.
    fn run_after(&self, is_early: &impl Fn(&T::Key) -> bool) -> &[T] {
        match self {
            Self::Leaf(items) => &items[items.partition_point(|item| is_early(item.key()))..],
            Self::Branch(children) => {
                let later = children[boundary(children, is_early)..].iter();
                let mut runs = later.map(|child| child.node.run_after(is_early));
                runs.find(|run| !run.is_empty()).unwrap_or_default()
            }
        }
    }

    /// The last item that passes `is_early`, and those before it in its leaf.
    fn run_within(&self, is_early: &impl Fn(&T::Key) -> bool) -> &[T] {
        match self {
            Self::Leaf(items) => &items[..items.partition_point(|item| is_early(item.key()))],
            Self::Branch(children) => {
                let earlier = children[..=boundary(children, is_early)].iter().rev();
                let mut runs = earlier.map(|child| child.node.run_within(is_early));
                runs.find(|run| !run.is_empty()).unwrap_or_default()
            }
        }
    }

    fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut T>
    where
        T::Key: Borrow<Q>,
    {
        match self {
            Self::Leaf(items) => position(items, key).map(|at| &mut items[at]),
            Self::Branch(children) => {
                let at = boundary(children, &|floor| floor.borrow() <= key);
                children[at].node.get_mut(key)
            }
        }
    }

    /// Returns its new neighbour, if it had to split.
    fn insert(&mut self, item: T, is_rightmost: bool, bytes: &mut usize) -> Option<Child<T>> {
        match self {
            Self::Leaf(items) => {
                let at = items.partition_point(|other| other.key() < item.key());
                let right = insert_at(items, at, item, is_rightmost, bytes)?;
                Some(Child { floor: right[0].key().clone(), node: Self::Leaf(right) })
            }
            Self::Branch(children) => {
                let at = boundary(children, &|floor| floor <= item.key());
                let is_last = at + 1 == children.len();
                let new = children[at].node.insert(item, is_rightmost && is_last, bytes)?;
                let right = insert_at(children, at + 1, new, is_rightmost, bytes)?;
                Some(Child { floor: right[0].floor.clone(), node: Self::Branch(right) })
            }
        }
    }

    fn remove<Q: Ord + ?Sized>(&mut self, key: &Q, bytes: &mut usize) -> Option<T>
    where
        T::Key: Borrow<Q>,
    {
        match self {
            Self::Leaf(items) => position(items, key).map(|at| remove_at(items, at, bytes)),
            Self::Branch(children) => {
                let at = boundary(children, &|floor| floor.borrow() <= key);
                let item = children[at].node.remove(key, bytes)?;
                if children[at].node.is_empty() {
                    remove_at(children, at, bytes);
                }
                Some(item)
            }
        }
    }
}

/// The child in which `is_early` may stop holding.
fn boundary<T: Item>(children: &[Child<T>], is_early: &impl Fn(&T::Key) -> bool) -> usize {
    children[1..].partition_point(|child| is_early(&child.floor))
}

fn position<T: Item<Key: Borrow<Q>>, Q: Ord + ?Sized>(items: &[T], key: &Q) -> Option<usize> {
    items.binary_search_by(|item| item.key().borrow().cmp(key)).ok()
}

/// Returns the upper part of a node that was full.
fn insert_at<E>(
    node: &mut Vec<E>,
    at: usize,
    new: E,
    is_rightmost: bool,
    bytes: &mut usize,
) -> Option<Vec<E>> {
    *bytes -= allocated(node);
    let upper = if is_rightmost && at == FANOUT {
        Some(vec![new])
    } else {
        if node.len() == node.capacity() {
            node.reserve_exact(node.len().clamp(1, MAX_GROWTH_STEP));
        }
        node.insert(at, new);
        (node.len() > FANOUT).then(|| {
            let upper = node.split_off(FANOUT / 2);
            node.shrink_to_fit();
            upper
        })
    };
    *bytes += allocated(node) + upper.as_ref().map_or(0, allocated);
    upper
}

/// A node that this empties holds no memory.
fn remove_at<E>(node: &mut Vec<E>, at: usize, bytes: &mut usize) -> E {
    let removed = node.remove(at);
    if 2 * node.len() < node.capacity() {
        *bytes -= allocated(node);
        node.shrink_to_fit();
        *bytes += allocated(node);
    }
    removed
}

fn allocated<E>(node: &Vec<E>) -> usize {
    node.capacity() * size_of::<E>()
}

impl<T: Item> Default for Node<T> {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl<T: Item> Default for Tree<T> {
    fn default() -> Self {
        Self { root: Node::default(), len: 0, bytes: 0 }
    }
}

/// A copy has other capacities, so it is built and counted afresh.
impl<T: Item> Clone for Tree<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        self.iter().for_each(|item| _ = copy.insert(item.clone()));
        copy
    }
}
