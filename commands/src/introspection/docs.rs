//! A spec as COMMAND DOCS writes it.

use slotwise_protocol::Reply;

use super::describe::labels;
use crate::spec::usage::{self, Argument, Form, Repetition, ValueKind};
use crate::spec::{KeyFlags, KeySpec};
use crate::{Categories, Spec};

/// Writes a name and its documentation, as one entry of a map.
pub(super) fn document(spec: &Spec, container: &Spec, reply: &mut Reply<'_>) {
    let (deprecated_since, replaced_by) =
        spec.deprecation.map_or(("", ""), |it| (it.since, it.replaced_by));
    let facts = known([
        ("summary", spec.summary),
        ("since", spec.since),
        ("group", group(container)),
        ("complexity", spec.complexity),
    ]);
    let flags = raised([("deprecated", spec.deprecation.is_some()), ("syscmd", spec.is_internal)]);
    let deprecation = known([("deprecated_since", deprecated_since), ("replaced_by", replaced_by)]);
    let arguments = usage::parse(spec.usage).expect("every usage follows the notation");

    reply.bulk(spec.name);
    let lists = count_filled([flags.len(), arguments.len(), spec.subcommands.len()]);
    reply.map(facts.len() + deprecation.len() + lists);
    write_texts(&facts, reply);
    write_flags("doc_flags", &flags, reply);
    write_texts(&deprecation, reply);
    Tree { key_specs: spec.key_specs, keys_met: 0 }.write_list(&arguments, reply);
    if !spec.subcommands.is_empty() {
        reply.bulk("subcommands");
        reply.map(spec.subcommands.len());
        spec.subcommands.iter().for_each(|subcommand| document(subcommand, container, reply));
    }
}

/// The chapter of a top-level command, which its ACL categories mostly tell.
fn group(spec: &Spec) -> &'static str {
    const BY_CATEGORY: [(Categories, &str); 14] = [
        (Categories::STRING, "string"),
        (Categories::LIST, "list"),
        (Categories::SET, "set"),
        (Categories::SORTEDSET, "sorted-set"),
        (Categories::HASH, "hash"),
        (Categories::BITMAP, "bitmap"),
        (Categories::HYPERLOGLOG, "hyperloglog"),
        (Categories::GEO, "geo"),
        (Categories::STREAM, "stream"),
        (Categories::KEYSPACE, "generic"),
        (Categories::PUBSUB, "pubsub"),
        (Categories::TRANSACTION, "transactions"),
        (Categories::SCRIPTING, "scripting"),
        (Categories::CONNECTION, "connection"),
    ];
    match spec.name {
        "cluster" | "asking" | "readonly" | "readwrite" => "cluster",
        "sort" | "sort_ro" | "wait" | "waitaof" => "generic",
        "command" | "dbsize" | "flushall" | "flushdb" | "swapdb" | "restore-asking" => "server",
        _ => {
            let categories: Categories = spec.with_subcommands().map(Spec::categories).collect();
            let found = BY_CATEGORY.iter().find(|(category, _)| categories.contains(*category));
            found.map_or("server", |(_, group)| group)
        }
    }
}

/// Writes the arguments of one command, and pairs its keys with its key specs on the way.
struct Tree {
    key_specs: &'static [KeySpec],
    keys_met: usize,
}

impl Tree {
    fn write_list(&mut self, arguments: &[Argument], reply: &mut Reply<'_>) {
        if !arguments.is_empty() {
            reply.bulk("arguments");
            reply.array(arguments.len());
            arguments.iter().for_each(|argument| self.write(argument, reply));
        }
    }

    fn write(&mut self, argument: &Argument, reply: &mut Reply<'_>) {
        let name = name_of(argument);
        let (kind, key_spec, parts) = match &argument.form {
            Form::Bare => ("pure-token", None, &[][..]),
            Form::Value { kind, .. } => (type_name(*kind), self.key_spec_of(*kind), &[][..]),
            Form::OneOf(choices) => ("oneof", None, &choices[..]),
            Form::Block(parts) => ("block", None, &parts[..]),
        };
        let display_text = if parts.is_empty() { &*name } else { "" };
        let facts = known([("name", &*name), ("type", kind), ("display_text", display_text)]);
        let token = known([("token", argument.token.unwrap_or_default())]);
        let flags = raised([
            ("optional", argument.is_optional),
            ("multiple", argument.repetition != Repetition::Once),
            ("multiple_token", argument.repetition == Repetition::WithToken),
        ]);

        let lists = count_filled([flags.len(), parts.len()]);
        reply.map(facts.len() + usize::from(key_spec.is_some()) + token.len() + lists);
        write_texts(&facts, reply);
        if let Some(index) = key_spec {
            reply.bulk("key_spec_index");
            reply.integer(index);
        }
        write_texts(&token, reply);
        write_flags("flags", &flags, reply);
        self.write_list(parts, reply);
    }

    /// Keys take the specs in order, and share the last. The one spec that they skip is that of
    /// the unknown keys which patterns read, as in SORT.
    fn key_spec_of(&mut self, kind: ValueKind) -> Option<usize> {
        let is_of_patterns = |keys: &KeySpec| keys.is_unknown() && keys.flags == KeyFlags::READ;
        match kind {
            ValueKind::Pattern => self.key_specs.iter().position(is_of_patterns),
            ValueKind::Key => {
                self.keys_met += 1;
                let specs = self.key_specs.iter().enumerate();
                let named = specs.filter(|(_, keys)| !is_of_patterns(keys));
                named.take(self.keys_met).last().map(|(index, _)| index)
            }
            _ => None,
        }
    }
}

/// The notation names only values, so the rest go by their token or by their first part.
fn name_of(argument: &Argument) -> String {
    match (&argument.form, argument.token) {
        (Form::Value { name, .. }, _) => (*name).to_owned(),
        (Form::OneOf(choices), None) => format!("{}-or-other", name_of(&choices[0])),
        (Form::Block(parts), None) => format!("{}-block", name_of(&parts[0])),
        (_, token) => token.unwrap_or_default().to_lowercase(),
    }
}

fn type_name(kind: ValueKind) -> &'static str {
    match kind {
        ValueKind::String => "string",
        ValueKind::Integer => "integer",
        ValueKind::Double => "double",
        ValueKind::Key => "key",
        ValueKind::Pattern => "pattern",
        ValueKind::UnixTime => "unix-time",
    }
}

/// A field with nothing to say is left out.
fn known<'a, const N: usize>(fields: [(&'a str, &'a str); N]) -> Vec<(&'a str, &'a str)> {
    fields.into_iter().filter(|(_, text)| !text.is_empty()).collect()
}

fn raised<const N: usize>(flags: [(&str, bool); N]) -> Vec<&str> {
    flags.into_iter().filter_map(|(name, is_raised)| is_raised.then_some(name)).collect()
}

fn count_filled<const N: usize>(lengths: [usize; N]) -> usize {
    lengths.into_iter().filter(|&len| len > 0).count()
}

fn write_texts(fields: &[(&str, &str)], reply: &mut Reply<'_>) {
    fields.iter().flat_map(|&(name, text)| [name, text]).for_each(|word| reply.bulk(word));
}

fn write_flags(name: &str, flags: &[&str], reply: &mut Reply<'_>) {
    if !flags.is_empty() {
        reply.bulk(name);
        labels(flags.iter(), reply);
    }
}
