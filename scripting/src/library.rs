//! Function libraries, and the immutable set of them that a node has.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ahash::{HashMap, HashSet};

use crate::error::Error;
use crate::program::{Code, CodeId, Profile};

/// How long a library's top level may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeLimit {
    /// Half a second, for a client's FUNCTION LOAD.
    Standard,
    /// For what a master or a file has already accepted.
    Unlimited,
}

impl TimeLimit {
    pub(crate) fn deadline(self) -> Option<Instant> {
        (self == Self::Standard).then(|| Instant::now() + Duration::from_millis(500))
    }
}

/// What becomes of the present libraries when others are installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// All are dropped.
    Flush,
    /// All stay, and a clash of names is an error.
    Append,
    /// Those whose names clash are dropped.
    Replace,
}

#[derive(Debug)]
pub(crate) struct Function {
    pub profile: Profile,
    pub description: Option<Box<[u8]>>,
}

#[derive(Debug)]
pub(crate) struct Library {
    pub id: CodeId,
    pub name: String,
    pub source: Box<[u8]>,
    /// In the order of their registration.
    pub functions: Vec<Function>,
}

/// The libraries at one moment, oldest first. No two functions share a name, whatever its case.
#[derive(Debug, Default)]
pub struct Libraries {
    all: Vec<Arc<Library>>,
    /// From a name in lower case to the positions of the library and of the function in it.
    functions: HashMap<Box<[u8]>, (usize, usize)>,
}

impl Libraries {
    /// What FUNCTION DUMP and an RDB file hold.
    pub fn sources(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.all.iter().map(|library| &*library.source)
    }

    pub fn library_count(&self) -> usize {
        self.all.len()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// The memory that sources and descriptions take, outside Lua.
    pub fn bytes(&self) -> usize {
        let functions = self.iter().flat_map(|library| &library.functions);
        let described = functions.map(|function| {
            let description = function.description.as_ref().map_or(0, |text| text.len());
            size_of::<Function>() + function.profile.name.len() + description
        });
        self.sources().map(<[u8]>::len).chain(described).sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Library> {
        self.all.iter().map(|library| &**library)
    }

    pub(crate) fn contains(&self, name: &[u8]) -> bool {
        self.iter().any(|library| library.name.as_bytes() == name)
    }

    pub(crate) fn function(&self, lower_case_name: &[u8]) -> Option<Code> {
        let &(library, index) = self.functions.get(lower_case_name)?;
        Some(Code::Function { library: Arc::clone(&self.all[library]), index })
    }

    pub(crate) fn with(&self, added: Vec<Library>, policy: Policy) -> Result<Self, Error> {
        let mut names = HashSet::default();
        if let Some(twice) = added.iter().find(|library| !names.insert(library.name.as_str())) {
            return Err(Error::LoadedLibraryExists(twice.name.clone()));
        }
        let mut kept = Vec::new();
        for library in &self.all {
            match (policy, names.contains(library.name.as_str())) {
                (Policy::Append, true) => {
                    return Err(Error::RestoredLibraryExists(library.name.clone()));
                }
                (Policy::Flush, _) | (Policy::Replace, true) => {}
                (_, false) => kept.push(Arc::clone(library)),
            }
        }
        kept.extend(added.into_iter().map(Arc::new));
        Self::index(kept)
    }

    pub(crate) fn without(&self, name: &[u8]) -> Result<Self, Error> {
        if !self.contains(name) {
            return Err(Error::NoLibrary);
        }
        let others = self.all.iter().filter(|library| library.name.as_bytes() != name);
        Self::index(others.cloned().collect())
    }

    fn index(all: Vec<Arc<Library>>) -> Result<Self, Error> {
        let mut functions = HashMap::default();
        for (position, library) in all.iter().enumerate() {
            for (index, function) in library.functions.iter().enumerate() {
                let name = &function.profile.name;
                let key = name.as_bytes().to_ascii_lowercase().into();
                if functions.insert(key, (position, index)).is_some() {
                    return Err(Error::FunctionExists(name.clone()));
                }
            }
        }
        Ok(Self { all, functions })
    }
}
