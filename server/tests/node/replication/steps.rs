//! The steps that the scenarios share.

use std::io::BufRead;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use slotwise_protocol::Slot;

use crate::support::Kind::{self, Redis, Slotwise, Valkey};
use crate::support::{Client, Cluster, Process, Server, ServerBuilder, Value, eventually};

/// Every pairing that has a Slotwise node in it, as a source of data and its receiver.
pub const PAIRS: [(Kind, Kind); 5] = [
    (Slotwise, Slotwise),
    (Slotwise, Redis),
    (Slotwise, Valkey),
    (Redis, Slotwise),
    (Valkey, Slotwise),
];

/// A delay in microseconds that outlasts any test.
pub const STALL: u32 = 600_000_000;
/// A manual failover gives up after five seconds, which a busy machine may take.
const FAILOVER_RETRY: Duration = Duration::from_secs(6);

impl ServerBuilder {
    /// Starts a replica, and waits until it is in sync.
    pub fn start_under(self, master: &Server) -> Server {
        let replica = self.start();
        replica.follow(master);
        replica.catch_up_with(master);
        replica
    }
}

impl Server {
    /// Writes keys of every type and encoding, some with an expiry, to three databases.
    pub fn fill(&self, tag: &str) {
        let long = "compressible".repeat(40);
        let commands = [0, 1, 15].into_iter().flat_map(|db| {
            let writes = (0..50).flat_map(|n| {
                [
                    format!("SET {tag}:number:{n} {}", (n - 25_i64).pow(7)),
                    format!("SET {tag}:text:{n} in-{db} EX 100000"),
                    format!("SET {tag}:long:{n} {long}{n}"),
                ]
            });
            [format!("SELECT {db}")].into_iter().chain(writes).collect::<Vec<_>>()
        });
        assert!(self.client().pipeline(commands).iter().all(|reply| *reply == "OK"));
        self.add_collections(tag);
    }

    /// Writes a packed and a large collection of each kind.
    pub fn add_collections(&self, tag: &str) {
        let additions = [5, 600].into_iter().flat_map(|size| {
            (0..size).flat_map(move |n| {
                [
                    format!("RPUSH {tag}:list:{size} item{n} {n}"),
                    format!("HSET {tag}:hash:{size} field{n} {n}"),
                    format!("SADD {tag}:set:{size} member{n}"),
                    format!("SADD {tag}:integers:{size} {}", n * 999),
                    format!("ZADD {tag}:ranking:{size} {n}.5 member{n}"),
                ]
            })
        });
        assert!(self.client().pipeline(additions).iter().all(|it| matches!(it, Value::Integer(_))));
    }

    pub fn digest(&self) -> Value {
        self.call("DEBUG DIGEST")
    }

    pub fn rdb(&self) -> PathBuf {
        self.dir().join("dump.rdb")
    }

    pub fn is_master(&self) -> bool {
        self.call("ROLE").items()[0] == "master"
    }

    pub fn follow(&self, master: &Server) {
        self.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
    }

    #[track_caller]
    pub fn await_info(&self, name: &str, value: &str) {
        eventually(&format!("{name} is {value}"), || self.info(name) == value);
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(&format!("the log says {text:?}"), || self.log().contains(text));
    }

    /// Waits until this node has all of the stream of a master that is at rest, and compares data.
    #[track_caller]
    pub fn catch_up_with(&self, master: &Server) {
        let position =
            |node: &Server| ["master_replid", "master_repl_offset"].map(|it| node.info(it));
        eventually("the replica has the whole stream", || {
            self.info("master_link_status") == "up" && position(self) == position(master)
        });
        assert_eq!(self.digest(), master.digest(), "{:?} under {:?}", self.kind(), master.kind());
    }

    /// How many full and how many partial syncs this node has served.
    pub fn syncs(&self) -> (u32, u32) {
        (self.info("sync_full").parse().unwrap(), self.info("sync_partial_ok").parse().unwrap())
    }

    /// Asks for a full sync as a replica would, and stops reading once the snapshot is cut.
    pub fn mock_replica(&self) -> Client {
        let mut link = self.client();
        link.send("PSYNC ? -1");
        assert!(next_line(&mut link).starts_with("+FULLRESYNC"));
        link
    }

    /// Waits until this node has `count` connections that cannot go on with their next command.
    #[track_caller]
    pub fn await_blocked(&self, count: usize) {
        self.await_info("blocked_clients", &count.to_string());
    }

    /// Runs `redis-cli` against this node.
    #[track_caller]
    pub fn cli(&self, args: &str) -> String {
        let mut command = Command::new("redis-cli");
        command.current_dir(self.dir()).args(["-p", &self.port().to_string()]);
        Process::output_of(command.args(args.split(' ')))
    }
}

impl Cluster {
    /// From here on no node is suspected, however busy the machine is.
    pub fn steady(self) -> Self {
        self.nodes.iter().for_each(|node| node.ok("CONFIG SET cluster-node-timeout 60000"));
        self
    }

    /// Has a replica take its master's place by hand, and waits until all agree on the new roles.
    pub fn hand_over(&self, master: usize, replica: usize) {
        let (heir, mut next_request) = (&self.nodes[replica], Instant::now());
        eventually("the replica is promoted", || {
            if Instant::now() >= next_request {
                heir.call("CLUSTER FAILOVER");
                next_request = Instant::now() + FAILOVER_RETRY;
            }
            heir.is_master()
        });
        self.await_following(master, replica);
    }

    /// Waits until a node is in sync with a master, and every node knows whose replica it is.
    #[track_caller]
    pub fn await_following(&self, replica: usize, master: usize) {
        let (replica, master) = (&self.nodes[replica], &self.nodes[master]);
        let (id, master_id) = (replica.id(), Some(master.id()));
        let knows = |node: &Server| node.view_of(&id).is_some_and(|it| it.master == master_id);
        eventually("every node knows the replica's master", || self.nodes.iter().all(knows));
        replica.await_info("master_port", &master.port().to_string());
        replica.await_info("master_link_status", "up");
    }

    /// Marks a slot as on its way from one master to another.
    pub fn open_slot(&self, slot: Slot, from: usize, to: usize) {
        let (source, target) = (&self.nodes[from], &self.nodes[to]);
        target.ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", source.id()));
        source.ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", target.id()));
    }
}

pub fn slot_of(key: &str) -> Slot {
    Slot::of_key(key.as_bytes())
}

/// The next line of a replication link, other than the empty ones that keep it alive.
pub fn next_line(link: &mut Client) -> String {
    link.reader().lines().map(Result::unwrap).find(|line| !line.is_empty()).unwrap()
}

/// Reads a snapshot that has its length in front.
pub fn read_snapshot(link: &mut Client) -> Vec<u8> {
    let mut snapshot = vec![0; next_line(link)[1..].parse().unwrap()];
    std::io::Read::read_exact(link.reader(), &mut snapshot).unwrap();
    snapshot
}

/// The next commands of a master's stream, without those that change nothing.
pub fn read_stream(link: &mut Client, count: usize) -> Vec<String> {
    let commands = std::iter::repeat_with(|| link.read().texts().join(" "));
    commands.filter(|it| it != "PING" && !it.starts_with("SELECT")).take(count).collect()
}
