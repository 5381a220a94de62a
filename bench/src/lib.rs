//! A load generator for Redis-compatible nodes and clusters, which checks every reply, and
//! the harnesses that [`compare`] servers, time a [`failover`], [`migrate`] slots and check a
//! cluster under [`chaos`].
//!
//! ```no_run
//! use slotwise_bench::{Address, Length, Load, Target};
//!
//! let target = Target::new(Address::loopback(6379));
//! let load = Load { pipeline: 16, length: Length::Requests(100_000), ..Load::default() };
//! slotwise_bench::fill(&target, &load)?;
//! let report = slotwise_bench::run(&target, &load)?;
//! report.tally.check()?;
//! assert_eq!(report.tally.misses, 0);
//! # Ok::<(), slotwise_bench::Error>(())
//! ```

mod chaos;
mod compare;
mod driver;
mod error;
mod failover;
mod interrupt;
mod limit;
mod migrate;
mod node;
mod progress;
mod report;
mod run;
mod servers;
mod spread;
mod tally;
mod turns;
mod workload;

pub use chaos::{
    ChaosPlan, ChaosReport, Extent, FaultKind, SandboxError, Violation, chaos, gain_privileges,
};
pub use compare::{Comparison, Plan, SUITES, compare};
pub use error::{Error, Fault};
pub use failover::{FailoverPlan, Failovers, Stoppage, failover};
pub use interrupt::catch_interrupts;
pub use limit::serve_limit;
pub use migrate::{MigrationPlan, Migrations, migrate};
pub use node::{Address, Client, Target};
pub use report::Report;
pub use run::{fill, run};
pub use servers::{CpuError, Cpus, InvalidProgram, Program, ServerError};
pub use tally::Tally;
pub use workload::{Command, InvalidLoad, InvalidMix, Length, Load, Mix, Popularity};
