//! Client-side caching: remembers what tracking clients read, and tells them when it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use bytes::Bytes;
use slotwise_protocol::{Protocol, Reply};

use super::Worker;
use super::connection::Fate;
use crate::node::{Address, ConnectionKey, Readers, Tracker};

/// The channel on which a RESP2 client hears of another's invalidations.
const CHANNEL: &str = "__redis__:invalidate";

/// For each client in BCAST mode and each of its prefixes, the keys that have changed. They go out
/// in one message when the locks are released.
pub type Broadcasts = BTreeMap<(Address, Bytes), BTreeSet<Bytes>>;

/// What a client must drop from its cache.
enum Stale {
    Keys(Vec<Bytes>),
    Everything,
}

impl Worker {
    /// The keys' shards are locked.
    #[cold]
    pub(super) fn remember_reads<'a>(
        &mut self,
        reader: Address,
        keys: impl Iterator<Item = &'a [u8]>,
    ) {
        for key in keys {
            self.executor.partition_of(key).cached.remember(key, reader, &self.node.trackers);
        }
        self.executor.renew_interest();
    }

    pub(super) fn invalidate(&mut self, key: &[u8], author: Option<Address>) {
        let trackers = &self.node.trackers;
        if let Some((key, readers)) = self.executor.partition_of(key).cached.forget(key, trackers) {
            self.tell_readers(&key, readers, author);
        }
        if trackers.is_empty() {
            return;
        }
        let registry = trackers.registry();
        for (prefix, clients) in registry.prefixes.iter().filter(|(it, _)| key.starts_with(it)) {
            let key = Bytes::copy_from_slice(key);
            for &client in clients {
                if !(registry.clients[&client].skips_own_writes && author == Some(client)) {
                    self.executor
                        .broadcasts()
                        .entry((client, prefix.clone()))
                        .or_default()
                        .insert(key.clone());
                }
            }
        }
    }

    /// Forgets the reads of the locked shards, and has the chosen clients empty their caches.
    pub(super) fn invalidate_everything(&mut self, is_chosen: impl Fn(Address) -> bool) {
        let trackers = &self.node.trackers;
        self.executor.partitions().for_each(|partition| partition.cached.clear(trackers));
        for (&client, tracker) in
            trackers.registry().clients.iter().filter(|(it, _)| is_chosen(**it))
        {
            self.post_invalidation(client, tracker, Stale::Everything);
        }
    }

    #[cold]
    pub(super) fn send_broadcasts(&mut self) {
        let registry = self.node.trackers.registry();
        for ((client, _), keys) in mem::take(self.executor.broadcasts()) {
            if let Some(tracker) = registry.clients.get(&client) {
                self.post_invalidation(client, tracker, Stale::Keys(Vec::from_iter(keys)));
            }
        }
    }

    /// Has clients drop one key of our shard if the node remembers too many. Returns whether it did.
    pub(super) fn forget_surplus_read(&mut self) -> bool {
        let limit = self.config().tracking_table_max_keys.unwrap_or(usize::MAX);
        let cached = &mut self.executor.partition(self.id).cached;
        let surplus = cached.forget_surplus(limit, &self.node.trackers);
        surplus.map(|(key, readers)| self.tell_readers(&key, readers, None)).is_some()
    }

    fn tell_readers(&self, key: &Bytes, readers: Readers, author: Option<Address>) {
        let registry = self.node.trackers.registry();
        for reader in readers {
            // A client may have stopped tracking since it read the key, or gone over to BCAST.
            if let Some(tracker) = registry.clients.get(&reader).filter(|it| it.prefixes.is_empty())
                && !(tracker.skips_own_writes && author == Some(reader))
            {
                self.post_invalidation(reader, tracker, Stale::Keys(vec![key.clone()]));
            }
        }
    }

    /// The message takes its place behind the requests that the recipient has outstanding. So it
    /// cannot overtake the reply that carries the stale value, though that comes by another way.
    fn post_invalidation(
        &self,
        client: Address,
        &Tracker { recipient, .. }: &Tracker,
        stale: Stale,
    ) {
        let bytes = match &stale {
            Stale::Keys(keys) => keys.iter().map(Bytes::len).sum(),
            Stale::Everything => 0,
        };
        let postage = self.node.pushes.postage(bytes, 1);
        self.node.visit(recipient.worker, move |worker| {
            worker.push_invalidation(client, recipient, &stale);
            drop(postage);
        });
    }

    fn push_invalidation(&mut self, client: Address, recipient: Address, stale: &Stale) {
        let (key, is_redirected) = (recipient.connection, client != recipient);
        let Some(connection) = self.connections.touch(key).filter(|it| it.fate == Fate::Open)
        else {
            if is_redirected {
                self.node
                    .visit(client.worker, move |it| it.note_broken_redirect(client.connection));
            }
            return;
        };
        let session = &connection.session;
        let heading: &[&str] = match session.protocol {
            Protocol::Resp3 if is_redirected || session.tracking.is_some() => &["invalidate"],
            Protocol::Resp2 if is_redirected && session.subscriptions.is_some() => {
                &["message", CHANNEL]
            }
            _ => return,
        };
        self.push(key, |reply: &mut Reply<'_>| {
            reply.push(heading.len() + 1);
            heading.iter().for_each(|word| reply.bulk(word));
            match stale {
                Stale::Keys(keys) => reply.bulks(keys),
                Stale::Everything => reply.null(),
            }
        });
    }

    fn note_broken_redirect(&mut self, key: ConnectionKey) {
        let Some(session) = self.connections.touch(key).map(|it| &mut it.session) else { return };
        let Some(tracking) = &mut session.tracking else { return };
        let Some(id) = tracking.redirect else { return };
        tracking.is_redirect_broken = true;
        if session.protocol == Protocol::Resp3 {
            self.push(key, |reply| {
                reply.push(2);
                reply.bulk("tracking-redir-broken");
                reply.integer(id);
            });
        }
    }
}
