//! Channels, patterns and shard channels.

use std::collections::BTreeSet;
use std::mem;

use bytes::Bytes;
use slotwise_bus::{Publication, Scope};
use slotwise_commands::acl::User;
use slotwise_commands::{
    Action, CommandError, ConnectionCommand, NodeCommand, PubSubCommand, Spec, Topic,
};
use slotwise_protocol::{Protocol, Reply, Slot, SlotSet, glob};

use super::{Answer, Invocation, Served, fail};
use crate::node::{ByTopic, ConnectionKey, Delivery};
use crate::worker::Worker;
use crate::worker::connection::Session;

pub type Subscriptions = ByTopic<BTreeSet<Bytes>>;

const TOPICS: [Topic; 3] = [Topic::Channel, Topic::Pattern, Topic::ShardChannel];

impl Session {
    /// In RESP2 a subscriber cannot tell replies from messages, so it may send little else.
    #[inline]
    pub(super) fn only_listens(&self) -> bool {
        self.subscriptions.is_some() && self.protocol == Protocol::Resp2
    }

    pub(super) fn listens_within_rules_of(&self, user: &User) -> bool {
        self.subscriptions.as_ref().is_none_or(|all| {
            TOPICS.iter().all(|&topic| all[topic].iter().all(|it| user.may_listen_to(topic, it)))
        })
    }

    /// As a confirmation counts them: channels and patterns together, shard channels apart.
    fn subscription_count(&self, topic: Topic) -> usize {
        let count = |topic| self.subscriptions.as_ref().map_or(0, |all| all[topic].len());
        match topic {
            Topic::Channel | Topic::Pattern => count(Topic::Channel) + count(Topic::Pattern),
            Topic::ShardChannel => count(topic),
        }
    }
}

pub fn check_allowed_while_listening(spec: &Spec) -> Result<(), CommandError> {
    use ConnectionCommand::{Ping, Quit, Reset};
    use PubSubCommand::{Subscribe, Unsubscribe};
    match spec.action {
        Action::Node(
            NodeCommand::PubSub(Subscribe(_) | Unsubscribe(_))
            | NodeCommand::Connection(Ping | Quit | Reset),
        ) => Ok(()),
        _ => Err(CommandError::other(format!(
            "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
             allowed in this context",
            spec.name
        ))),
    }
}

pub fn serve(command: PubSubCommand, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let subscribers = &call.node.subscribers;
    match command {
        PubSubCommand::Subscribe(Topic::ShardChannel) if call.session().is_inside_exec() => {
            return fail("SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        }
        PubSubCommand::Subscribe(topic) => subscribe(call, topic, reply),
        PubSubCommand::Unsubscribe(topic) => unsubscribe(call, topic, reply),
        PubSubCommand::Publish => publish(call, Scope::Cluster, reply),
        PubSubCommand::ShardPublish => publish(call, Scope::Shard, reply),
        PubSubCommand::Channels => return list(call, Topic::Channel, reply),
        PubSubCommand::ShardChannels => return list(call, Topic::ShardChannel, reply),
        PubSubCommand::Subscribers => count(call, Topic::Channel, reply),
        PubSubCommand::ShardSubscribers => count(call, Topic::ShardChannel, reply),
        PubSubCommand::Patterns => reply.integer(subscribers.name_count(Topic::Pattern)),
    }
    Ok(Answer::Written)
}

fn subscribe(call: &mut Invocation<'_>, topic: Topic, reply: &mut Reply<'_>) {
    call.ticket.muted = false;
    for name in call.args.iter_from(1).map(Bytes::copy_from_slice) {
        call.session().subscriptions.get_or_insert_default()[topic].insert(name.clone());
        call.node.subscribers.add(topic, name.clone(), call.ticket.address());
        confirm(topic, "subscribe", Some(&name), call.session().subscription_count(topic), reply);
    }
}

fn unsubscribe(call: &mut Invocation<'_>, topic: Topic, reply: &mut Reply<'_>) {
    call.ticket.muted = false;
    let names: Vec<Bytes> = match call.args.len() {
        1 => call.session().subscriptions.iter().flat_map(|all| &all[topic]).cloned().collect(),
        _ => call.args.iter_from(1).map(Bytes::copy_from_slice).collect(),
    };
    if names.is_empty() {
        confirm(topic, "unsubscribe", None, call.session().subscription_count(topic), reply);
    }
    for name in names {
        call.worker.unsubscribe(call.ticket.connection, topic, &name);
        confirm(topic, "unsubscribe", Some(&name), call.session().subscription_count(topic), reply);
    }
}

fn confirm(topic: Topic, event: &str, name: Option<&Bytes>, count: usize, reply: &mut Reply<'_>) {
    reply.push(3);
    reply.bulk(format!("{}{event}", prefix(topic)));
    reply.bulk_or_null(name);
    reply.integer(count);
}

fn prefix(topic: Topic) -> &'static str {
    match topic {
        Topic::Channel => "",
        Topic::Pattern => "p",
        Topic::ShardChannel => "s",
    }
}

fn publish(call: &mut Invocation<'_>, scope: Scope, reply: &mut Reply<'_>) {
    let [channel, payload] = [1, 2].map(|at| Bytes::copy_from_slice(call.args.at(at)));
    let publication = Publication { scope, channel, payload };
    let Invocation { worker, node, .. } = call;
    reply.integer(node.address(&publication, |addressee, delivery| {
        if addressee == worker.id {
            worker.own_deliveries.push(delivery);
        } else {
            node.post(addressee, delivery);
        }
    }));
    if let Some(bus) = &call.node.bus {
        let postage =
            call.node.pushes.postage(publication.channel.len() + publication.payload.len(), 1);
        bus.publish(publication, postage);
    } else {
        let db = call.session().db;
        call.worker.executor.effects().log.record_verbatim(db, call.args);
    }
}

fn list(call: &Invocation<'_>, topic: Topic, reply: &mut Reply<'_>) -> Served {
    if call.args.len() > 3 {
        return Err(call.unknown_form().into());
    }
    let mut names = call.node.subscribers.names(topic);
    names.retain(|name| call.args.get(2).is_none_or(|pattern| glob::matches(pattern, name)));
    reply.bulks(names);
    Ok(Answer::Written)
}

fn count(call: &Invocation<'_>, topic: Topic, reply: &mut Reply<'_>) {
    reply.array(2 * call.args.iter_from(2).len());
    for name in call.args.iter_from(2) {
        reply.bulk(name);
        reply.integer(call.node.subscribers.count(topic, name));
    }
}

impl Worker {
    pub fn push_to_subscribers(&mut self, delivery: &Delivery) {
        let Delivery { topic, name, publication, recipients, .. } = delivery;
        let kind = format!("{}message", prefix(*topic));
        let pattern = (*topic == Topic::Pattern).then_some(name);
        for &key in recipients {
            let Some(connection) = self.connections.touch(key) else { continue };
            // It may have unsubscribed while the message was on its way.
            if connection
                .session
                .subscriptions
                .as_ref()
                .is_some_and(|all| all[*topic].contains(name))
            {
                self.push(key, |reply| {
                    reply.push(3 + pattern.iter().len());
                    reply.bulk(&kind);
                    let parts =
                        pattern.into_iter().chain([&publication.channel, &publication.payload]);
                    parts.for_each(|part| reply.bulk(part));
                });
            }
        }
    }

    /// Ends the subscriptions to shard channels whose slots have left our shard.
    pub(in crate::worker) fn evict_shard_subscribers(&mut self, lost: &SlotSet) {
        let mut evicted = Vec::new();
        for (key, connection) in self.connections.iter() {
            let names =
                connection.session.subscriptions.iter().flat_map(|all| &all[Topic::ShardChannel]);
            evicted.extend(
                names.filter(|it| lost.contains(Slot::of_key(it))).map(|it| (key, it.clone())),
            );
        }
        for (key, name) in evicted {
            self.unsubscribe(key, Topic::ShardChannel, &name);
            let count = self.connections[key].session.subscription_count(Topic::ShardChannel);
            self.push(key, |reply| {
                confirm(Topic::ShardChannel, "unsubscribe", Some(&name), count, reply)
            });
        }
    }

    pub(super) fn end_subscriptions(&mut self, key: ConnectionKey) {
        let Some(all) = self.connections[key].session.subscriptions.take() else { return };
        for topic in TOPICS {
            all[topic]
                .iter()
                .for_each(|name| self.node.subscribers.remove(topic, name, self.address(key)));
        }
    }

    fn unsubscribe(&mut self, key: ConnectionKey, topic: Topic, name: &[u8]) {
        self.node.subscribers.remove(topic, name, self.address(key));
        self.connections[key].session.subscriptions.take_if(|all| {
            all[topic].remove(name);
            TOPICS.iter().all(|&topic| all[topic].is_empty())
        });
    }

    /// Delivers what a request published to this worker's own clients. That waits for the request's
    /// end, so that no message lands inside the reply to EXEC.
    pub(in crate::worker) fn deliver_own_publications(&mut self) {
        mem::take(&mut self.own_deliveries).iter().for_each(|it| self.push_to_subscribers(it));
    }
}
