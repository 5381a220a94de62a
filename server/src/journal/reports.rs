//! What ROLE, INFO and CLIENT say about replication.

use std::time::Duration;

use slotwise_protocol::Reply;

use super::Journal;
use super::master::{LinkState, Upstream};
use super::persistence::whole_seconds;
use super::replicas::{Phase, Replica, SyncStats};
use crate::clock;
use crate::node::{ClientFilter, ClientKind, ClientState, ClientView, Ticket};
use crate::report::Report;

impl Journal {
    pub fn answer_role(&self, ticket: Ticket) {
        ticket.answer(self.node, |reply| match &*self.upstream.borrow() {
            Some(upstream) => self.describe_replica(upstream, reply),
            None => self.describe_master(reply),
        });
    }

    pub fn report_replication(&self, report: &mut Report) {
        let (config, offset) = (self.node.config(), self.node.journal.offset());
        let (history, replicas) = (self.history.borrow(), self.replicas.borrow());
        report.field("role", if self.is_master() { "master" } else { "slave" });
        if let Some(upstream) = &*self.upstream.borrow() {
            report_upstream(upstream, report);
            report.field("slave_read_repl_offset", history.offset);
            report.field("slave_repl_offset", offset);
            report.field("slave_priority", config.replica_priority);
            report.flag("slave_read_only", config.replica_read_only);
            report.flag("replica_announced", config.replica_announced);
        }
        report.field("connected_slaves", replicas.all.len());
        if let Some(count) = replicas.keeping_up(&config) {
            report.field("min_slaves_good_slaves", count);
        }
        for (number, replica) in replicas.all.values().enumerate() {
            report.field(format_args!("slave{number}"), summary(replica));
        }
        let (earlier_id, earlier_end) = match &history.earlier {
            Some((id, until)) => (id.clone(), (until + 1).cast_signed()),
            None => ("0".repeat(40), -1),
        };
        report.field("master_failover_state", self.handover.get().name());
        report.field("master_replid", &history.id);
        report.field("master_replid2", earlier_id);
        report.field("master_repl_offset", offset);
        report.field("second_repl_offset", earlier_end);
        report.flag("repl_backlog_active", history.is_kept());
        report.field("repl_backlog_size", config.repl_backlog_size);
        let first_byte = history.offset - history.backlog_len() as u64 + 1;
        report.field(
            "repl_backlog_first_byte_offset",
            if history.is_kept() { first_byte } else { 0 },
        );
        report.field("repl_backlog_histlen", history.backlog_len());
    }

    pub fn report_syncs(&self, report: &mut Report) {
        let stats = self.replicas.borrow().stats;
        report.field("sync_full", stats.full);
        report.field("sync_partial_ok", stats.partial);
        report.field("sync_partial_err", stats.partial_refused);
    }

    pub fn replicas_cut_off(&self) -> u64 {
        self.replicas.borrow().stats.cut_off
    }

    pub fn reset_stats(&self) {
        self.replicas.borrow_mut().stats = SyncStats::default();
        self.persistence.borrow_mut().saves = 0;
        self.aof.borrow_mut().rewrites.started = 0;
    }

    /// The memory of the backlog, and of what replicas have yet to be sent. They share that.
    pub fn buffer_bytes(&self) -> (usize, usize) {
        let unsent = self.replicas.borrow().all.values().map(|replica| replica.unsent_bytes).max();
        (self.history.borrow().backlog_len(), unsent.unwrap_or(0))
    }

    pub fn describe_links(&self, filter: &ClientFilter) -> Vec<ClientView> {
        let (replicas, upstream) = (self.replicas.borrow(), self.upstream.borrow());
        let view = |endpoints, kind, age, idle, unsent_bytes| ClientView {
            endpoints,
            kind,
            age,
            idle,
            unsent_bytes,
            state: ClientState::default(),
        };
        let master = upstream.iter().filter(|it| it.is_streaming()).filter_map(|upstream| {
            let (endpoints, opened) = upstream.link?;
            Some(view(endpoints, ClientKind::Master, opened.elapsed(), silence(upstream), 0))
        });
        let replicas = replicas.all.values().map(|it| {
            let (age, idle) = (it.attached.elapsed(), it.last_heard.elapsed());
            view(it.endpoints, ClientKind::Replica, age, idle, it.unsent_bytes)
        });
        master.chain(replicas).filter(|view| filter.matches(&view.endpoints, view.kind)).collect()
    }

    /// Returns how many links it closed.
    pub fn kill_links(&self, filter: &ClientFilter) -> usize {
        let doomed = self.describe_links(filter);
        if doomed.iter().any(|view| view.kind == ClientKind::Master) {
            self.kill_master_link();
        }
        let is_doomed = |it: &mut Replica| filter.matches(&it.endpoints, ClientKind::Replica);
        self.replicas.borrow_mut().disconnect_if("CLIENT KILL", is_doomed);
        doomed.len()
    }

    fn describe_master(&self, reply: &mut Reply<'_>) {
        let replicas = self.replicas.borrow();
        let online = || replicas.all.values().filter(|replica| replica.is_online());
        reply.array(3);
        reply.bulk("master");
        reply.integer(self.node.journal.offset());
        reply.array(online().count());
        for replica in online() {
            reply.bulks([
                replica.host(),
                replica.greeting.port.to_string(),
                replica.acked_offset.unwrap_or(0).to_string(),
            ]);
        }
    }

    fn describe_replica(&self, upstream: &Upstream, reply: &mut Reply<'_>) {
        let (host, port) = host_and_port(upstream);
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(host);
        reply.integer(port);
        reply.bulk(match upstream.state {
            LinkState::Down => "connect",
            LinkState::Connecting => "connecting",
            LinkState::Handshake => "handshake",
            LinkState::Transfer => "sync",
            LinkState::Streaming => "connected",
        });
        reply.integer(if upstream.is_streaming() {
            self.node.journal.offset().cast_signed()
        } else {
            -1
        });
    }
}

fn report_upstream(upstream: &Upstream, report: &mut Report) {
    let (host, port) = host_and_port(upstream);
    report.field("master_host", host);
    report.field("master_port", port);
    report.field("master_link_status", if upstream.is_streaming() { "up" } else { "down" });
    report.field(
        "master_last_io_seconds_ago",
        whole_seconds(upstream.is_streaming().then(|| silence(upstream))),
    );
    report.flag("master_sync_in_progress", upstream.state == LinkState::Transfer);
    if !upstream.is_streaming() {
        report.field(
            "master_link_down_since_seconds",
            whole_seconds(upstream.down_since.map(|it| it.elapsed())),
        );
    }
}

fn summary(replica: &Replica) -> String {
    let state = match replica.phase {
        Phase::AwaitingCut | Phase::AwaitingFile => "wait_bgsave",
        Phase::Receiving => "send_bulk",
        Phase::AwaitingFirstAck | Phase::Online => "online",
    };
    let (host, port) = (replica.host(), replica.greeting.port);
    let offset = replica.acked_offset.unwrap_or(0);
    let lag = if replica.is_online() { replica.lag_s() } else { 0 };
    format!("ip={host},port={port},state={state},offset={offset},lag={lag}")
}

fn host_and_port(upstream: &Upstream) -> (&str, u16) {
    upstream.address.as_ref().map_or(("", 0), |address| (&address.host, address.port))
}

fn silence(upstream: &Upstream) -> Duration {
    clock::now().since(upstream.last_contact)
}
