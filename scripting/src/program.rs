//! What is known of a script or a function before it runs.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

use crate::error::Error;
use crate::library::Library;
use crate::shebang;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

impl Flags {
    const SPELLINGS: [(Self, &str); 5] = [
        (Self::NO_WRITES, "no-writes"),
        (Self::ALLOW_OOM, "allow-oom"),
        (Self::ALLOW_STALE, "allow-stale"),
        (Self::NO_CLUSTER, "no-cluster"),
        (Self::ALLOW_CROSS_SLOT_KEYS, "allow-cross-slot-keys"),
    ];

    pub(crate) fn named(name: &[u8]) -> Option<Self> {
        Self::SPELLINGS.iter().find(|(_, known)| known.as_bytes() == name).map(|&(flag, _)| flag)
    }

    pub(crate) fn spellings(self) -> impl Iterator<Item = &'static str> {
        Self::SPELLINGS.into_iter().filter(move |&(flag, _)| self.contains(flag)).map(|pair| pair.1)
    }
}

/// What the node has seen a program do. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Conduct {
    Untried,
    KeepsToItsKeys,
    Strays,
}

/// What scripts and functions have in common.
#[derive(Debug)]
pub(crate) struct Profile {
    pub name: String,
    pub flags: Option<Flags>,
    conduct: AtomicU8,
}

impl Profile {
    pub fn new(name: String, flags: Option<Flags>) -> Self {
        Self { name, flags, conduct: AtomicU8::new(Conduct::Untried as u8) }
    }
}

/// The key under which a Lua state keeps a compiled script or library. None is ever reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CodeId(pub u64);

impl CodeId {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// A SHA-1 in lower-case hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Sha(pub [u8; 40]);

impl Sha {
    pub fn of(bytes: &[u8]) -> Self {
        let digest = sha1_smol::Sha1::from(bytes).digest().bytes();
        let nibble = |at: usize| digest[at / 2] >> (4 - at % 2 * 4) & 0xf;
        Self(std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))]))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut sha = Self(text.try_into().ok()?);
        sha.0.make_ascii_lowercase();
        Some(sha)
    }
}

#[derive(Debug)]
pub(crate) struct Script {
    pub id: CodeId,
    pub profile: Profile,
    pub source: Box<[u8]>,
}

impl Script {
    pub fn new(sha: Sha, source: &[u8]) -> Result<Self, Error> {
        let profile = Profile::new(crate::error::lossy(&sha.0), shebang::script_flags(source)?);
        Ok(Self { id: CodeId::unique(), profile, source: source.into() })
    }
}

#[derive(Debug)]
pub(crate) enum Code {
    Script(Arc<Script>),
    Function { library: Arc<Library>, index: usize },
}

/// A script or a function. Cloning it touches no memory that another worker uses.
#[derive(Clone, Debug)]
pub struct Program(pub(crate) Rc<Code>);

impl Program {
    /// A script's SHA-1, or a function's name as it was registered.
    pub fn name(&self) -> &str {
        &self.profile().name
    }

    pub fn is_function(&self) -> bool {
        matches!(*self.0, Code::Function { .. })
    }

    /// `None` for a script without a shebang, to which Redis applies its older rules.
    pub fn flags(&self) -> Option<Flags> {
        self.profile().flags
    }

    pub fn conduct(&self) -> Conduct {
        let all = [Conduct::Untried, Conduct::KeepsToItsKeys, Conduct::Strays];
        all[usize::from(self.profile().conduct.load(Relaxed))]
    }

    /// Tells every worker. It writes nothing unless `conduct` is news.
    pub fn observe(&self, conduct: Conduct) {
        if conduct > self.conduct() {
            self.profile().conduct.fetch_max(conduct as u8, Relaxed);
        }
    }

    fn profile(&self) -> &Profile {
        match &*self.0 {
            Code::Script(script) => &script.profile,
            Code::Function { library, index } => &library.functions[*index].profile,
        }
    }
}
