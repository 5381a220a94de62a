mod moving_slots;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use slotwise_protocol::frame::Frame;
use slotwise_protocol::{OwnedArgs, Slot};

use super::*;
use crate::{
    End, Hash, Kind, Limit, List, PackingLimits, Set, Shard, SnapshotSink, SnapshotStep, SortedSet,
    digest, rdb,
};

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
    effects: Effects,
    scope: Scope,
}

impl Node {
    fn new() -> Self {
        let hasher = KeyHasher::seeded(7);
        let mut effects = Effects::default();
        effects.log.set_recording(true);
        let scope =
            Scope { db: DbIndex::FIRST, now: UnixMillis(0), expired_keys: ExpiredKeys::Delete };
        let shards = Shard::for_workers(&hasher, 3, scope.now).try_into().ok();
        Self { shards: Trio(shards.expect("there are three")), hasher, effects, scope }
    }

    fn keyspace(&mut self) -> Keyspace<'_> {
        Keyspace::new(&mut self.shards, &self.hasher, &mut self.effects, self.scope)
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

    /// Adds these elements to a collection, unless the key holds another kind.
    fn add(&mut self, key: &str, kind: Kind, elements: std::ops::Range<usize>) {
        let key = self.hasher.key(key.as_bytes());
        let mut keyspace = self.keyspace();
        elements.for_each(|number| _ = add(&mut keyspace, key, kind, number));
    }

    fn used_bytes(&self) -> usize {
        self.shards.0.iter().map(Shard::used_bytes).sum()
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
        let chunk = self.effects.log.take_chunk();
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
            while shard.sweep(now, &mut node.effects).is_some() {}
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
    node.effects.log.begin_transaction();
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
    node.effects.log.end_transaction();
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
    let (mut shard, mut effects, scope) =
        (Shard::new(hasher.clone()), Effects::default(), Node::new().scope);
    let mut keyspace = Keyspace::new(&mut shard, &hasher, &mut effects, scope);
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

impl Node {
    /// Takes a snapshot in small steps, and runs `meanwhile` before each.
    fn snapshot(&mut self, mut meanwhile: impl FnMut(&mut Self, usize)) -> Vec<u8> {
        let file = Arc::new(File(Mutex::new(b"REDIS0009".into())));
        for shard in &mut self.shards.0 {
            shard.begin_snapshot(
                &crate::Extent::Everything,
                rdb::Compression::None,
                &(file.clone() as Arc<dyn SnapshotSink>),
            );
        }
        for step in 0.. {
            meanwhile(self, step);
            let steps = self.shards.0.each_mut().map(|shard| shard.advance_snapshot(5));
            if steps == [SnapshotStep::Done; 3] {
                break;
            }
        }
        let mut file = Arc::into_inner(file).expect("the shards let go").0.into_inner().unwrap();
        rdb::end(&mut file, None);
        file
    }
}

fn for_each_saved(mut file: &[u8], mut take: impl FnMut(rdb::DecodedEntry<'_>)) {
    let mut decoder = rdb::Decoder::new(LIMITS);
    while let rdb::Step { consumed, event: Some(rdb::Event::Entry(_, entry)) } =
        decoder.decode(file).unwrap()
    {
        take(entry);
        file = &file[consumed..];
    }
}

#[test]
fn a_snapshot_holds_exactly_the_keys_at_its_cut_through_writes_and_flushes() {
    let (mut node, mut model, mut rng) = (Node::new(), Model::new(), fastrand::Rng::with_seed(5));
    for flush_at_step in [None, Some(40), None] {
        (0..5000).for_each(|_| change_both(&mut node, &mut model, &mut rng));
        let (at_cut, mut saved) = (model.clone(), Vec::new());
        let file = node.snapshot(|node, step| {
            (0..20).for_each(|_| change_both(node, &mut model, &mut rng));
            if flush_at_step == Some(step) {
                node.keyspace().flush_all(Release::Now);
                model.clear();
            }
        });
        for_each_saved(&file, |rdb::DecodedEntry { key, value, expiry }| {
            saved.push((key.to_vec(), (value.view().string().unwrap().to_vec(), expiry)));
        });
        saved.sort();
        assert!(saved.into_iter().eq(at_cut));
    }
}

#[test]
fn eviction_and_compaction_keep_a_snapshot_exact_and_the_deadlines_due() {
    let (mut node, mut model, mut rng) = (Node::new(), Model::new(), fastrand::Rng::with_seed(8));
    for number in 0..12_000 {
        let (name, value) = (number.to_string(), vec![rng.u8(..); [200, 500][number % 2]]);
        let (key, expiry) = (node.hasher.key(name.as_bytes()), rng.bool().then_some(UnixMillis(5)));
        node.keyspace().set(key, &value, expiry.into());
        model.insert(name.into(), (value, expiry));
    }
    let (policy, mut emptied_pages) = (crate::EvictionPolicy::AllKeysRandom, 0);
    let file = node.snapshot(|node, step| {
        for shard in node.shards.0.iter_mut().filter(|_| step < 200) {
            shard.set_eviction(crate::EvictionSettings { policy, ..Default::default() });
            (0..10).for_each(|_| assert!(shard.evict(UnixMillis(0), &mut node.effects).is_some()));
            emptied_pages += usize::from(shard.compact());
        }
    });
    assert!(emptied_pages > 15, "{emptied_pages}");
    let mut saved = Vec::new();
    for_each_saved(&file, |rdb::DecodedEntry { key, value, expiry }| {
        saved.push((key.to_vec(), (value.view().string().unwrap().to_vec(), expiry)));
    });
    saved.sort();
    assert!(saved.into_iter().eq(model.clone()));

    for key in node.logged().iter().filter_map(|command| command.strip_prefix("DEL ")) {
        model.remove(key.as_bytes());
    }
    assert_eq!((contents(&mut node), model.len()), (model.clone(), 6000));
    assert!(model.keys().all(|key| node.has(str::from_utf8(key).unwrap())));
    for shard in &mut node.shards.0 {
        while shard.sweep(UnixMillis(6), &mut node.effects).is_some() {}
    }
    model.retain(|_, (_, expiry)| expiry.is_none());
    assert_eq!(contents(&mut node), model);
}

#[test]
fn keys_and_values_of_every_length_come_back_whole() {
    let (mut node, bytes) = (Node::new(), Vec::from_iter((0..4200).map(|at| at as u8)));
    for (key_len, value_len) in (0..4200).flat_map(|len| [(len, 3), (3, len), (1023, len)]) {
        let (key, value) = (node.hasher.key(&bytes[..key_len]), &bytes[..value_len]);
        let mut keyspace = node.keyspace();
        keyspace.set(key, value, (value_len % 3 == 1).then_some(UnixMillis::MAX).into());
        let entry = keyspace.read(key).unwrap();
        assert_eq!((entry.key, entry.value.string()), (key.bytes, Ok(value)));
    }
}

const COLLECTIONS: [Kind; 4] = [Kind::List, Kind::Set, Kind::SortedSet, Kind::Hash];
/// Low, so that a few edits take a collection through both of its forms.
const LIMITS: PackingLimits = {
    let few = Limit { entries: 8, bytes: 8192 };
    PackingLimits { hash: few, set: few, integers: 8, sorted_set: few, list: few, stream: few }
};

/// Most are short. Some make a packed collection too big for a cell.
fn element(number: usize) -> Vec<u8> {
    if number % 50 == 49 { format!("{number:5000}") } else { number.to_string() }.into()
}

fn add(
    keyspace: &mut Keyspace<'_>,
    key: Key<'_>,
    kind: Kind,
    number: usize,
) -> Result<(), WrongType> {
    let new = &element(number);
    match kind {
        Kind::List => keyspace.edit::<List, _>(key, &LIMITS, |it| it.push(End::Head, new)),
        Kind::Set => keyspace.edit::<Set, _>(key, &LIMITS, |it| _ = it.insert(new)),
        Kind::Hash => keyspace.edit::<Hash, _>(key, &LIMITS, |it| _ = it.insert(new, b"value")),
        Kind::SortedSet => keyspace
            .edit::<SortedSet, _>(key, &LIMITS, |it| _ = it.insert(new, number as f64 / 2.0)),
        Kind::String => keyspace.write_at(key, 0, new),
        Kind::Stream => Err(WrongType),
    }
}

fn take_out(
    keyspace: &mut Keyspace<'_>,
    key: Key<'_>,
    kind: Kind,
    number: usize,
) -> Result<bool, WrongType> {
    let old = &element(number);
    match kind {
        Kind::List => {
            keyspace.edit::<List, _>(key, &LIMITS, |it| it.remove_equal(old, End::Tail, 1) > 0)
        }
        Kind::Set => keyspace.edit::<Set, _>(key, &LIMITS, |it| it.remove(old)),
        Kind::Hash => keyspace.edit::<Hash, _>(key, &LIMITS, |it| it.remove(old)),
        Kind::SortedSet => keyspace.edit::<SortedSet, _>(key, &LIMITS, |it| it.remove(old)),
        Kind::String | Kind::Stream => Err(WrongType),
    }
}

fn change_a_collection(node: &mut Node, rng: &mut fastrand::Rng) {
    let names = [(); 2].map(|()| rng.usize(..200).to_string());
    let [key, other] = names.each_ref().map(|name| node.hasher.key(name.as_bytes()));
    let mut keyspace = node.keyspace();
    let kind = keyspace.peek(key).map_or(Kind::ALL[rng.usize(..5)], |entry| entry.value.kind());
    match rng.u8(..40) {
        0 => _ = keyspace.remove(key),
        1 => _ = keyspace.rename(key, DbIndex::FIRST, other),
        2 => _ = keyspace.copy(key, DbIndex::FIRST, other),
        3 => _ = keyspace.set_expiry(key, rng.bool().then_some(UnixMillis(1))),
        4..16 => _ = take_out(&mut keyspace, key, kind, rng.usize(..50)),
        _ => add(&mut keyspace, key, kind, rng.usize(..50)).unwrap(),
    }
}

#[test]
fn a_snapshot_holds_exactly_the_collections_at_its_cut_through_edits_renames_and_removals() {
    let (mut node, mut rng) = (Node::new(), fastrand::Rng::with_seed(6));
    for _ in 0..5 {
        (0..3000).for_each(|_| change_a_collection(&mut node, &mut rng));
        let at_cut = (digest(node.shards.0.iter()), node.keyspace().key_count());
        let file =
            node.snapshot(|node, _| (0..20).for_each(|_| change_a_collection(node, &mut rng)));
        assert_ne!(digest(node.shards.0.iter()), at_cut.0);

        let (mut loaded, mut saved) = (Shard::new(node.hasher.clone()), 0);
        for_each_saved(&file, |rdb::DecodedEntry { key, value, expiry }| {
            loaded.load_value(
                DbIndex::FIRST,
                node.hasher.key(key),
                value.view().into_owned(),
                expiry,
            );
            saved += 1;
        });
        assert_eq!((digest([&loaded].into_iter()), saved), at_cut);
    }
}

#[test]
fn used_bytes_return_to_their_start_once_the_collections_are_gone() {
    let (mut node, mut rng) = (Node::new(), fastrand::Rng::with_seed(7));
    let remove_all = |node: &mut Node| (0..200).for_each(|name| node.remove(&name.to_string()));
    let start = node.used_bytes();
    (0..10_000).for_each(|_| change_a_collection(&mut node, &mut rng));
    assert!(node.used_bytes() > start);
    remove_all(&mut node);
    assert_eq!(node.used_bytes(), start);

    let key = node.hasher.key(b"k");
    for kind in COLLECTIONS {
        node.add("k", kind, 0..500);
        assert!(
            (0..500).all(|number| take_out(&mut node.keyspace(), key, kind, number) == Ok(true))
        );
        assert_eq!((node.has("k"), node.used_bytes()), (false, start), "{kind:?}");
    }
}

#[test]
fn a_large_removed_collection_is_freed_in_steps() {
    for kind in COLLECTIONS {
        let mut node = Node::new();
        node.add("k", kind, 0..20_000);
        let held = node.used_bytes();
        let removal = allocation_counter::measure(|| node.remove("k"));
        let weight = (held - node.used_bytes()) as i64;
        assert!(-removal.bytes_current < weight / 10, "{kind:?}: {removal:?} of {weight}");

        let (shard, mut steps) = (node.shards.owning(Slot::of_key(b"k")), 0);
        let upkeep = allocation_counter::measure(|| {
            while shard.free_some() {
                steps += 1;
            }
        });
        assert!(steps > 1, "{kind:?}");
        assert!(-upkeep.bytes_current > weight * 3 / 4, "{kind:?}: {upkeep:?} of {weight}");
    }
}

#[test]
fn an_edit_that_changes_nothing_logs_nothing_and_breaks_no_watch() {
    let command: OwnedArgs = ["EDIT", "k"].iter().collect();
    for (kind, len) in COLLECTIONS.into_iter().flat_map(|kind| [0, 3, 30].map(|len| (kind, len))) {
        let mut node = Node::new();
        node.add("k", kind, 0..len);
        let (key, watch) = (node.hasher.key(b"k"), node.watch("k"));

        let mut keyspace = node.keyspace();
        assert_eq!(take_out(&mut keyspace, key, kind, 99), Ok(false));
        if len > 0 && kind != Kind::List {
            assert_eq!(take_out(&mut keyspace, key, Kind::List, 0), Err(WrongType));
        }
        // Setting a field of a hash counts as a change whatever its value, as in Redis.
        if len > 0 && matches!(kind, Kind::Set | Kind::SortedSet) {
            add(&mut keyspace, key, kind, 0).unwrap();
        }
        keyspace.finish(command.view());
        assert!(node.logged().is_empty() && !watch.is_broken(UnixMillis(0)), "{kind:?} of {len}");
        assert_eq!(node.has("k"), len > 0);

        let mut keyspace = node.keyspace();
        add(&mut keyspace, key, kind, 99).unwrap();
        keyspace.finish(command.view());
        assert_eq!(node.logged(), ["SELECT 0", "EDIT k"]);
        assert!(watch.is_broken(UnixMillis(0)));
    }
}
