//! The users of our replicas, whose connections leave their sessions behind.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Login;
use crate::node::ClientView;

/// How long a connection may take to send its last replies and reach the journal thread.
const HANDOVER: Duration = Duration::from_secs(3600);

/// By client ID, with the time of the request to become a replica.
#[derive(Default)]
pub struct ReplicaUsers(Mutex<HashMap<u64, (Login, Instant)>>);

impl ReplicaUsers {
    pub fn add(&self, id: u64, login: Login) {
        self.0.lock().insert(id, (login, Instant::now()));
    }

    /// Forgets the replicas that have gone.
    pub fn keep_only(&self, links: &[ClientView]) {
        self.0.lock().retain(|id, (_, asked)| {
            asked.elapsed() < HANDOVER || links.iter().any(|link| link.endpoints.id == *id)
        });
    }

    pub fn login_of(&self, id: u64) -> Option<Login> {
        self.0.lock().get(&id).map(|(login, _)| login.clone())
    }

    pub fn ids_where(&self, is_wanted: impl Fn(&Login) -> bool) -> Vec<u64> {
        self.0.lock().iter().filter(|(_, (login, _))| is_wanted(login)).map(|(id, _)| *id).collect()
    }
}
