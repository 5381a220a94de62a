//! The keyspace events that a server publishes, a batch of requests at a time.

use std::collections::BTreeMap;
use std::iter;

use crate::support::{Client, Server, Value};

/// All classes but `x`: the servers differ in which commands delete an expired key that they pass.
const CLASSES: &str = "Eg$lshztn";
const FENCE: &str = "__keyevent@fence";
/// 7.2 makes a consumer also for a command that gives it nothing.
const UNCOMPARED: [&str; 2] = ["xgroup-createconsumer", "xgroup-delconsumer"];

pub struct Listener {
    subscriber: Client,
    publisher: Client,
}

impl Listener {
    pub fn attach(server: &Server) -> Self {
        let [mut subscriber, mut publisher] = [(); 2].map(|()| server.client());
        publisher.ok(&format!("CONFIG SET notify-keyspace-events {CLASSES}"));
        subscriber.call("PSUBSCRIBE __keyevent@*");
        Self { subscriber, publisher }
    }

    pub fn detach(mut self) {
        self.publisher.ok("CONFIG SET notify-keyspace-events ");
    }

    /// The events since the last call, as the channels of each key. Keys have no order among them.
    pub fn take(&mut self) -> BTreeMap<Value, Vec<Value>> {
        self.publisher.call(&format!("PUBLISH {FENCE} end"));
        let messages = iter::repeat_with(|| self.subscriber.read());
        let events = messages
            .map(|message| [2, 3].map(|at| message.items()[at].clone()))
            .take_while(|[channel, _]| *channel != FENCE)
            .filter(|[channel, _]| !UNCOMPARED.iter().any(|name| channel.text().ends_with(name)));
        let mut by_key = BTreeMap::<_, Vec<_>>::new();
        events.for_each(|[channel, key]| by_key.entry(key).or_default().push(channel));
        by_key
    }
}
