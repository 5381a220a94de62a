//! Which server a node runs.

use std::fmt;

use crate::report::Report;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Product {
    Slotwise,
    Valkey,
    Redis,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Software {
    pub product: Product,
    pub version: String,
}

impl Software {
    pub fn of(info: &Report) -> Self {
        // The other two give a `redis_version` as well.
        let (product, version) = [
            (Product::Slotwise, "slotwise_version"),
            (Product::Valkey, "valkey_version"),
            (Product::Redis, "redis_version"),
        ]
        .into_iter()
        .find_map(|(product, field)| Some((product, info.value_of(field)?)))
        .unwrap_or((Product::Redis, ""));
        Self { product, version: version.into() }
    }

    /// The major and minor version.
    pub fn release(&self) -> (u32, u32) {
        let mut numbers = self.version.split('.').map(|number| number.parse().unwrap_or(0));
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
    }

    /// Whether this server accepts the RDB version with which `other` marks what MIGRATE sends.
    pub fn reads_dumps_of(&self, other: &Self) -> bool {
        const LAST_SHARED_VERSION: u8 = 11;
        let (ours, theirs) = (self.rdb_version(), other.rdb_version());
        self.product == Product::Slotwise
            || theirs <= ours && (theirs <= LAST_SHARED_VERSION || self.product == other.product)
    }

    fn rdb_version(&self) -> u8 {
        match (self.product, self.release()) {
            // Only a stream takes 10, and MIGRATE then says so.
            (Product::Slotwise, _) | (Product::Redis, (..7, _)) => 9,
            (Product::Redis, (7, ..2)) => 10,
            (Product::Redis, (7, ..4)) | (Product::Valkey, (..9, _)) => 11,
            (Product::Redis, _) => 12,
            (Product::Valkey, _) => 80,
        }
    }
}

impl fmt::Display for Software {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {}", self.product, self.version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_move_to_newer_servers_and_to_slotwise() {
        let software = |field: &str| Software::of(&field.replace(' ', "_version:").into());
        let reads = |target, source| software(target).reads_dumps_of(&software(source));
        assert!(reads("valkey 9.1.2", "redis 7.0.15") && !reads("redis 7.0.15", "valkey 9.1.2"));
        assert!(reads("redis 7.2.0", "valkey 8.1.0") && !reads("valkey 9.1.2", "redis 7.4.0"));
        assert!(reads("slotwise 0.1.0", "valkey 9.1.2") && reads("redis 6.2.0", "slotwise 0.1.0"));
    }
}
