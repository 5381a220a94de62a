//! The clients that hear what other clients do. Each scenario must go the same way on Redis.

mod commands;
mod events;
mod tracking;

use crate::support::{Kind, Server};

fn on_both(scenario: impl Fn(&Server)) {
    for kind in [Kind::Redis, Kind::Slotwise] {
        println!("on {kind:?}");
        scenario(&Server::of(kind).workers(4).start());
    }
}
