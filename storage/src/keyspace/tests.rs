use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use slotwise_protocol::frame::Frame;
use slotwise_protocol::{OwnedArgs, Slot};

use super::*;
use crate::{Shard, SnapshotSink, SnapshotStep, rdb};

/// Three shards, so that every test also crosses them.
struct Trio([Shard; 3]);

impl Shards for Trio {
    fn owning(&mut self, slot: Slot) -> &mut Shard {
        &mut self.0[slot.index() % 3]
    }

    fn owner(&self, slot: Slot) -> &Shard {
        &self.0[slot.index() % 3]
    }

    fn all(&mut self) -> Vec<&mut Shard> {
        self.0.iter_mut().collect()
    }
}

struct Node {
    shards: Trio,
    hasher: KeyHasher,
    log: WriteLog,
    scope: Scope,
}

impl Node {
    fn new() -> Self {
        let hasher = KeyHasher::seeded(7);
        let mut log = WriteLog::default();
        log.set_recording(true);
        let scope =
            Scope { db: DbIndex::FIRST, now: UnixMillis(0), expired_keys: ExpiredKeys::Delete };
        Self { shards: Trio([(); 3].map(|()| Shard::new(hasher.clone()))), hasher, log, scope }
    }

    fn keyspace(&mut self) -> Keyspace<'_> {
        Keyspace::new(&mut self.shards, &self.hasher, &mut self.log, self.scope)
    }

    fn set(&mut self, key: &str, expiry: Expiry) {
        let key = self.hasher.key(key.as_bytes());
        self.keyspace().set(key, b"value", expiry);
    }

    fn has(&mut self, key: &str) -> bool {
        let key = self.hasher.key(key.as_bytes());
        self.keyspace().read(key).is_some()
    }

    fn remove(&mut self, key: &str) {
        let key = self.hasher.key(key.as_bytes());
        self.keyspace().remove(key);
    }

    fn watch(&mut self, key: &str) -> Watch {
        let (key, watch) = (self.hasher.key(key.as_bytes()), Watch::default());
        self.keyspace().watch(key, &watch);
        watch
    }

    fn logged(&mut self) -> Vec<String> {
        let word = |frame: &Frame<'_>| match frame {
            Frame::Bulk(word) => String::from_utf8_lossy(word).into_owned(),
            other => panic!("{other:?} is no argument"),
        };
        let chunk = self.log.take_chunk();
        let (mut rest, mut commands) = (&chunk[..], Vec::new());
        while let Ok((Frame::Array(words), after)) = Frame::decode(rest) {
            commands.push(words.iter().map(word).collect::<Vec<_>>().join(" "));
            rest = after;
        }
        commands
    }
}

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMillis>)>;

/// Makes one random change to both, with sizes on either side of every change of layout.
fn change_both(node: &mut Node, model: &mut Model, rng: &mut fastrand::Rng) {
    let number = rng.usize(..3000);
    let name = match number % 100 {
        0 => format!("{number:5000}"),
        1..70 => format!("{{tag}}{number}"),
        _ => number.to_string(),
    };
    let len = [rng.usize(..64), rng.usize(..300), rng.usize(4060..4100)][rng.usize(..7) / 3];
    let bytes = vec![rng.u8(1..); len];
    let expiry = rng.bool().then(|| UnixMillis(rng.i64(1..1000)));
    let (key, mut keyspace) = (node.hasher.key(name.as_bytes()), node.keyspace());
    match rng.u8(..6) {
        0 => assert_eq!(keyspace.remove(key), model.remove(key.bytes).is_some()),
        1 => {
            let known = model.get_mut(key.bytes).map(|known| known.1 = expiry);
            assert_eq!(keyspace.set_expiry(key, expiry), known.is_some());
        }
        2 => {
            let (value, offset) =
                (&mut model.entry(key.bytes.into()).or_default().0, rng.usize(..50));
            value.resize(value.len().max(offset + len), 0);
            value[offset..][..len].copy_from_slice(&bytes);
            keyspace.write_at(key, offset, &bytes).unwrap();
        }
        _ => {
            keyspace.set(key, &bytes, expiry.into());
            model.insert(key.bytes.into(), (bytes, expiry));
        }
    }
    let stored =
        keyspace.peek(key).map(|entry| (entry.value.string().unwrap().to_vec(), entry.expiry));
    assert_eq!(stored.as_ref(), model.get(key.bytes));
}

fn contents(node: &mut Node) -> Model {
    let owned = |entry: Entry<'_>| {
        (entry.key.to_vec(), (entry.value.string().unwrap().to_vec(), entry.expiry))
    };
    node.keyspace().entries().map(owned).collect()
}

#[test]
fn random_changes_agree_with_a_map() {
    let (mut node, mut model, mut rng) = (Node::new(), Model::new(), fastrand::Rng::with_seed(1));
    for _ in 0..40_000 {
        change_both(&mut node, &mut model, &mut rng);
    }
    assert_eq!(contents(&mut node), model);
    let census: crate::Census = node.shards.0.iter().flat_map(Shard::censuses).map(|c| c.1).sum();
    let expiries: Vec<_> = model.values().filter_map(|(_, expiry)| *expiry).collect();
    let average = expiries.iter().map(|expiry| expiry.0).sum::<i64>() / expiries.len() as i64;
    assert_eq!((census.keys, census.expiring), (model.len(), expiries.len()));
    assert_eq!(census.average_ttl_ms(UnixMillis(0)), average.into());
}

#[test]
fn sweeps_remove_exactly_the_expired_keys() {
    let (mut node, mut model, mut rng) = (Node::new(), Model::new(), fastrand::Rng::with_seed(2));
    for now in (0..=1000).step_by(100).map(UnixMillis) {
        for _ in 0..2000 {
            change_both(&mut node, &mut model, &mut rng);
        }
        for shard in &mut node.shards.0 {
            while shard.sweep(now, &mut node.log).is_some() {}
        }
        model.retain(|_, (_, expiry)| expiry.is_none_or(|expiry| expiry >= now));
        assert_eq!(contents(&mut node), model);
    }
}

#[test]
fn an_expired_key_is_deleted_hidden_or_kept() {
    for (policy, is_visible, remaining, logged) in [
        (ExpiredKeys::Delete, false, 0, &["SELECT 0", "DEL k"][..]),
        (ExpiredKeys::Hide, false, 1, &[]),
        (ExpiredKeys::Keep, true, 1, &[]),
    ] {
        let mut node = Node::new();
        node.set("k", Expiry::At(UnixMillis(10)));
        node.scope = Scope { now: UnixMillis(10), expired_keys: policy, ..node.scope };
        assert!(node.has("k"), "a key lasts through its last millisecond");
        node.scope.now = UnixMillis(11);
        assert_eq!((node.has("k"), node.keyspace().key_count()), (is_visible, remaining));
        assert_eq!(node.logged(), logged);
    }
}

#[test]
fn a_scan_returns_each_lasting_key_once_through_growth_and_shrinking() {
    let mut node = Node::new();
    let lasting: BTreeSet<_> =
        (0..300).flat_map(|n| [format!("{{tag}}lasting{n}"), format!("lasting{n}")]).collect();
    lasting.iter().for_each(|key| node.set(key, Expiry::Never));

    let (mut cursor, mut seen) = (Cursor(0), Vec::new());
    for call in 0.. {
        cursor = node.keyspace().scan(cursor, 10, |entry| seen.push(entry.key.to_vec()));
        assert!(cursor.0 < 1 << 53);
        if cursor == Cursor(0) {
            break;
        }
        for n in 0..500 {
            let passing = format!("{{tag}}passing{}", call % 8 * 500 + n);
            if call / 8 % 2 == 0 {
                node.set(&passing, Expiry::Never);
            } else {
                node.remove(&passing);
            }
        }
    }
    seen.retain(|key| !key.starts_with(b"{tag}passing"));
    seen.sort();
    assert!(seen.iter().map(Vec::as_slice).eq(lasting.iter().map(String::as_bytes)));
}

#[test]
fn random_keys_cover_every_shard_and_skip_the_expired() {
    let (mut node, mut rng) = (Node::new(), fastrand::Rng::with_seed(3));
    assert_eq!(node.keyspace().random_key(&mut rng), None);
    for n in 0..20 {
        node.set(&format!("live{n}"), Expiry::Never);
        node.set(&format!("dead{n}"), Expiry::At(UnixMillis(-1)));
    }
    let drawn: BTreeSet<_> =
        (0..500).filter_map(|_| node.keyspace().random_key(&mut rng)).collect();
    assert_eq!(drawn, (0..20).map(|n| format!("live{n}").into_bytes()).collect());
}

#[test]
fn clearing_a_slot_leaves_the_others_and_logs_its_keys() {
    let mut node = Node::new();
    node.set("{a}1", Expiry::Never);
    node.set("{b}1", Expiry::Never);
    node.keyspace().clear_slot(Slot::of_key(b"a"));
    assert_eq!((node.has("{a}1"), node.has("{b}1")), (false, true));
    assert_eq!(node.logged(), ["SELECT 0", "DEL {a}1"]);
}

#[test]
fn a_command_is_logged_verbatim_only_if_it_changed_something_unlogged() {
    let mut node = Node::new();
    let (key, command): (_, OwnedArgs) = (node.hasher.key(b"k"), ["GETDEL", "k"].iter().collect());
    node.log.begin_transaction();
    for rewrite in [None, Some(&[&b"DEL"[..], b"k"])] {
        node.set("k", Expiry::Never);
        for _ in 0..2 {
            let mut keyspace = node.keyspace();
            if let (true, Some(rewrite)) = (keyspace.remove(key), rewrite) {
                keyspace.log_as(rewrite);
            }
            keyspace.finish(command.view());
        }
    }
    node.log.end_transaction();
    assert_eq!(node.logged(), ["MULTI", "SELECT 0", "GETDEL k", "DEL k", "EXEC"]);
}

#[test]
fn a_watch_breaks_on_a_write_an_expiry_or_a_flush_of_its_key() {
    let mut node = Node::new();
    node.set("expiring", Expiry::At(UnixMillis(10)));
    node.set("flushed", Expiry::Never);
    let watches = ["written", "expiring", "flushed", "absent"].map(|key| node.watch(key));
    let broken = |now| watches.each_ref().map(|watch| watch.is_broken(UnixMillis(now)));
    node.set("written", Expiry::Never);
    assert_eq!(broken(10), [true, false, false, false]);
    assert_eq!(broken(11), [true, true, false, false]);
    node.keyspace().flush_all(Release::Lazily);
    assert_eq!(broken(0), [true, true, true, false]);
}

#[test]
fn a_sixteen_byte_key_with_a_32_byte_value_takes_under_68_bytes() {
    let hasher = KeyHasher::seeded(4);
    let (mut shard, mut log, scope) =
        (Shard::new(hasher.clone()), WriteLog::default(), Node::new().scope);
    let mut keyspace = Keyspace::new(&mut shard, &hasher, &mut log, scope);
    for n in 0..1_000_000_u128 {
        keyspace.set(hasher.key(&n.to_le_bytes()), &[0; 32], Expiry::Never);
    }
    assert!(shard.used_bytes() < 68_000_000, "{}", shard.used_bytes());
}

struct File(Mutex<Vec<u8>>);

impl SnapshotSink for File {
    fn accept(&self, chunk: Vec<u8>) {
        self.0.lock().unwrap().extend(chunk);
    }

    fn has_room(&self) -> bool {
        true
    }

    fn is_abandoned(&self) -> bool {
        false
    }
}

#[test]
fn a_snapshot_holds_exactly_the_keys_at_its_cut_through_writes_and_flushes() {
    let (mut node, mut model, mut rng) = (Node::new(), Model::new(), fastrand::Rng::with_seed(5));
    for flush_at_step in [None, Some(40), None] {
        (0..5000).for_each(|_| change_both(&mut node, &mut model, &mut rng));
        let at_cut = model.clone();
        let file = Arc::new(File(Mutex::new(b"REDIS0009".into())));
        for shard in &mut node.shards.0 {
            shard.begin_snapshot(rdb::Compression::None, &(file.clone() as Arc<dyn SnapshotSink>));
        }
        for step in 0.. {
            (0..20).for_each(|_| change_both(&mut node, &mut model, &mut rng));
            if flush_at_step == Some(step) {
                node.keyspace().flush_all(Release::Now);
                model.clear();
            }
            let steps = node.shards.0.each_mut().map(|shard| shard.advance_snapshot(5));
            if steps == [SnapshotStep::Done; 3] {
                break;
            }
        }

        let mut file = Arc::into_inner(file).expect("the shards let go").0.into_inner().unwrap();
        rdb::end(&mut file, None);
        let (mut decoder, mut rest, mut saved) = (rdb::Decoder::default(), &file[..], Vec::new());
        while let Ok(rdb::Step { consumed, event: Some(rdb::Event::Entry(_, entry)) }) =
            decoder.decode(rest)
        {
            saved
                .push((entry.key.to_vec(), (entry.value.string().unwrap().to_vec(), entry.expiry)));
            rest = &rest[consumed..];
        }
        saved.sort();
        assert!(saved.into_iter().eq(at_cut));
    }
}
