//! The drivers' part in an atomic migration: the source's link to the target, and the keys on it.

use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{Protocol, SlotSet};

use super::ledger::{Standing, watched_among};
use super::{Local, Sim, millis, secs};
use crate::{Export, Input, MoveId, Progress, RequestId};

const LINK_TIMEOUT: Duration = secs(10);

pub(super) struct Courier {
    export: Export,
    /// The host and its life, once connected.
    target: Option<(usize, u32)>,
    step: Step,
    moved_at: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Begin,
    AwaitConsent(RequestId),
    Snapshot,
    AwaitSnapshot(RequestId),
    Stream,
    AwaitSeal,
    Flush,
    AwaitFlush(RequestId),
    Done,
}

pub(super) struct Import {
    slots: Arc<SlotSet>,
    source: usize,
}

impl Sim {
    pub(super) fn start_export(&mut self, host: usize, export: Export) {
        let id = export.id;
        let courier = Courier { export, target: None, step: Step::Begin, moved_at: self.now };
        self.process_mut(host).couriers.insert(id, courier);
        self.schedule_local(host, millis(1), Local::Carry(id));
    }

    pub(super) fn seal_export(&mut self, host: usize, id: MoveId) {
        let process = self.process_mut(host);
        let courier = process.couriers.get_mut(&id).expect("only a live export is sealed");
        assert!(courier.step == Step::AwaitSeal, "an export is sealed once it has caught up");
        assert!(!courier.export.slots.iter().any(|it| process.table.serves(it)), "hold, then seal");
        courier.step = Step::Flush;
    }

    pub(super) fn start_import(&mut self, host: usize, id: MoveId, slots: Arc<SlotSet>) {
        let source = self.running().find(|&it| self.process(it).couriers.contains_key(&id));
        let import = Import { slots, source: source.unwrap_or(host) };
        assert!(self.process_mut(host).imports.insert(id, import).is_none(), "it starts once");
    }

    /// A target notices at its next tick that a link has closed.
    pub(super) fn tend_imports(&mut self, host: usize) {
        let is_closed = |id, source: usize| {
            let process = self.hosts[source].process.as_ref();
            self.network.is_reset(host, source)
                || process.is_none_or(|it| !it.couriers.contains_key(id))
                    && self.hosts[source].has_power
                    && self.network.connects(host, source)
        };
        let closed = self.process(host).imports.iter().filter(|(id, it)| is_closed(*id, it.source));
        for id in closed.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.input(host, Input::ImportBroken(id, "The link has closed".into()));
        }
    }

    pub(super) fn carry(&mut self, host: usize, id: MoveId) {
        let Some(&Courier { step, moved_at, .. }) = self.process(host).couriers.get(&id) else {
            return;
        };
        let outcome = match self.advance(host, id, step) {
            Ok(None) if self.now - moved_at > LINK_TIMEOUT => Err("The link has timed out".into()),
            outcome => outcome,
        };
        let (step, progress) = match outcome {
            Ok(Some(next)) => next,
            Ok(None) => return self.schedule_local(host, millis(10), Local::Carry(id)),
            Err(reason) => (Step::Done, Some(Progress::Failed(reason))),
        };
        let now = self.now;
        let courier = self.process_mut(host).couriers.get_mut(&id).expect("it is under way");
        (courier.step, courier.moved_at) = (step, now);
        if step != Step::Done {
            let delay = millis(1) + self.up_to(self.network.max_delay);
            self.schedule_local(host, delay, Local::Carry(id));
        }
        progress.into_iter().for_each(|progress| self.input(host, Input::Export(id, progress)));
    }

    /// The next step and what there is to report, or `None` while there is something to wait for.
    fn advance(
        &mut self,
        host: usize,
        id: MoveId,
        step: Step,
    ) -> Result<Option<(Step, Option<Progress>)>, String> {
        let Some(target) = self.reach_target(host, id)? else { return Ok(None) };
        let on_consent = |request, next, progress| match self.process(target).answers.get(&request)
        {
            Some(answer) if answer == b"+OK\r\n" => Ok(Some((next, Some(progress)))),
            Some(error) => Err(String::from_utf8_lossy(error).trim_end().to_owned()),
            None => Ok(None),
        };
        let streaming = Progress::Streaming { backlog_bytes: 0 };
        let next = match step {
            Step::AwaitConsent(it) => return on_consent(it, Step::Snapshot, Progress::Connected),
            Step::AwaitSnapshot(it) => return on_consent(it, Step::Stream, streaming),
            Step::AwaitFlush(it) => return on_consent(it, Step::Done, Progress::Delivered),
            Step::AwaitSeal | Step::Done => return Ok(None),
            Step::Begin => (Step::AwaitConsent(self.begin(host, target, id)), None),
            _ if !self.send_keys(host, target, id)? => return Ok(None),
            Step::Snapshot => {
                (Step::AwaitSnapshot(self.confirm(target, id)), Some(Progress::Snapshotting))
            }
            Step::Stream => (Step::AwaitSeal, Some(Progress::CaughtUp)),
            Step::Flush => (Step::AwaitFlush(self.confirm(target, id)), None),
        };
        Ok(Some(next))
    }

    fn reach_target(&mut self, host: usize, id: MoveId) -> Result<Option<usize>, String> {
        let Courier { export, target: connected, .. } = &self.process(host).couriers[&id];
        let Some(target) = self.host_at(export.address.ip()) else { return Ok(None) };
        let (machine, connected) = (&self.hosts[target], *connected);
        if self.network.is_reset(host, target) {
            return Err("The link was reset".into());
        }
        if !self.network.connects(host, target) || !machine.has_power || self.is_frozen(target) {
            return Ok(None);
        }
        let link = (target, machine.life);
        if machine.process.is_none() || connected.is_some_and(|it| it != link) {
            return Err("The link has closed".into());
        }
        self.process_mut(host).couriers.entry(id).and_modify(|it| it.target = Some(link));
        Ok(Some(target))
    }

    fn begin(&mut self, host: usize, target: usize, id: MoveId) -> RequestId {
        let Export { slots, source, .. } = &self.process(host).couriers[&id].export;
        let ranges: String =
            slots.ranges().map(|(first, last)| format!(" {first} {last}")).collect();
        let line = format!("IMPORTSLOTS BEGIN {id} {source}{ranges}");
        self.submit(target, &line, Protocol::Resp2, 0)
    }

    fn confirm(&mut self, target: usize, id: MoveId) -> RequestId {
        self.report_replication(target);
        self.submit(target, &format!("IMPORTSLOTS CONFIRM {id}"), Protocol::Resp2, 0)
    }

    /// Returns whether the target has stored them, which it does not while it is paused.
    fn send_keys(&mut self, host: usize, target: usize, id: MoveId) -> Result<bool, String> {
        let process = self.process(target);
        let slots = process.imports.get(&id).ok_or("The target has closed the link")?.slots.clone();
        if process.is_paused {
            return Ok(false);
        }
        assert!(slots.without(process.table.incoming()).is_empty(), "keys arrive out of sight");
        self.hosts[target].data.offset += 1;
        self.ledger.moved = self.ledger.moved.union(&slots);
        for watched in watched_among(&slots) {
            // So that a loss in an earlier failover or restart is not put down to the target.
            self.write(host, watched, Standing::Marker);
            self.hosts[target].data.keys[watched] = self.hosts[host].data.keys[watched];
        }
        Ok(true)
    }

    pub(super) fn drop_keys(&mut self, host: usize, slots: &SlotSet) {
        let is_logged = self.is_master(host) && !self.process(host).is_paused;
        let data = &mut self.hosts[host].data;
        for watched in watched_among(slots) {
            data.offset += u64::from(data.keys[watched].take().is_some() && is_logged);
        }
    }
}
