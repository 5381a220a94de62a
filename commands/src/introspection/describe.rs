//! A spec as COMMAND INFO writes it.

use std::fmt::Display;

use slotwise_protocol::Reply;

use crate::spec::{Extent, KeyFlags, KeyOption, KeySpec, Start};
use crate::{Arity, Flags, Spec};

/// A negative position counts back from the end of the request.
const LAST_ARGUMENT: isize = -1;

pub(super) fn describe(spec: &Spec, reply: &mut Reply<'_>) {
    reply.array(10);
    reply.bulk(spec.name);
    reply.integer(match spec.arity {
        Arity::Exactly(count) => count.cast_signed(),
        Arity::AtLeast(count) => -count.cast_signed(),
    });
    let shown_flags = spec.flags.difference(Flags::HIDDEN);
    labels(shown_flags.iter_names().map(|(name, _)| name.to_lowercase()), reply);
    key_range(spec.key_specs).into_iter().for_each(|number| reply.integer(number));
    let categories = spec.categories().iter_names();
    labels(categories.map(|(name, _)| format!("@{}", name.to_lowercase())), reply);

    reply.set(spec.tips.len());
    spec.tips.iter().for_each(|tip| reply.bulk(tip.0));
    reply.set(spec.key_specs.len());
    spec.key_specs.iter().for_each(|keys| describe_key_spec(keys, reply));
    match spec.subcommands.len() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    spec.subcommands.iter().for_each(|subcommand| describe(subcommand, reply));
}

pub(super) fn describe_key_flags(flags: KeyFlags, reply: &mut Reply<'_>) {
    let abbreviated = KeyFlags::RO | KeyFlags::RW | KeyFlags::OW | KeyFlags::RM;
    let spell = |(name, flag): (&str, _)| {
        if abbreviated.contains(flag) { name.to_owned() } else { name.to_lowercase() }
    };
    labels(flags.iter_names().map(spell), reply);
}

/// The first key, the last key and the step, for clients that predate key specs. Specs with a
/// fixed start always lie side by side, so they merge into one range.
fn key_range(key_specs: &[KeySpec]) -> [isize; 3] {
    let ranges = key_specs.iter().filter_map(|keys| {
        let Start::Index(first) = keys.start else { return None };
        let (first, (last, step)) = (first.cast_signed(), last_and_step(keys.extent)?);
        Some([first, if last.is_negative() { last } else { first + last }, step])
    });
    ranges.reduce(|[first, ..], [_, last, step]| [first, last, step]).unwrap_or_default()
}

/// The last key is given as its distance from the first. Counted keys have no fixed last.
fn last_and_step(extent: Extent) -> Option<(isize, isize)> {
    match extent {
        Extent::Count(count) => Some((count.cast_signed() - 1, 1)),
        Extent::Rest { step } => Some((LAST_ARGUMENT, step.cast_signed())),
        Extent::AllButLast => Some((LAST_ARGUMENT - 1, 1)),
        Extent::HalfOfRest => Some((LAST_ARGUMENT, 1)),
        Extent::Counted => None,
    }
}

fn describe_key_spec(keys: &KeySpec, reply: &mut Reply<'_>) {
    reply.map(3);
    reply.bulk("flags");
    describe_key_flags(keys.flags, reply);

    reply.bulk("begin_search");
    match keys.start {
        Start::Index(index) => {
            open_step("index", 1, reply);
            field("index", index, reply);
        }
        Start::After(KeyOption { keyword, from, .. }) => {
            open_step("keyword", 2, reply);
            reply.bulk("keyword");
            reply.bulk(keyword);
            field("startfrom", from, reply);
        }
        Start::Unknown => open_step("unknown", 0, reply),
    }

    reply.bulk("find_keys");
    if keys.is_unknown() {
        return open_step("unknown", 0, reply);
    }
    let limit = if let Extent::HalfOfRest = keys.extent { 2 } else { 0 };
    let (kind, fields) = match last_and_step(keys.extent) {
        Some((last, step)) => ("range", [("lastkey", last), ("keystep", step), ("limit", limit)]),
        None => ("keynum", [("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]),
    };
    open_step(kind, fields.len(), reply);
    fields.into_iter().for_each(|(name, value)| field(name, value, reply));
}

/// Starts one of a key spec's two steps, of which `fields` are still to be written.
fn open_step(kind: &str, fields: usize, reply: &mut Reply<'_>) {
    reply.map(2);
    ["type", kind, "spec"].into_iter().for_each(|word| reply.bulk(word));
    reply.map(fields);
}

fn field(name: &str, value: impl itoa::Integer, reply: &mut Reply<'_>) {
    reply.bulk(name);
    reply.integer(value);
}

pub(super) fn labels(labels: impl Iterator<Item: Display>, reply: &mut Reply<'_>) {
    let labels: Vec<_> = labels.collect();
    reply.set(labels.len());
    labels.into_iter().for_each(|label| reply.status(label));
}
