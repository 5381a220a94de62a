//! Load on a node that the scheduler treats badly.
//!
//! `SLOTWISE_LOAD_SECONDS` makes it last longer.

use std::time::{Duration, Instant};
use std::{env, hint, thread};

use slotwise_bench::{Address, Length, Load, Target};

use crate::support::{Cluster, Kind, PATIENCE, Server, Signal};

#[test]
fn no_connection_stalls_with_cluster_mode_off() {
    endure(&Server::slotwise().workers(3).start());
}

#[test]
fn no_connection_stalls_in_cluster_mode() {
    let cluster = Cluster::of(&[Kind::Slotwise]).each(|node| node.workers(3)).start();
    endure(&cluster.nodes[0]);
    assert_eq!(cluster.nodes[0].cluster_info("cluster_state"), "ok");
}

fn endure(server: &Server) {
    let seconds = env::var("SLOTWISE_LOAD_SECONDS").map_or(3, |text| text.parse().unwrap());
    // The run fails if any one connection waits out this timeout.
    let target = Target { timeout: PATIENCE / 3, ..Target::new(Address::loopback(server.port())) };
    let load = Load {
        threads: 1,
        connections: 24,
        pipeline: 4,
        read_ratio: 0.5,
        keys: 10_000,
        length: Length::Time(Duration::from_secs(seconds)),
        ..Load::default()
    };
    slotwise_bench::fill(&target, &load).unwrap();

    let report = thread::scope(|scope| {
        let run = scope.spawn(|| slotwise_bench::run(&target, &load));
        let (mut rng, process) = (fastrand::Rng::with_seed(1), server.process());
        for signal in [Signal::STOP, Signal::CONT].into_iter().cycle() {
            process.signal(signal);
            if signal == Signal::CONT && run.is_finished() {
                break;
            }
            hog_the_cpu(Duration::from_micros(rng.u64(100..30_000)));
        }
        run.join().unwrap().unwrap()
    });
    report.tally.check().unwrap();
    assert!(report.tally.operations > 0);
    assert_eq!(report.tally.misses, 0);
}

fn hog_the_cpu(span: Duration) {
    let started = Instant::now();
    while started.elapsed() < span {
        hint::spin_loop();
    }
}
