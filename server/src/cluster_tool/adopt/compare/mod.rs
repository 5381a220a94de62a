//! Compares a master's data with its replica's while clients go on writing.
//!
//! DEBUG DIGEST needs both at rest, and is mostly disabled. DUMP's bytes differ between servers, and
//! decoding them with the code that loaded the replica would hide that code's faults. So each key is
//! read as a client would read it.
//!
//! A key that is written between the two readings differs without being wrong, so it is read again.
//! A difference is certain if the master's offset stood still throughout, which under load takes a
//! short pause of its writes. Failing that, it counts if neither side has changed at any look.

mod content;
mod hyperloglog;
mod reading;
mod suspect;

use std::fmt;
use std::time::{Duration, Instant};

use self::content::Content;
use self::suspect::Suspect;
use crate::clock;
use crate::cluster_tool::console::{Progress, count, list};
use crate::cluster_tool::network::{Address, Command, Network, NodeError};
use crate::cluster_tool::{Error, portability};

const SCAN_OPTIONS: &str = "COUNT 200";
/// Looks that cost clients nothing, before writes are paused for a key.
const FREE_LOOKS: usize = 3;
/// How many keys one pause is for. Those that it is too short for get another, with fewer.
const KEYS_PER_PAUSE: [usize; 4] = [200, 200, 20, 1];
const PAUSES_OF_EACH_SIZE: usize = 20;

type Key = Vec<u8>;

pub struct Comparison<'a> {
    pub network: &'a Network,
    pub master: &'a Address,
    pub replica: &'a Address,
    pub max_pause: Duration,
}

/// No key was found to differ.
#[derive(Default)]
pub struct Verdict {
    compared: usize,
    /// Those that changed during every look.
    restless: Vec<Suspect>,
}

struct Look {
    differing: Vec<Suspect>,
    /// Whether the master wrote nothing meanwhile.
    is_conclusive: bool,
}

impl Comparison<'_> {
    pub fn run(&self, progress: &Progress) -> Result<Verdict, Error> {
        let Self { network, master, replica, .. } = *self;
        let (total, mut verdict) = (network.call(master, "DBSIZE")?.integer(), Verdict::default());
        for keys in network.scan(master, SCAN_OPTIONS) {
            let keys = keys?;
            verdict.compared += keys.len();
            verdict.restless.extend(self.sift(self.glance(keys)?, progress)?);
            progress.show(format_args!("Compared {} of {total} keys", verdict.compared));
        }
        progress.show(format_args!("Looking for keys that only {replica} has"));
        for keys in network.scan(replica, SCAN_OPTIONS) {
            verdict.restless.extend(self.sift(self.absent_from_master(keys?)?, progress)?);
        }
        for size in KEYS_PER_PAUSE {
            let suspects = std::mem::take(&mut verdict.restless);
            for (turn, suspects) in suspects.chunks(size).enumerate() {
                let look = if turn < PAUSES_OF_EACH_SIZE && !self.max_pause.is_zero() {
                    self.look_during_pause(suspects, progress)
                } else {
                    self.look(suspects, progress)
                };
                verdict.restless.extend(self.judge(look?)?);
            }
        }
        let at_rest = verdict.restless.extract_if(.., |suspect| !suspect.has_changed).collect();
        self.judge(Look { differing: at_rest, is_conclusive: true })?;
        self.compare_libraries(progress).map(|()| verdict)
    }

    /// Returns the keys that differ. Most are at rest, and need no wait for the replica.
    fn glance(&self, keys: Vec<Key>) -> Result<Vec<Key>, NodeError> {
        let names = Vec::from_iter(keys.iter().map(Vec::as_slice));
        let originals = reading::read(self.network, self.master, &names)?;
        let copies = reading::read(self.network, self.replica, &names)?;
        let (now, readings) = (clock::now(), keys.into_iter().zip(originals.iter().zip(&copies)));
        let differing =
            readings.filter(|(_, (original, copy))| !Content::agree(original, copy, now));
        Ok(differing.map(|(key, _)| key).collect())
    }

    /// Returns the keys that differ at each of a few looks.
    fn sift(&self, keys: Vec<Key>, progress: &Progress) -> Result<Vec<Suspect>, Error> {
        let mut suspects = Vec::from_iter(keys.into_iter().map(Suspect::new));
        for _ in 0..FREE_LOOKS {
            suspects = self.judge(self.look(&suspects, progress)?)?;
        }
        Ok(suspects)
    }

    /// Fails on a true difference, and returns the keys that are still in doubt.
    fn judge(&self, look: Look) -> Result<Vec<Suspect>, Error> {
        if look.is_conclusive && !look.differing.is_empty() {
            return Err(self.mismatch(&list(&look.differing)));
        }
        Ok(look.differing)
    }

    fn look(&self, suspects: &[Suspect], progress: &Progress) -> Result<Look, Error> {
        if suspects.is_empty() {
            return Ok(Look { differing: Vec::new(), is_conclusive: true });
        }
        let keys = Vec::from_iter(suspects.iter().map(|suspect| &*suspect.key));
        let before = self.offset(self.master)?;
        let originals = reading::read(self.network, self.master, &keys)?;
        self.await_replica(progress)?;
        let copies = reading::read(self.network, self.replica, &keys)?;
        let (now, readings) =
            (clock::now(), suspects.iter().zip(originals.into_iter().zip(copies)));
        Ok(Look {
            differing: readings.filter_map(|(suspect, pair)| suspect.after(pair, now)).collect(),
            is_conclusive: self.offset(self.master)? == before,
        })
    }

    /// The pause ends by itself, so being interrupted here holds no client up for longer.
    fn look_during_pause(&self, suspects: &[Suspect], progress: &Progress) -> Result<Look, Error> {
        let Self { network, master, max_pause, .. } = *self;
        self.await_replica(progress)?;
        let start = Instant::now();
        // Redis 6.0 cannot pause writes alone.
        let pause = format!("CLIENT PAUSE {} WRITE", max_pause.as_millis());
        let is_paused = network.call_if_able(master, pause)?.is_some();
        let look = self.look(suspects, progress);
        if is_paused {
            network.call(master, "CLIENT UNPAUSE")?;
            // Clients get at least as long as they have waited.
            std::thread::sleep(start.elapsed().min(max_pause));
        }
        look
    }

    /// Waits until the replica has applied all that the master has written so far.
    fn await_replica(&self, progress: &Progress) -> Result<(), Error> {
        let goal = self.offset(self.master)?;
        progress.wait(|| {
            let is_behind = self.offset(self.replica)? < goal;
            Ok(is_behind.then(|| format!("{} to catch up with {}", self.replica, self.master)))
        })
    }

    fn offset(&self, node: &Address) -> Result<u64, NodeError> {
        let info = self.network.info(node, "replication")?;
        let offset = info.value_of("slave_repl_offset").or(info.value_of("master_repl_offset"));
        Ok(offset.and_then(|offset| offset.parse().ok()).unwrap_or(0))
    }

    fn absent_from_master(&self, keys: Vec<Key>) -> Result<Vec<Key>, NodeError> {
        let questions = Vec::from_iter(keys.iter().map(|key| Command::new("EXISTS").arg(key)));
        let answers = self.network.call_all(self.master, &questions)?;
        Ok(keys
            .into_iter()
            .zip(answers)
            .filter(|(_, it)| it.integer() == 0)
            .map(|it| it.0)
            .collect())
    }

    fn compare_libraries(&self, progress: &Progress) -> Result<(), Error> {
        for _ in 0..FREE_LOOKS {
            let originals = portability::libraries(self.network, self.master)?;
            self.await_replica(progress)?;
            if portability::libraries(self.network, self.replica)? == originals {
                return Ok(());
            }
        }
        Err(self.mismatch("its function libraries"))
    }

    fn mismatch(&self, subject: &str) -> Error {
        let Self { master, replica, .. } = self;
        Error::Failed(format!(
            "{replica} differs from {master} in {subject}, so this shard was not failed over. \
             Before it can be elected, make it drop its copy with `{}`; this command then copies \
             afresh",
            replica.cli("CLUSTER RESET")
        ))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Compared {}, and found no difference.", count(self.compared, "key"))?;
        if self.restless.is_empty() {
            return Ok(());
        }
        write!(f, " These changed too fast for --max-pause to tell: {}.", list(&self.restless))
    }
}
