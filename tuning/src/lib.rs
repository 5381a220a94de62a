//! CPU topology, tuning profiles and thread placement.
//!
//! [`Topology::discover`] asks the system what it has and what this process may use, and
//! [`Profile::load`] reads the rules. [`Layout::plan`] turns the two into a [`Seat`] for each
//! thread, and touches nothing.

mod cpu_list;
mod layout;
#[allow(unsafe_code)]
mod memory;
pub mod profile;
mod root;
mod topology;

pub use cpu_list::{CpuList, CpuListError};
pub use layout::{Layout, LayoutError, Pin, Request, Seat};
pub use profile::{Profile, ProfileError};
pub use root::Root;
pub use topology::{Cpu, Nic, Topology};
