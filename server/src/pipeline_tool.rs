//! `slotwise pipeline`: what a command costs on its way through the workers, without sockets.
//!
//! It shows how that cost changes with the number of workers, on a host that has too few cores to
//! run them. The workers are shared out among the cores that it has, and take their turns in step.

use std::error::Error;
use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::{Arc, Barrier};
use std::time::Duration;
use std::{iter, thread};

use clap::Parser;
use slotwise_bus::{Bus, Context, Effect, Input, RequestId, Settings, SlotTable};
use slotwise_protocol::{OwnedArgs, Protocol, UnixMillis, request};

use crate::access::Access;
use crate::config::Config;
use crate::node::{Listeners, Node};
use crate::tls::Tls;
use crate::worker::{Rehearsal, Tally};
use crate::{cluster, journal, process};

/// Measures the workers' CPU time and messages for each command, without sockets.
#[derive(Parser)]
#[command(name = "slotwise pipeline", no_binary_name = true)]
struct Options {
    /// The numbers of workers to compare.
    #[arg(long, value_delimiter = ',', default_value = "1,2,4,8,16,32,64", value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: Vec<u16>,
    /// Keys of 16 bytes, with values of 32.
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    keys: u32,
    /// For each worker.
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// How many requests a connection sends at once.
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=16))]
    pipeline: u16,
    /// Of each kind, for each number of workers.
    #[arg(long, default_value_t = 4_000_000)]
    requests: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Fill,
    Get,
    Set,
}

/// Of one phase, over all workers.
#[derive(Clone, Copy, Default)]
struct Cost {
    cpu: Duration,
    tally: Tally,
}

pub fn run(args: &[OsString]) -> ExitCode {
    let options = Options::parse_from(args);
    println!(
        "| Workers | GET, CPU ns | SET, CPU ns | Messages per command |\n| --- | --- | --- | --- |"
    );
    for &workers in &options.workers {
        match measure(&options, workers.into()) {
            Ok([_, get, set]) => {
                let each = |total: f64, cost: Cost| total / cost.tally.commands as f64;
                let [get_ns, set_ns] =
                    [get, set].map(|cost| each(cost.cpu.as_nanos() as f64, cost));
                let messages = each(get.tally.messages as f64, get);
                println!("| {workers} | {get_ns:.0} | {set_ns:.0} | {messages:.4} |");
            }
            Err(error) => crate::startup::abort(error),
        }
    }
    ExitCode::SUCCESS
}

fn measure(options: &Options, workers: usize) -> Result<[Cost; 3], Box<dyn Error>> {
    let config = Config { cluster_enabled: true, ..Config::default() };
    let ((journal, _journal_inbox), (bus, _bus_inbox)) = (journal::channel(), cluster::channel());
    let access = Access::load(&config)?;
    let node = Node::new(
        config,
        access,
        Listeners::default(),
        Tls::default(),
        workers,
        journal,
        Some(bus),
    )?;
    node.amend(|conditions| conditions.standing.loading = None);
    let (routes, threads) =
        (table_of_a_lone_master(), workers.min(thread::available_parallelism()?.get()));
    let (in_step, batch) =
        (Barrier::new(threads), usize::from(options.connections) * usize::from(options.pipeline));

    let drive = |thread: usize| {
        let ids = node.workers().skip(thread).step_by(threads);
        let mut own = Vec::from_iter(
            ids.map(|id| Rehearsal::new(id, node, routes.clone(), options.connections.into())),
        );
        let (mut rng, mut filled) = (fastrand::Rng::with_seed(thread as u64), vec![0; workers]);
        [Phase::Fill, Phase::Get, Phase::Set].map(|phase| {
            let (mut cost, requests) = (
                Cost::default(),
                if phase == Phase::Fill { options.keys } else { options.requests },
            );
            // A request that is forwarded is answered three turns later at the most.
            for _ in
                0..(requests as usize).div_ceil(batch * workers) * if workers == 1 { 1 } else { 3 }
            {
                for rehearsal in &mut own {
                    let id = rehearsal.id().index();
                    rehearsal.prepare(|input| {
                        for _ in 0..options.pipeline {
                            filled[id] += 1;
                            let in_turn = (filled[id] * workers + id) % options.keys as usize;
                            let key = if phase == Phase::Fill {
                                in_turn
                            } else {
                                rng.usize(..options.keys as usize)
                            };
                            write_request(phase, key, input);
                        }
                    });
                    let started = process::thread_time();
                    rehearsal.take_turn(&mut cost.tally);
                    cost.cpu += process::thread_time() - started;
                }
                in_step.wait();
            }
            cost
        })
    };
    let costs = thread::scope(|scope| {
        let running = Vec::from_iter((0..threads).map(|thread| scope.spawn(move || drive(thread))));
        Vec::from_iter(
            running.into_iter().map(|thread| thread.join().expect("a worker does not panic")),
        )
    });
    // A node lasts as long as its process, but its keys need not.
    let empty = slotwise_storage::Shard::for_workers(&node.hasher, workers, UnixMillis(0));
    iter::zip(node.shards.lock_all(), empty).for_each(|(mut shard, empty)| *shard = empty);
    Ok([0, 1, 2].map(|phase| {
        costs.iter().map(|of_thread| of_thread[phase]).fold(Cost::default(), Cost::plus)
    }))
}

impl Cost {
    fn plus(self, other: Self) -> Self {
        let tally = Tally {
            commands: self.tally.commands + other.tally.commands,
            messages: self.tally.messages + other.tally.messages,
        };
        Self { cpu: self.cpu + other.cpu, tally }
    }
}

fn write_request(phase: Phase, key: usize, input: &mut Vec<u8>) {
    let key = format!("key:{key:012}");
    match phase {
        Phase::Get => request::encode(input, &["GET", &key]),
        Phase::Fill | Phase::Set => {
            request::encode(input, &["SET", &key, "0123456789abcdef0123456789abcdef"])
        }
    }
}

fn table_of_a_lone_master() -> Arc<SlotTable> {
    let settings = Settings::new(6379, None).expect("the port leaves room");
    let mut bus = Bus::new(UnixMillis(0), settings, None, 0);
    bus.handle(UnixMillis(0), Input::DataLoaded { offset: 0, occupied: Box::default() });
    let claim = OwnedArgs::from_iter(["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]);
    let context = Context {
        protocol: Protocol::Resp2,
        client: Default::default(),
        keys: 0,
        keys_in_slot: 0,
        send_buffer: &|_| Default::default(),
    };
    bus.command(UnixMillis(0), RequestId(0), claim.view(), context);
    let mut now = UnixMillis(0);
    loop {
        match bus.poll() {
            Some(Effect::SlotTable(table)) if table.is_up() => return table,
            Some(Effect::Save(_, ticket)) => bus.handle(now, Input::Saved(ticket)),
            Some(_) => {}
            None => {
                now = now + slotwise_bus::TICK;
                bus.handle(now, Input::Tick);
            }
        }
    }
}
