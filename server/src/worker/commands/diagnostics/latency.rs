//! LATENCY.

use std::time::Duration;

use slotwise_protocol::{OwnedArgs, Reply};

use crate::clock;
use crate::diagnostics::{Detail, LatencyEvent, Spikes, Stats};
use crate::worker::commands::{Answer, Invocation, Served, fail};

const GRAPH_COLUMNS: u128 = 50;

pub fn histogram(call: &Invocation<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let asked: OwnedArgs = call.args.iter_from(2).collect();
    let answer = move |each: Vec<Stats>| {
        let mut stats = Stats::default();
        each.iter().for_each(|worker| stats += worker);
        let is_asked = |name: &str| {
            asked.view().iter_from(0).any(|it| it.eq_ignore_ascii_case(name.as_bytes()))
        };
        let is_wanted = |name: &str| {
            let container = name.split_once('|').map(|(container, _)| container);
            asked.view().is_empty() || is_asked(name) || container.is_some_and(is_asked)
        };
        let wanted: Vec<_> = stats.latencies().filter(|(name, _)| is_wanted(name)).collect();
        ticket.answer(node, |reply| {
            reply.map(wanted.len());
            for (name, latencies) in wanted {
                let steps = latencies.cumulative();
                reply.bulk(name);
                reply.map(2);
                reply.bulk("calls");
                reply.integer(latencies.calls());
                reply.bulk("histogram_usec");
                reply.map(steps.len());
                for (bound, calls) in steps {
                    reply.integer(bound.as_micros());
                    reply.integer(calls);
                }
            }
        });
    };
    call.worker.read_workers(|worker| worker.stats.copy(Detail::Latencies), answer);
    Ok(Answer::Pending)
}

pub fn latest(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let events = &call.node.diagnostics.latency.lock().events;
    reply.array(events.len());
    for (event, spikes) in events {
        reply.array(4);
        reply.bulk(event.name());
        reply.integer(spikes.latest().unix_seconds);
        reply.integer(spikes.latest().duration.as_millis());
        reply.integer(spikes.worst.as_millis());
    }
    Ok(Answer::Written)
}

pub fn history(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let monitor = call.node.diagnostics.latency.lock();
    let recent = monitor.named(&call.text(2)).map(|spikes| &spikes.recent);
    reply.array(recent.map_or(0, |recent| recent.len()));
    for spike in recent.into_iter().flatten() {
        reply.array(2);
        reply.integer(spike.unix_seconds);
        reply.integer(spike.duration.as_millis());
    }
    Ok(Answer::Written)
}

pub fn reset(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (args, events) = (call.args, &mut call.node.diagnostics.latency.lock().events);
    let is_named =
        |name: &str| args.iter_from(2).any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
    let before = events.len();
    events.retain(|event, _| args.len() > 2 && !is_named(event.name()));
    reply.integer(before - events.len());
    Ok(Answer::Written)
}

pub fn graph(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (name, monitor) = (call.text(2), call.node.diagnostics.latency.lock());
    let Some(Spikes { recent, worst }) = monitor.named(&name) else {
        return fail(format!("No samples available for event '{name}'"));
    };
    let heights = || recent.iter().map(|spike| spike.duration.as_millis());
    let (low, high) = (heights().min().unwrap_or(0), heights().max().unwrap_or(0));
    let (worst, now) = (worst.as_millis(), clock::since_epoch().as_secs());
    let bars = recent.iter().map(|spike| {
        let (age, millis) = (now.saturating_sub(spike.unix_seconds), spike.duration.as_millis());
        let bar = "#".repeat((millis * GRAPH_COLUMNS).div_ceil(high.max(1)) as usize);
        format!("{age:>7} s ago {millis:>7} ms {bar}\n")
    });
    let bars: String = bars.collect();
    reply.text(format!("{name} - high {high} ms, low {low} ms (all time high {worst} ms)\n{bars}"));
    Ok(Answer::Written)
}

pub fn doctor(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let events = &call.node.diagnostics.latency.lock().events;
    reply.text(match call.worker.config().latency_monitor_threshold {
        _ if !events.is_empty() => events.iter().map(diagnosis).collect::<Vec<_>>().join("\n"),
        Some(threshold) => format!("Nothing has taken {} ms or longer.\n", threshold.as_millis()),
        None => {
            "The monitor is off. CONFIG SET latency-monitor-threshold <milliseconds> starts it.\n"
                .into()
        }
    });
    Ok(Answer::Written)
}

fn diagnosis((event, spikes): (&LatencyEvent, &Spikes)) -> String {
    let (name, advice, count) = (event.name(), event.advice(), spikes.recent.len());
    let total: Duration = spikes.recent.iter().map(|spike| spike.duration).sum();
    let (mean, worst) = (total.as_millis() / count as u128, spikes.worst.as_millis());
    format!(
        "{name}: spikes in {count} s, of {mean} ms on average and {worst} ms at worst.\n{advice}\n"
    )
}
