//! INFO and TIME.

mod activity;
mod memory;
mod server;

use slotwise_protocol::Reply;

use super::{Answer, Invocation, Served};
use crate::clock;
use crate::config::Config;
use crate::diagnostics::Detail::{self, Counters, Latencies};
use crate::diagnostics::{Facts, JournalFacts};
use crate::journal::Journal;
use crate::node::Node;
use crate::report::Report;

struct Section {
    name: &'static str,
    /// Whether a plain INFO includes it.
    is_default: bool,
    /// What it reads of the shards and workers. A request for none of that leaves them in peace.
    needs: Option<Detail>,
    write: fn(&Subject<'_>, &mut Report),
}

/// All that a section may read.
pub(super) struct Subject<'a> {
    pub node: &'a Node,
    pub config: &'a Config,
    pub journal: &'a Journal,
    pub facts: &'a Facts,
}

const SECTIONS: [Section; 13] = [
    section("Server", None, server::server),
    section("Clients", Some(Counters), activity::clients),
    section("Memory", Some(Counters), memory::memory),
    section("Persistence", Some(Counters), server::persistence),
    section("Stats", Some(Counters), activity::stats),
    section("Replication", None, |it, report| it.journal.report_replication(report)),
    section("CPU", None, server::cpu),
    // It has a line for each module.
    section("Modules", None, |_, _| ()),
    section("Commandstats", Some(Counters), activity::commands).on_request(),
    section("Errorstats", Some(Counters), activity::errors),
    section("Latencystats", Some(Latencies), activity::latencies).on_request(),
    section("Cluster", None, |it, report| {
        report.flag("cluster_enabled", it.config.cluster_enabled);
    }),
    section("Keyspace", Some(Counters), memory::keyspace),
];

const fn section(
    name: &'static str,
    needs: Option<Detail>,
    write: fn(&Subject<'_>, &mut Report),
) -> Section {
    Section { name, is_default: true, needs, write }
}

impl Section {
    const fn on_request(self) -> Self {
        Self { is_default: false, ..self }
    }
}

pub fn serve(call: &mut Invocation<'_>) -> Served {
    let args = call.args;
    let is_asked =
        |name: &str| args.iter_from(1).any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = is_asked("all") || is_asked("everything");
    let wants_defaults = args.len() == 1 || is_asked("default");
    let is_wanted =
        |it: &Section| wants_all || (it.is_default && wants_defaults) || is_asked(it.name);
    let wanted: Vec<_> = SECTIONS.into_iter().filter(is_wanted).collect();
    let needs = wanted.iter().filter_map(|section| section.needs).max();
    answer_from_facts(call, needs, move |subject, reply| {
        let mut report = Report::default();
        for section in wanted {
            report.heading(section.name);
            (section.write)(subject, &mut report);
        }
        reply.text(report.text());
    })
}

/// Reads each shard in turn, then has each worker read itself, and answers on the journal thread.
///
/// The shards are read from here because a transaction or a script that asks has their locks.
pub(super) fn answer_from_facts(
    call: &mut Invocation<'_>,
    needs: Option<Detail>,
    write: impl FnOnce(&Subject<'_>, &mut Reply<'_>) + Send + 'static,
) -> Served {
    let (node, ticket, mut facts) = (call.node, call.ticket, Facts::default());
    let conclude = move |facts: Facts| {
        node.journal.run(move |journal| {
            let facts = &Facts { journal: JournalFacts::of(journal), ..facts };
            let subject = Subject { node, config: &node.config(), journal, facts };
            ticket.answer(node, |reply| write(&subject, reply));
        });
    };
    let Some(detail) = needs else {
        conclude(facts);
        return Ok(Answer::Pending);
    };
    for id in node.workers() {
        facts.shards += &call.worker.shard_facts(id)?;
    }
    call.worker.read_workers(
        move |worker| worker.facts(detail),
        move |each| {
            each.iter().for_each(|worker| facts.workers += worker);
            conclude(facts);
        },
    );
    Ok(Answer::Pending)
}

pub fn time(reply: &mut Reply<'_>) -> Served {
    let now = clock::since_epoch();
    reply.bulks([now.as_secs().to_string(), now.subsec_micros().to_string()]);
    Ok(Answer::Written)
}
