//! What a handler is given.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply};
use slotwise_storage::rdb::Compression;
use slotwise_storage::{
    Collection, DbIndex, Editor, Event, Key, Keyspace, Locator, PackingLimits, Release,
};

use crate::options::at_least;
use crate::{CommandError, CommandTable, Outcome, Spec, Wait};

/// A handler checks all of its arguments before it changes or writes anything, so an error leaves
/// no trace but the error itself.
pub type Handler = fn(&mut Call<'_>, &mut Reply<'_>) -> Outcome;

/// One run of a data command. Its arity has been checked.
pub struct Call<'a> {
    pub spec: &'static Spec,
    pub args: Args<'a>,
    pub keyspace: Keyspace<'a>,
    /// Where the first of [`Spec::keys`] lives, if the caller has worked that out already.
    pub first_key: Option<Locator>,
    pub environment: &'a Environment,
    pub rng: &'a mut fastrand::Rng,
    /// Where a blocking command leaves what it would wait for.
    pub wait: &'a mut Option<Wait>,
}

/// The settings that data commands depend on.
#[derive(Clone, Copy)]
pub struct Environment {
    pub commands: &'static CommandTable,
    pub cluster_enabled: bool,
    pub databases: u32,
    /// `proto-max-bulk-len`, which also bounds a value that grows.
    pub max_value_bytes: usize,
    /// How a flush without SYNC or ASYNC frees its memory.
    pub default_release: Release,
    /// For the payloads of DUMP.
    pub rdb_compression: Compression,
    pub packing: PackingLimits,
}

impl Environment {
    /// The database that an argument names, as for SELECT.
    pub fn database(&self, number: &[u8]) -> Result<DbIndex, CommandError> {
        let number = parse_i64(number).ok_or(CommandError::NotAnInteger)?;
        if i32::try_from(number).is_err() {
            let range = format!("{} and {}", i32::MIN, i32::MAX);
            return Err(CommandError::other(format!(
                "value is out of range, value must between {range}"
            )));
        }
        let index = u32::try_from(number).ok().filter(|&index| index < self.databases);
        index.map(DbIndex).ok_or(CommandError::NoSuchDatabase)
    }
}

impl<'a> Call<'a> {
    /// Runs `handler`, writes its reply or error, and logs what it changed.
    #[inline(always)]
    pub fn run(&mut self, handler: Handler, reply: &mut Reply<'_>) {
        if let Err(error) = handler(self, reply) {
            reply.error(error);
        }
        self.keyspace.finish(self.args);
    }

    /// The key at argument 1, where most commands have their first.
    #[inline]
    pub(crate) fn key(&self) -> Key<'a> {
        self.key_at(1)
    }

    #[inline(always)]
    pub(crate) fn key_at(&self, index: usize) -> Key<'a> {
        let bytes = self.args.at(index);
        match self.first_key {
            Some(locator) if self.spec.first_key == Some(index) => Key { bytes, locator },
            _ => self.keyspace.key(bytes),
        }
    }

    /// Has `edit` change the collection under `key`, which is empty if there is no such key. A
    /// change publishes `event`.
    pub(crate) fn edit<C: Collection, T>(
        &mut self,
        key: Key<'_>,
        event: Event,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> Result<T, CommandError> {
        Ok(self.keyspace.edit_and_notify(key, &self.environment.packing, event, edit)?)
    }

    /// Removes a key as DEL would, and logs that in place of the command.
    pub(crate) fn delete(&mut self, key: Key<'_>) {
        if self.keyspace.remove_and_notify(key) {
            self.keyspace.log_as(&[b"DEL", key.bytes]);
        }
    }

    /// How many elements to pop, which may be none.
    pub(crate) fn count_at(&self, index: usize) -> Result<usize, CommandError> {
        at_least(0, self.args.at(index), "value is out of range, must be positive")
    }

    pub(crate) fn integer_at(&self, index: usize) -> Result<i64, CommandError> {
        parse_i64(self.args.at(index)).ok_or(CommandError::NotAnInteger)
    }
}
