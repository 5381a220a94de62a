//! Profiles, layouts and `slotwise-tune`, on hosts that exist only as temporary trees.

mod host;
mod layout;
mod plan;
mod profile;
mod tree;
