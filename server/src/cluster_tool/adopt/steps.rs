//! The steps that change a shard. Each does nothing if it has been done.

use std::time::{Duration, Instant};

use slotwise_protocol::Slot;

use crate::cluster_tool::console::{Progress, STEP_LIMIT};
use crate::cluster_tool::network::{Address, Network};
use crate::cluster_tool::survey::{Answer, Member, Survey};
use crate::cluster_tool::{Error, formation};

/// A replica gives a manual failover up after five seconds.
const FAILOVER_PERIOD: Duration = Duration::from_secs(6);
/// Each pauses the shard's writes.
const FAILOVER_ATTEMPTS: usize = 4;
/// A replica that has asked for so many full copies is not going to manage one.
const FULL_SYNC_ATTEMPTS: usize = 4;

pub struct Steps<'a> {
    pub network: &'a Network,
    pub progress: &'a Progress,
}

impl Steps<'_> {
    /// Makes `node` a member of the cluster, and a replica that is in sync with `master`.
    pub fn replicate(&self, node: &Address, master: &Address) -> Result<(), Error> {
        let Self { network, progress } = self;
        let survey = Survey::take(network, master)?;
        let (newcomer, master_id) = (Answer::ask(network, node)?, survey.entry().id());
        let members = survey.answers().filter(|(node, _)| !node.has_left());
        formation::introduce(network, &newcomer, members.map(|(_, answer)| answer))?;
        // The next run would take a replica that no member knows for one of another cluster.
        progress.wait(|| {
            let have_met =
                Answer::ask(network, node)?.is_acquainted(&Answer::ask(network, master)?);
            Ok((!have_met).then(|| format!("{node} and {master} to reach each other's bus ports")))
        })?;
        formation::attach(network, &newcomer, master_id)?;
        self.await_sync(node, master)?;
        // Until it has heard from every master, it could neither be read nor serve clients.
        progress.wait(|| {
            let answer = Answer::ask(network, node)?;
            let known = answer.peers.values().map(Member::slot_count).sum::<usize>();
            let is_ready = answer.is_up && known + answer.myself.slot_count() == Slot::COUNT;
            Ok((!is_ready).then(|| format!("{node} to hear from every master")))
        })
    }

    pub fn leads(&self, node: &Address) -> bool {
        Answer::ask(self.network, node).is_ok_and(|answer| answer.myself.slot_count() > 0)
    }

    /// Has `heir` change places with its master, which holds writes back until the heir has all.
    pub fn fail_over(&self, heir: &Address) -> Result<(), Error> {
        // Only masters that know it for a replica would vote for it.
        self.await_shard(heir, |_| None)?;
        let (mut attempts, mut next_attempt, mut refusal) = (0, Instant::now(), None);
        self.progress.wait(|| {
            if Answer::ask(self.network, heir)?.myself.master.is_none() {
                return Ok(None);
            }
            if Instant::now() >= next_attempt {
                if attempts == FAILOVER_ATTEMPTS {
                    let cause = refusal.take().unwrap_or(format!("{heir} was not elected"));
                    return Err(Error::Failed(format!(
                        "{cause}, and is still a replica; see its log, and run this command again"
                    )));
                }
                (attempts, next_attempt) = (attempts + 1, Instant::now() + FAILOVER_PERIOD);
                // It refuses if it has been elected in this instant, or has just lost its link.
                refusal =
                    self.network.call(heir, "CLUSTER FAILOVER").err().map(|it| it.to_string());
            }
            Ok(Some(format!("{heir} to be elected")))
        })
    }

    /// Waits until the masters know the new one, and the rest of its shard is in sync with it.
    pub fn await_replicas(&self, master: &Address) -> Result<Survey, Error> {
        let survey = self.await_shard(master, |survey| {
            let mut replicas = survey.replicas_of(survey.entry());
            let stray = replicas
                .find_map(|replica| survey.replicas_of(replica).find(|it| it.answer.is_ok()))?;
            Some(format!("{stray} to follow {master}"))
        })?;
        for replica in survey.replicas_of(survey.entry()).filter(|it| it.answer.is_ok()) {
            self.await_sync(&replica.address, master)?;
        }
        Ok(survey)
    }

    /// Waits until all masters know the role of `member`, and `pending` finds nothing.
    fn await_shard(
        &self,
        member: &Address,
        pending: impl Fn(&Survey) -> Option<String>,
    ) -> Result<Survey, Error> {
        let mut latest = None;
        self.progress.wait(|| {
            let survey = latest.insert(Survey::take(self.network, member)?);
            let unaware = survey.dissenters(survey.entry()).find(|node| node.has_slots());
            let unaware = unaware.map(|master| format!("{master} to hear from {member}"));
            Ok(unaware.or_else(|| pending(survey)))
        })?;
        Ok(latest.expect("the check has passed"))
    }

    /// Takes as long as the copy does, but not for ever if that never begins or keeps failing.
    fn await_sync(&self, replica: &Address, master: &Address) -> Result<(), Error> {
        let Self { network, progress } = self;
        let (mut last_activity, mut earlier_syncs) = (Instant::now(), None);
        progress.wait_within(Duration::MAX, || {
            let (ours, theirs) = (network.info(replica, "default")?, Answer::ask(network, master)?);
            let is = |field, value| ours.value_of(field) == Some(value);
            if is("master_link_status", "up") && is("master_replid", theirs.text("master_replid")) {
                return Ok(None);
            }
            if theirs.myself.master.is_some() {
                let remedy = "run this command again";
                return Err(Error::Failed(format!("{master} has been failed over; {remedy}")));
            }
            let is_awaited = theirs.info.fields().any(|(_, it)| it.contains("state=wait_bgsave"));
            if is("master_sync_in_progress", "1") || is("loading", "1") || is_awaited {
                last_activity = Instant::now();
            }
            let syncs = theirs.number("sync_full");
            let attempts = syncs.saturating_sub(*earlier_syncs.get_or_insert(syncs));
            if last_activity.elapsed() > STEP_LIMIT || attempts > FULL_SYNC_ATTEMPTS {
                return Err(Error::Failed(format!(
                    "{replica} cannot sync with {master}; its log tells why, and names any key that \
                     it cannot hold. Put that right, and run this command again"
                )));
            }
            Ok(Some(format!("{replica} to copy the data of {master}")))
        })
    }
}
