//! Users and their permissions.
