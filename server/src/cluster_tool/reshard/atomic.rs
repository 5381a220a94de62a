//! Moves slots with CLUSTER MIGRATESLOTS. A job goes on, and ends cleanly, without us.

use std::time::Duration;

use slotwise_protocol::SlotSet;

use super::transfer::Transfer;
use crate::cluster_tool::Error;
use crate::cluster_tool::console::{Progress, ranges};
use crate::cluster_tool::network::{Command, NodeError};
use crate::cluster_tool::survey::{Answer, Job};

/// A job that fails starts over, and each that succeeds pauses writes once.
const KEYS_PER_JOB: usize = 1_000_000;

pub fn carry_out(transfer: &Transfer, progress: &Progress) -> Result<(), Error> {
    for slots in transfer.batches(usize::MAX, KEYS_PER_JOB) {
        let earlier = exports(transfer)?;
        let bounds = slots.ranges().flat_map(|(first, last)| [first.to_string(), last.to_string()]);
        let start = Command::new("CLUSTER MIGRATESLOTS").arg("SLOTSRANGE").args(bounds);
        transfer.network.call(&transfer.from.address, start.args(["NODE", transfer.to.id()]))?;
        await_arrival(transfer, &slots, &earlier, progress)?;
        progress.advance(slots.len());
    }
    Ok(())
}

fn exports(transfer: &Transfer) -> Result<Vec<Job>, NodeError> {
    Ok(Job::exports(&transfer.network.call(&transfer.from.address, "CLUSTER GETSLOTMIGRATIONS")?))
}

/// The target's word counts, since a source that has given up its last slot is soon busy syncing.
fn await_arrival(
    transfer: &Transfer,
    slots: &SlotSet,
    earlier: &[Job],
    progress: &Progress,
) -> Result<(), Error> {
    let Transfer { network, from, to, .. } = transfer;
    let is_ours = |job: &Job| job.slots == *slots && earlier.iter().all(|it| it.name != job.name);
    let subject = format!("slots {} to move from {from} to {to}", ranges(slots));
    progress.wait_within(Duration::MAX, || {
        let job = exports(transfer).map(|jobs| jobs.into_iter().find(is_ours));
        let has_arrived = || {
            Answer::ask(network, &to.address).map(|it| slots.without(&it.myself.slots()).is_empty())
        };
        let cause = match job {
            Ok(Some(job)) if job.is_running() => {
                return Ok(Some(format!("{subject} ({})", job.state)));
            }
            Ok(Some(job)) if job.state == "success" => return Ok(None),
            _ if has_arrived().unwrap_or(false) => return Ok(None),
            Ok(Some(job)) => format!("the job ended as {}: {}", job.state, job.message),
            Ok(None) => "the source has forgotten the job, as after a restart".into(),
            Err(error) => return Err(error.into()),
        };
        Err(Error::Failed(format!(
            "could not get {subject} ({cause}); no key is lost, so remove the cause and run this \
             command again"
        )))
    })
}
