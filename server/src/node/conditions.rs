//! The slowly changing facts that decide whether and how a command may run.

use std::sync::Arc;
use std::time::Instant;

use crate::config::Config;

/// For the clients that were blocked on a master that has become a replica.
pub const ROLE_CHANGED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

#[derive(Clone)]
pub struct Conditions {
    pub config: Arc<Config>,
    pub standing: Standing,
    /// Set by CLIENT PAUSE.
    pub pause: Option<Pause>,
}

/// The state of the node's data, which the journal thread decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub role: Role,
    pub loading: Option<Loading>,
    /// For a manual failover, a shutdown or a replay: the data must stand still.
    pub writes_frozen: bool,
    pub write_refusal: Option<WriteRefusal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteRefusal {
    CannotSave,
    CannotAppend { is_disk_full: bool },
    TooFewReplicas,
}

impl WriteRefusal {
    pub fn error(self) -> &'static str {
        match self {
            Self::CannotSave => {
                "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to \
                 persist to disk. Writes are refused until a save succeeds, because \
                 stop-writes-on-bgsave-error is set. The log has the cause."
            }
            Self::CannotAppend { is_disk_full: true } => {
                "MISCONF Errors writing to the AOF file: No space left on device"
            }
            Self::CannotAppend { is_disk_full: false } => {
                "MISCONF Errors writing to the AOF file: the log has the cause"
            }
            Self::TooFewReplicas => "NOREPLICAS Not enough good replicas to write.",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica { link_is_up: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loading {
    /// There is no data to serve meanwhile.
    Exclusive,
    /// The old data is served until the new is complete.
    Aside,
}

#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub scope: PauseScope,
    pub until: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PauseScope {
    Writes,
    Everything,
}

impl Conditions {
    pub(super) fn at_start(config: Config) -> Self {
        let role = match config.replicaof {
            Some(_) => Role::Replica { link_is_up: false },
            None => Role::Master,
        };
        let loading =
            (config.appendonly || config.rdb_path().exists()).then_some(Loading::Exclusive);
        let wants_replicas =
            config.min_replicas_to_write > 0 && config.min_replicas_max_lag.is_some();
        let write_refusal =
            (wants_replicas && role == Role::Master).then_some(WriteRefusal::TooFewReplicas);
        let standing = Standing { role, loading, writes_frozen: false, write_refusal };
        Self { config: Arc::new(config), standing, pause: None }
    }

    pub fn pause_scope(&self) -> Option<PauseScope> {
        let by_client = self.pause.filter(|pause| Instant::now() < pause.until);
        let frozen = self.standing.writes_frozen.then_some(PauseScope::Writes);
        by_client.map(|pause| pause.scope).max(frozen)
    }
}
