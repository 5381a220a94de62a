//! The same random commands go to Slotwise and to Redis, and the replies, the keyspace events and
//! the data must agree.
//!
//! `SLOTWISE_SEED` chooses other commands.

mod agreement;
mod bits;
mod blocking;
mod events;
mod families;
mod generator;
mod geo;
mod lists;
mod scripts;
mod sorted_sets;
mod streams;
mod unordered;

use std::{env, iter, thread};

use fastrand::Rng;

use self::agreement::{agree, is_known_to_differ, name_of};
use self::events::Listener;
use self::generator::{Generator, Request};
use self::streams::Detail;
use crate::support::{Client, Cluster, Kind, Server, Value, encode};

const ROUNDS: usize = 20;
const BATCHES_PER_ROUND: usize = 150;
/// Two, so that one can break what the other watches.
const CONNECTIONS: usize = 2;
const SHOWN_REQUESTS: usize = 40;

#[test]
fn one_worker() {
    compare(1, |kind| Server::of(kind).workers(1).start());
}

#[test]
fn four_workers() {
    compare(2, |kind| Server::of(kind).workers(4).start());
}

#[test]
fn one_worker_in_cluster_mode() {
    compare(3, |kind| cluster_of_one(kind, 1));
}

#[test]
fn four_workers_in_cluster_mode() {
    compare(4, |kind| cluster_of_one(kind, 4));
}

#[test]
fn each_replica_ends_with_the_data_of_its_master_of_the_other_kind() {
    let masters = [Kind::Slotwise, Kind::Redis].map(|kind| Server::of(kind).workers(4).start());
    let replicas = [(Kind::Redis, &masters[0]), (Kind::Slotwise, &masters[1])]
        .map(|(kind, master)| Server::of(kind).workers(3).start_under(master));
    play(5, &masters, || {
        for (replica, master) in iter::zip(&replicas, &masters) {
            // Redis does not replicate that a failed BITFIELD has lengthened this key.
            master
                .client()
                .pipeline((0..16).flat_map(|db| [format!("SELECT {db}"), "DEL FIELDS".into()]));
            replica.catch_up_with(master);
            assert_same_streams([replica, master], Detail::ReplicatedByRedis);
        }
    });
    assert_eq!(masters.each_ref().map(Server::syncs), [(1, 0); 2], "no link had to be mended");
}

fn cluster_of_one(kind: Kind, workers: usize) -> Server {
    Cluster::of(&[kind]).each(|node| node.workers(workers)).start().nodes.remove(0)
}

fn compare(default_seed: u64, start: impl Fn(Kind) -> Server + Sync) {
    let servers = thread::scope(|scope| {
        let starting = [Kind::Slotwise, Kind::Redis].map(|kind| {
            let start = &start;
            scope.spawn(move || start(kind))
        });
        starting.map(|thread| thread.join().unwrap())
    });
    play(default_seed, &servers, || ());
}

fn play(default_seed: u64, servers: &[Server; 2], after_each_round: impl Fn()) {
    let seed = env::var("SLOTWISE_SEED").map_or(default_seed, |seed| seed.parse().unwrap());
    println!("SLOTWISE_SEED={seed}");
    // An expired key then goes when a command meets it, which is the same moment on both.
    servers.iter().for_each(|server| server.ok("DEBUG SET-ACTIVE-EXPIRE 0"));
    servers.iter().for_each(scripts::install);
    // Redis sees that a wait is over only this many times a second.
    servers[1].ok("CONFIG SET hz 500");

    let mut rng = Rng::with_seed(seed);
    let mut generator = Generator::new(rng.u64(..), servers.iter().flat_map(payloads).collect());
    for round in 0..ROUNDS {
        // Commands take a shorter path when nobody listens.
        let mut listeners = (round % 2 == 1).then(|| servers.each_ref().map(Listener::attach));
        let mut twins = [(); CONNECTIONS].map(|()| Twin::connect(servers));
        for _ in 0..BATCHES_PER_ROUND {
            let len = if rng.bool() { 1 } else { rng.usize(2..40) };
            let requests = iter::repeat_with(|| generator.request());
            let requests = requests.filter(|it| !is_known_to_differ(it)).take(len);
            let twin = &mut twins[rng.usize(..CONNECTIONS)];
            twin.exchange(requests.flat_map(made_exact).collect());
            if let Some(listeners) = &mut listeners {
                let [ours, theirs] = listeners.each_mut().map(Listener::take);
                for key in ours.keys().chain(theirs.keys()) {
                    let [ours, theirs] = [&ours, &theirs].map(|events| events.get(key));
                    assert_eq!(ours, theirs, "events of {key:?} after\n{}", twin.recent_history());
                }
            }
        }
        listeners.into_iter().flatten().for_each(Listener::detach);
        let [ours, theirs] = servers.each_ref().map(digest);
        assert_eq!(ours, theirs, "the data differs");
        assert_same_streams(servers.each_ref(), Detail::Full);
        after_each_round();
    }
}

/// DEBUG DIGEST leaves out a stream's counters and groups.
fn assert_same_streams(servers: [&Server; 2], detail: Detail) {
    let [first, second] = servers.map(|server| streams::all_of(server, detail));
    assert_eq!(first.len(), second.len());
    for (first, second) in iter::zip(first, second) {
        assert_eq!(first, second, "the streams of {:?} differ", servers.map(Server::kind));
    }
}

/// Both servers' payloads go to both, so each reads what the other writes.
fn payloads(server: &Server) -> Vec<Vec<u8>> {
    let mut client = server.client();
    let dump = |value: &str| {
        let replies =
            client.pipeline([&format!("SET sample {value}"), "DUMP sample", "DEL sample"]);
        replies[1].bytes().to_vec()
    };
    ["", "7", "-70000", "text", &"long".repeat(10), &"longer".repeat(50)].map(dump).into()
}

/// Deletes the expired keys, which DBSIZE and DEBUG DIGEST may or may not count.
fn meet_every_key() -> impl Iterator<Item = Request> {
    Generator::key_names().map(|key| vec![b"EXISTS".into(), key.into()])
}

fn made_exact(request: Request) -> Vec<Request> {
    // A script may be the one to run it.
    let names =
        |command: &str| request.iter().any(|it| it.eq_ignore_ascii_case(command.as_bytes()));
    if names("DBSIZE") {
        meet_every_key().chain([request]).collect()
    } else if names("SORT") || names("SORT_RO") {
        // Redis's SORT takes an earlier command's ERANGE for its own. This one clears `errno`.
        vec!["GEORADIUS_RO {t}none 0 0 0 M".split(' ').map(Vec::from).collect(), request]
    } else {
        vec![request]
    }
}

fn digest(server: &Server) -> String {
    let mut client = server.client();
    for db in 0..16 {
        if client.call(&format!("SELECT {db}")) == "OK" {
            meet_every_key().for_each(|request| _ = client.call_args(&request));
        }
    }
    client.call("DEBUG DIGEST").text().to_owned()
}

/// A connection to each server, both in the same state.
struct Twin {
    clients: [Client; 2],
    queued: Vec<Request>,
    history: Vec<String>,
}

impl Twin {
    fn connect(servers: &[Server; 2]) -> Self {
        let clients = servers.each_ref().map(Server::client);
        Self { clients, queued: Vec::new(), history: Vec::new() }
    }

    fn recent_history(&self) -> String {
        self.history[self.history.len().saturating_sub(SHOWN_REQUESTS)..].join("\n")
    }

    fn exchange(&mut self, requests: Vec<Request>) {
        let bytes: Vec<_> = requests.iter().flat_map(|request| encode(request)).collect();
        self.clients.iter_mut().for_each(|client| client.write(&bytes));
        for request in requests {
            let [ours, theirs] = self.clients.each_mut().map(Client::read);
            let words: Vec<_> = request.iter().cloned().map(Value::Bulk).collect();
            self.history.push(format!("{words:?} -> {theirs:?}"));
            assert!(
                agree(&request, &self.queued, &ours, &theirs),
                "Redis answered\n{}\nbut Slotwise's last answer was {ours:?}",
                self.recent_history(),
            );
            match theirs {
                Value::Status(status) if status == "QUEUED" => self.queued.push(request),
                _ if theirs == "OK" && name_of(&request) == "MULTI" => self.queued.clear(),
                _ => {}
            }
        }
    }
}
