//! What the user asks for, and the ways it can be impossible.

use std::num::NonZeroUsize;

use crate::{CpuList, Profile, Topology};

/// The options that decide a layout. The other three override the profile.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    pub profile: Option<Profile>,
    pub workers: Option<NonZeroUsize>,
    pub worker_cpus: Option<CpuList>,
    pub bus_cpu: Option<usize>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LayoutError {
    #[error("'{option}' names CPU {cpu}, which does not exist: this host has {}", .online.in_words())]
    NoSuchCpu { option: &'static str, cpu: usize, online: CpuList },
    #[error("'{option}' names CPU {cpu}, which is offline: choose from {}", .allowed.in_words())]
    Offline { option: &'static str, cpu: usize, allowed: CpuList },
    #[error(
        "'{option}' names CPU {cpu}, which is not allowed: the cpuset and the affinity mask give \
         this process {}",
        .allowed.in_words()
    )]
    NotAllowed { option: &'static str, cpu: usize, allowed: CpuList },
    #[error("'worker-cpus' is empty: write a list such as 0-3,8")]
    EmptyList,
    #[error(
        "'workers' is {workers} but 'worker-cpus' gives one worker to each of {}: leave out \
         'workers'",
        .cpus.in_words()
    )]
    CountDiffers { workers: usize, cpus: CpuList },
    #[error("CPU {0} is both the 'bus-cpu' and in 'worker-cpus': take it out of one")]
    BusOnWorker(usize),
    #[error("no CPU is left for a worker: allow more CPUs, or change 'bus-cpu' or the profile")]
    NoCpuLeft,
    #[error(
        "'workers' is {workers} but the profile can pin only {room}: lower it, or use the \
         shared-host profile"
    )]
    TooManyWorkers { workers: usize, room: usize },
    #[error("the profile's NIC '{name}' is not a device of this host, which has {}", .known.join(", "))]
    NoSuchNic { name: String, known: Vec<String> },
}

impl Request {
    pub(super) fn validate(&self, topology: &Topology) -> Result<(), LayoutError> {
        if let Some(cpu) = self.bus_cpu {
            require_usable(topology, "bus-cpu", cpu)?;
        }
        let Some(cpus) = &self.worker_cpus else { return Ok(()) };
        cpus.iter().try_for_each(|cpu| require_usable(topology, "worker-cpus", cpu))?;
        match (self.workers.map(NonZeroUsize::get), self.bus_cpu) {
            _ if cpus.is_empty() => Err(LayoutError::EmptyList),
            (Some(workers), _) if workers != cpus.len() => {
                Err(LayoutError::CountDiffers { workers, cpus: cpus.clone() })
            }
            (_, Some(bus)) if cpus.contains(bus) => Err(LayoutError::BusOnWorker(bus)),
            _ => Ok(()),
        }
    }
}

fn require_usable(
    topology: &Topology,
    option: &'static str,
    cpu: usize,
) -> Result<(), LayoutError> {
    if topology.allowed.contains(cpu) {
        return Ok(());
    }
    let (allowed, online) = (topology.allowed.clone(), topology.online());
    Err(if online.contains(cpu) {
        LayoutError::NotAllowed { option, cpu, allowed }
    } else if topology.offline.contains(cpu) {
        LayoutError::Offline { option, cpu, allowed }
    } else {
        LayoutError::NoSuchCpu { option, cpu, online }
    })
}
