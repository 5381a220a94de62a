//! Tuning profiles: the rules for placing threads, and the host settings to aim for.
//!
//! Users store profiles. Within a format version no key is removed or changes its meaning or its
//! default, and every release reads every earlier version.

mod format;
mod section;

use std::fs::File;
use std::io::{self, Read};
use std::time::Duration;

/// The name and the text of each built-in profile.
pub const BUILT_IN: [(&str, &str); 3] = [
    ("throughput", include_str!("../../profiles/throughput.toml")),
    ("latency", include_str!("../../profiles/latency.toml")),
    ("shared-host", include_str!("../../profiles/shared-host.toml")),
];
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    /// The built-in name, or the file's path.
    pub name: String,
    pub placement: Rules,
    /// How long an idle worker looks for work before it sleeps.
    pub spin: Duration,
    pub local_memory: bool,
    pub host: HostGoals,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rules {
    pub pin: bool,
    pub siblings: Siblings,
    /// Kept for the bus and the journal: one to share, or one each.
    pub service_cpus: usize,
    pub interrupt_cpus: usize,
    pub isolated: Isolated,
    pub nic_node: NicNode,
    /// Without a name, every NIC that is up counts.
    pub nic: Option<String>,
}

/// What a core's second hardware thread does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Siblings {
    Use,
    Idle,
}

/// Whether workers run on the CPUs of `isolcpus`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolated {
    Ignore,
    Prefer,
    Avoid,
}

/// Whether threads run on the NIC's NUMA node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NicNode {
    Ignore,
    Prefer,
    Only,
}

/// What `slotwise-tune` aims for. What is absent or false is left alone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HostGoals {
    pub governor: Option<String>,
    pub huge_pages: bool,
    pub huge_page_defrag: Option<&'static str>,
    pub steer_interrupts: bool,
    pub somaxconn: Option<usize>,
    pub memlock_kib: Option<usize>,
    pub open_files: Option<usize>,
    /// Whose limits are raised. Without a name, everyone's.
    pub user: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ProfileError {
    #[error(
        "there is no tuning profile '{name}'{hint}: use throughput, latency, shared-host or the \
         path of a file"
    )]
    Unknown { name: String, hint: String },
    #[error("cannot read the tuning profile {path}: {cause}")]
    Unreadable { path: String, cause: io::Error },
    #[error("{path}, line {line}: {problem}")]
    Invalid { path: String, line: usize, problem: String },
}

impl Profile {
    /// A built-in name wins over a file of that name, which `./latency` still reaches.
    pub fn load(name_or_path: &str) -> Result<Self, ProfileError> {
        let name = name_or_path.to_owned();
        if let Some((_, text)) = BUILT_IN.iter().find(|(known, _)| *known == name) {
            return Self::parse(&name, text.as_bytes());
        }
        match read_file(&name) {
            Ok(bytes) => Self::parse(&name, &bytes),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound && !name.contains(['/', '.']) => {
                let nearest = nearest(&name, BUILT_IN.map(|(known, _)| known));
                let hint = nearest.map(|known| format!(" (did you mean '{known}'?)"));
                Err(ProfileError::Unknown { name, hint: hint.unwrap_or_default() })
            }
            Err(cause) => Err(ProfileError::Unreadable { path: name, cause }),
        }
    }

    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, ProfileError> {
        let text = decode(bytes);
        format::parse(name, &text).map_err(|fault| ProfileError::Invalid {
            path: name.to_owned(),
            line: 1 + text.bytes().take(fault.offset).filter(|&byte| byte == b'\n').count(),
            problem: fault.problem,
        })
    }
}

fn read_file(path: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)? as u64 == MAX_FILE_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    Ok(bytes)
}

/// Follows a byte-order mark. Keys and values are ASCII, so a byte of some code page is harmless in
/// a comment and an error anywhere else.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// The known word that `word` is most likely a slip for.
fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.into_iter().map(|known| (strsim::jaro_winkler(&word, known), known));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}
