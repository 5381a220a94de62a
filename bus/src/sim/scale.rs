//! A large cluster, in which a third of the masters crash at once.
//!
//! `SIM_NODES=1000` sets its size, and `--nocapture` shows what was measured.

use std::env;
use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{Slot, SlotSet};

use super::network::Traffic;
use super::{Sim, millis, secs, slot};
use crate::topology::{Address, Epoch, Profile, Role, ShardId};
use crate::{NodeId, NodesConf};

const DEFAULT_NODES: usize = 100;
const NODE_TIMEOUT: Duration = secs(15);

#[test]
fn a_third_of_the_masters_crash_and_every_shard_recovers_in_haste() {
    let (shards, outage) = crash_a_third(true);
    assert!(outage < millis(200) + millis(30) * shards, "{outage:?}");
}

#[test]
fn a_third_of_the_masters_crash_and_every_shard_recovers_the_classic_way() {
    let (shards, outage) = crash_a_third(false);
    assert!((NODE_TIMEOUT..NODE_TIMEOUT * 2 + secs(1) * shards).contains(&outage), "{outage:?}");
}

/// Returns how many shards lost their master, and how long it took until every node was up again.
fn crash_a_third(fast_failover: bool) -> (u32, Duration) {
    let nodes = env::var("SIM_NODES").map_or(DEFAULT_NODES, |it| it.parse().expect("a number"));
    let (masters, crashed) = (nodes / 2, (nodes / 2).div_ceil(3));
    let mut sim = Sim::empty(0, |settings| {
        (settings.node_timeout, settings.fast_failover) = (NODE_TIMEOUT, fast_failover);
    });
    sim.start_formed(masters);
    // By then the pings that the start lined up have spread out.
    sim.run_for(NODE_TIMEOUT);
    let span = NODE_TIMEOUT / 2;
    let steady = sim.measure(|sim| sim.run_for(span));
    let start = sim.now;
    let recovery = sim.measure(|sim| {
        (0..crashed).for_each(|master| sim.crash(master));
        let is_served = |sim: &Sim| {
            (masters..masters + crashed).all(|heir| sim.is_master(heir))
                && sim.running().all(|host| sim.is_up(host))
        };
        while !is_served(sim) {
            assert!(sim.now - start < secs(300), "some shard does not recover");
            sim.run_for(millis(10));
        }
    });
    let outage = sim.now - start;
    assert_eq!(sim.checks.promotions.len(), crashed);
    println!("{nodes} nodes, fast failover {fast_failover}: {crashed} shards back in {outage:?}");
    report("steady, each second", &steady, span.as_secs_f64());
    report("during the recovery", &recovery[crashed..], 1.0);
    (crashed as u32, outage)
}

fn report(period: &str, traffic: &[Traffic], divisor: f64) {
    let spread = |figure: fn(&Traffic) -> f64| {
        let each = traffic.iter().map(|it| figure(it) / divisor);
        let mean = each.clone().sum::<f64>() / traffic.len() as f64;
        format!("{mean:.1} (at most {:.1})", each.fold(0.0, f64::max))
    };
    let (messages, kilobytes) =
        (spread(|it| it.messages as f64), spread(|it| it.bytes as f64 / 1e3));
    println!("  {period}, a node sends {messages} messages and {kilobytes} kB");
}

impl Sim {
    /// Starts masters with a replica each from the nodes.conf of a formed cluster.
    fn start_formed(&mut self, masters: usize) {
        let mut nodes: Vec<Profile> = Vec::new();
        for _ in 0..masters * 2 {
            let host = self.add_machine();
            let (ip, share) = (Some(self.hosts[host].ip), host % masters);
            let (port, bus_port) = (self.settings.port, self.settings.bus_port);
            let address = Address { ip, port, other_port: 0, bus_port };
            let mut node = Profile::new(NodeId::random(&mut self.rng), address, Role::Master);
            node.config_epoch = Epoch(share as u64 + 1);
            if let Some(master) = nodes.get(share) {
                (node.role, node.shard) = (Role::Replica(Some(master.id)), ShardId(master.id));
            } else {
                let [first, next] = [share, share + 1].map(|it| it * Slot::COUNT / masters);
                node.slots = Arc::new((first..next).map(slot).collect());
            }
            nodes.push(node);
        }
        let ids: Vec<_> = nodes.iter().map(|node| node.id).collect();
        nodes.sort_by_key(|node| node.id);
        // Gossip would tell nobody anything, and is most of the cost of opening a million links.
        (self.network.uses_codec, self.network.carries_gossip) = (false, false);
        for (host, my_id) in ids.into_iter().enumerate() {
            let conf =
                NodesConf { my_id, nodes: nodes.clone(), ..NodesConf::alone(nodes[0].clone()) };
            self.boot(host, Some(conf), SlotSet::EMPTY);
        }
        self.run_for(millis(200));
        self.network.carries_gossip = true;
    }

    fn measure(&mut self, run: impl FnOnce(&mut Self)) -> Vec<Traffic> {
        self.network.traffic = Some(vec![Traffic::default(); self.hosts.len()]);
        run(self);
        self.network.traffic.take().expect("it is still there")
    }
}
