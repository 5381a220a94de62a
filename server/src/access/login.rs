//! Who a connection is.

use std::sync::Arc;

use slotwise_commands::acl::User;

#[derive(Clone, Default)]
pub enum Login {
    /// It has sent no request yet.
    #[default]
    Unknown,
    /// It must log in before anything else.
    Stranger,
    /// Each of its requests is checked.
    Restricted(Arc<User>),
    Unrestricted(Arc<User>),
    /// Our master, or the node itself.
    Exempt,
}

impl Login {
    pub fn of(user: &Arc<User>) -> Self {
        let user = user.clone();
        if user.is_unrestricted() { Self::Unrestricted(user) } else { Self::Restricted(user) }
    }

    pub fn user(&self) -> Option<&Arc<User>> {
        match self {
            Self::Restricted(user) | Self::Unrestricted(user) => Some(user),
            Self::Unknown | Self::Stranger | Self::Exempt => None,
        }
    }

    /// The user whose rules the connection's requests must pass, if they can fail to.
    #[inline]
    pub fn restriction(&self) -> Option<&Arc<User>> {
        if let Self::Restricted(user) = self { Some(user) } else { None }
    }

    /// As in Redis, a client that has not logged in counts as the default user.
    pub fn name(&self) -> &[u8] {
        self.user().map_or(slotwise_commands::acl::DEFAULT_USER, |user| user.name())
    }
}
