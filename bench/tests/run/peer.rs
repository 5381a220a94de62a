//! `redis-server` processes that end with the test.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use slotwise_bench::{Address, Client, Target};
use slotwise_protocol::Slot;
use slotwise_protocol::frame::Frame;
use tempfile::TempDir;

pub struct Peer {
    pub target: Target,
    bus_port: u16,
    process: Child,
    _directory: TempDir,
}

impl Peer {
    pub fn standalone() -> Self {
        Self::start(&[])
    }

    pub fn without_slots() -> Self {
        Self::start(&["--cluster-enabled", "yes"])
    }

    /// Masters with even shares of the slots, each of which knows all the others.
    pub fn cluster<const N: usize>() -> [Self; N] {
        let peers = [(); N].map(|()| Self::without_slots());
        let [port, bus_port] = [peers[0].target.address.port, peers[0].bus_port];
        for (at, peer) in peers.iter().enumerate() {
            let (first, end) = (at * Slot::COUNT / N, (at + 1) * Slot::COUNT / N);
            peer.ask(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1));
            peer.ask(&format!("CLUSTER MEET 127.0.0.1 {port} {bus_port}"));
        }
        wait_until(|| peers.iter().all(|peer| peer.ask("CLUSTER INFO").contains("state:ok")));
        peers
    }

    fn start(args: &[&str]) -> Self {
        // Another process may take a port between our choosing it and the server's binding it.
        (0..10).find_map(|_| Self::try_start(args)).expect("redis-server starts")
    }

    fn try_start(args: &[&str]) -> Option<Self> {
        let (port, bus_port, directory) = (free_port(), free_port(), TempDir::new().unwrap());
        let process = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()])
            .args(["--cluster-port", &bus_port.to_string()])
            .args(args)
            .current_dir(&directory)
            .stdout(Stdio::null())
            .spawn()
            .expect("redis-server is installed; scripts/install-peers does that");
        let identity = format!("process_id:{}\r\n", process.id());
        let target = Target::new(Address::loopback(port));
        let mut peer = Self { target, bus_port, process, _directory: directory };
        let mut ready = false;
        wait_until(|| {
            ready = peer.try_ask("INFO server").is_some_and(|info| info.contains(&identity));
            ready || peer.process.try_wait().unwrap().is_some()
        });
        ready.then_some(peer)
    }

    /// The reply as text. An error reply fails the test.
    pub fn ask(&self, command: &str) -> String {
        self.try_ask(command).unwrap_or_else(|| panic!("{command} failed"))
    }

    fn try_ask(&self, command: &str) -> Option<String> {
        let args: Vec<_> = command.split(' ').collect();
        match Client::connect(&self.target).ok()?.call(&args).ok()? {
            Frame::Status(text) | Frame::Bulk(text) => String::from_utf8(text.to_vec()).ok(),
            Frame::Integer(number) => Some(number.to_string()),
            _ => None,
        }
    }

    pub fn keys(&self) -> u64 {
        self.ask("DBSIZE").parse().unwrap()
    }

    /// How often the server has run a command.
    pub fn calls(&self, command: &str) -> u64 {
        let stats = self.ask("INFO commandstats");
        let (_, rest) = stats.split_once(&format!("cmdstat_{command}:calls=")).unwrap();
        rest.split(',').next().unwrap().parse().unwrap()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "the servers did not get ready");
        thread::sleep(Duration::from_millis(10));
    }
}
