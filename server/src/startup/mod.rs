//! Brings a node up: takes all that can be refused first, and then starts the threads.

mod descriptors;

use std::convert::Infallible;
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::Once;
use std::{panic, process};

use rustix::process::{Resource, getrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use slotwise_tuning::{Layout, LayoutError, Profile, ProfileError, Request, Topology};

pub use self::descriptors::make_room_for_clients;
use crate::access::{Access, AccessError};
use crate::cluster::{self, NodesFile, NodesFileError};
use crate::config::{Config, ConfigError};
use crate::daemon::{self, DaemonError};
use crate::diagnostics::{MetricsEndpoint, allocator};
use crate::journal::{self, Shutdown};
use crate::node::{ListenError, Listeners, Node, listen};
use crate::tls::{Tls, TlsError};
use crate::worker::Turns;
use crate::{VERSION, acceptor, logging, runtime};

static ALL_THREADS_EXIST: Once = Once::new();

/// One line that names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum StartupError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Log(#[from] logging::OpenError),
    #[error(transparent)]
    Profile(#[from] ProfileError),
    #[error(transparent)]
    Layout(#[from] LayoutError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Daemon(#[from] DaemonError),
    #[error(transparent)]
    NodesFile(#[from] NodesFileError),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error(
        "io_uring is unavailable ({0}): use Linux 6.1 or later, with kernel.io_uring_disabled=0 \
         and a seccomp profile that allows it"
    )]
    NoIoUring(io::Error),
    #[error(
        "cannot make the threads' rings ({0}): raise the limit on locked memory from {1} KiB \
         (ulimit -l), or set fewer 'workers'"
    )]
    LockedMemory(io::Error, u64),
    #[error("cannot start the threads ({0}): raise the process's limits, or set fewer 'workers'")]
    Resources(io::Error),
}

/// Runs a node until it is told to shut down, which ends the process.
pub fn run(mut config: Config) -> Result<Infallible, StartupError> {
    abort_on_panic();
    logging::init(&config)?;
    daemon::begin(&config)?;
    let access = Access::load(&config)?;
    access.vocabulary.share_new_names();
    let (tls, layout) = (Tls::load(&config)?, plan_layout(&config)?);
    let workers = layout.workers.len();
    fit_clients(&mut config, workers);
    // glommio panics where there is no io_uring, so ask first.
    crate::ring::probe().map_err(explain_thread_failure)?;
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).map_err(StartupError::Resources)?;

    let listeners = Listeners::open(&config)?;
    let (mut bus, mut bus_thread, mut bus_listeners) = (None, None, Vec::new());
    if config.cluster_enabled {
        let file = NodesFile::open(config.nodes_conf_path())?;
        let (handle, inbox) = cluster::channel();
        bus_listeners = listen(&config, config.bus_port()?, "cluster-port")?;
        (bus, bus_thread) = (Some(handle), Some((inbox, file)));
    }
    let metrics = MetricsEndpoint::bind(&config)?;
    tracing::info!("Slotwise {VERSION} is starting: {layout}");
    layout.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    let (journal, journal_inbox) = journal::channel();
    let node = Node::new(config, access, listeners, tls, workers, journal, bus)
        .map_err(StartupError::Resources)?;
    let start_threads = move || {
        for (id, seat) in node.workers().zip(layout.workers) {
            let prepare = move || Ok(once_all_exist(Turns::new(id, node, layout.spin)?.run()));
            runtime::start_thread(format!("worker-{id}"), seat, prepare)?;
        }
        if let Some((inbox, file)) = bus_thread {
            let prepare = move || runtime::watched(once_all_exist(cluster::run(node, inbox, file)));
            runtime::start_thread("bus".into(), layout.bus.into(), prepare)?;
        }
        runtime::start_thread("journal".into(), layout.journal.into(), move || {
            runtime::watched(once_all_exist(journal::run(node, journal_inbox)))
        })
    };
    start_threads().map_err(explain_thread_failure)?;
    metrics.map(|it| it.serve(node)).transpose().map_err(StartupError::Resources)?;
    acceptor::start(node, bus_listeners).map_err(StartupError::Resources)?;
    allocator::keep_purging().map_err(StartupError::Resources)?;
    daemon::note_started();
    ALL_THREADS_EXIST.call_once(|| ());

    loop {
        // Like Redis, a node outlives its terminal.
        if let Some(signal) = signals.wait().find(|&signal| signal != SIGHUP) {
            tracing::warn!("Received a signal to shut down");
            let shutdown = Shutdown { steps_down: signal == SIGTERM, ..Shutdown::default() };
            node.journal.run(move |journal| journal.shut_down(shutdown, None));
        }
    }
}

fn plan_layout(config: &Config) -> Result<Layout, StartupError> {
    let request = Request {
        profile: config.tuning_profile.as_deref().map(Profile::load).transpose()?,
        workers: config.workers,
        worker_cpus: config.worker_cpus.clone(),
        bus_cpu: config.bus_cpu,
    };
    Ok(Layout::plan(&Topology::discover(), &request)?)
}

/// Holds a thread back, so that a node which fails to start has served nobody and changed nothing.
async fn once_all_exist(work: impl Future<Output = ()>) {
    ALL_THREADS_EXIST.wait();
    work.await;
}

/// Ends the process with one line, when a node that has started cannot go on.
pub fn abort(cause: impl Display) -> ! {
    if logging::is_to_file() {
        tracing::error!("{cause}");
    }
    writeln!(io::stderr(), "slotwise: {cause}").ok();
    daemon::end();
    process::exit(1)
}

/// Half a node must not look alive, whichever profile it was built with.
fn abort_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        if logging::is_to_file() {
            tracing::error!("{panic}");
        }
        process::abort();
    }));
}

fn fit_clients(config: &mut Config, workers: usize) {
    let possible = make_room_for_clients(config.maxclients, workers);
    if possible < config.maxclients {
        tracing::warn!(
            "maxclients is lowered to {possible}: raise the limit on open files for more"
        );
        config.maxclients = possible;
    }
}

fn explain_thread_failure(error: io::Error) -> StartupError {
    let locked_kib = getrlimit(Resource::Memlock).current.map(|bytes| bytes / 1024);
    match (error.raw_os_error(), locked_kib) {
        (Some(libc::ENOSYS | libc::EPERM | libc::EINVAL | libc::EACCES), _) => {
            StartupError::NoIoUring(error)
        }
        (Some(libc::ENOMEM) | None, Some(kib)) => StartupError::LockedMemory(error, kib),
        _ => StartupError::Resources(error),
    }
}
