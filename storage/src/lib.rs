//! A shard of the keyspace: slot tables, entries and expiry.
