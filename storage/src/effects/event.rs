//! The events of keyspace notifications.

bitflags::bitflags! {
    /// The groups in which `notify-keyspace-events` turns events on.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct EventClasses: u16 {
        const GENERIC = 1 << 0;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const KEY_MISS = 1 << 9;
        const NEW_KEY = 1 << 10;
        /// No event has this class, since there are no modules.
        const MODULE = 1 << 11;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: EventClasses,
    pub name: &'static str,
}

impl Event {
    pub const DEL: Self = Self::generic("del");
    pub(crate) const EXPIRED: Self = Self { class: EventClasses::EXPIRED, name: "expired" };
    pub(crate) const EVICTED: Self = Self { class: EventClasses::EVICTED, name: "evicted" };
    pub(crate) const KEY_MISS: Self = Self { class: EventClasses::KEY_MISS, name: "keymiss" };
    pub(crate) const NEW_KEY: Self = Self { class: EventClasses::NEW_KEY, name: "new" };

    pub const fn generic(name: &'static str) -> Self {
        Self { class: EventClasses::GENERIC, name }
    }

    pub const fn string(name: &'static str) -> Self {
        Self { class: EventClasses::STRING, name }
    }

    pub const fn list(name: &'static str) -> Self {
        Self { class: EventClasses::LIST, name }
    }

    pub const fn set(name: &'static str) -> Self {
        Self { class: EventClasses::SET, name }
    }

    pub const fn hash(name: &'static str) -> Self {
        Self { class: EventClasses::HASH, name }
    }

    pub const fn sorted_set(name: &'static str) -> Self {
        Self { class: EventClasses::SORTED_SET, name }
    }

    pub const fn stream(name: &'static str) -> Self {
        Self { class: EventClasses::STREAM, name }
    }
}
