//! Moves slots key by key, as every server can. Wherever it stops, each key can still be reached.

use std::time::Duration;

use slotwise_protocol::{Slot, SlotSet};

use super::transfer::Transfer;
use crate::cluster_tool::Error;
use crate::cluster_tool::console::Progress;
use crate::cluster_tool::network::{Address, Command, Fan, Login, Network, NodeError, Reply};
use crate::cluster_tool::survey::{Answer, Node, Product};

/// Small slots share their round trips. Large ones are open one at a time, to spare clients ASK.
const OPEN_SLOTS: usize = 64;
const OPEN_KEYS: usize = 2000;
/// Redis serves nobody while it sends these.
const KEYS_PER_MIGRATE: usize = 100;
const MIGRATE_TIMEOUT: Duration = Duration::from_secs(60);
/// Slotwise answers SETSLOT once nodes.conf is on disk, and Valkey once its replicas have it.
/// Connections wait for that together, where a pipeline would wait for each slot in turn.
const SETSLOT_CONNECTIONS: usize = 32;

pub fn carry_out(transfer: &Transfer, progress: &Progress) -> Result<(), Error> {
    let Transfer { network, from, to, .. } = *transfer;
    let migrate = migrate_command(network, &destination(network, from, to)?);
    await_epoch(transfer, progress)?;
    let (mut source, mut target) = (fan(network, from), fan(network, to));
    for slots in transfer.batches(OPEN_SLOTS, OPEN_KEYS) {
        set_slots(&mut target, &slots, &format!("IMPORTING {}", from.id()))?;
        set_slots(&mut source, &slots, &format!("MIGRATING {}", to.id()))?;
        send_keys(transfer, &slots, &migrate)?;
        // The target comes first, or each would send clients to the other.
        set_slots(&mut target, &slots, &format!("NODE {}", to.id()))?;
        if let Err(error) = set_slots(&mut source, &slots, &format!("NODE {}", to.id())) {
            await_abdication(transfer, &slots, error, progress)?;
        }
        progress.advance(slots.len());
    }
    Ok(())
}

/// Takes away a mark that is left of a move that has ended.
pub fn close(network: &Network, node: &Node, slot: Slot) -> Result<(), Error> {
    let keys = network.call(&node.address, format!("CLUSTER COUNTKEYSINSLOT {slot}"))?.integer();
    if keys > 0 && !node.member.owns(slot) {
        return Err(Error::refused(format!(
            "{node} has given up slot {slot} but still holds keys of it; MIGRATE those that matter \
             to the slot's owner, and delete the others"
        )));
    }
    network.call(&node.address, format!("CLUSTER SETSLOT {slot} STABLE"))?;
    Ok(())
}

/// Redis waits for nothing, and saves once for a whole pipeline.
fn fan<'a>(network: &'a Network, node: &'a Node) -> Fan<'a> {
    let is_redis = node.answer.as_ref().is_ok_and(|it| it.software.product == Product::Redis);
    Fan::new(network, &node.address, if is_redis { 1 } else { SETSLOT_CONNECTIONS })
}

fn set_slots(node: &mut Fan, slots: &SlotSet, action: &str) -> Result<(), NodeError> {
    let commands = slots.iter().map(|slot| format!("CLUSTER SETSLOT {slot} {action}").into());
    node.call_all(&Vec::from_iter(commands))
}

/// No new key is made in a slot that is migrating, so this comes to an end.
fn send_keys(transfer: &Transfer, slots: &SlotSet, migrate: &Command) -> Result<(), NodeError> {
    let (network, source) = (transfer.network, &transfer.from.address);
    let mut occupied = Vec::from_iter(slots.iter());
    while !occupied.is_empty() {
        let list = |slot| format!("CLUSTER GETKEYSINSLOT {slot} {KEYS_PER_MIGRATE}").into();
        let lists = network.call_all(source, &Vec::from_iter(occupied.iter().map(list)))?;
        let found = occupied.iter().zip(&lists).filter(|(_, keys)| !keys.items().is_empty());
        let send = |keys: &Reply| migrate.clone().args(keys.items().iter().map(Reply::bytes));
        let shipments: Vec<_>;
        (occupied, shipments) = found.map(|(slot, keys)| (*slot, send(keys))).unzip();
        network.call_all(source, &shipments)?;
    }
    Ok(())
}

/// With REPLACE, since a key that is at both ends after a timeout is still served by the source.
fn migrate_command(network: &Network, target: &Address) -> Command {
    let command = Command::new("MIGRATE").args([&target.host, &target.port.to_string(), ""]);
    let command = command.words(format!("0 {} REPLACE", MIGRATE_TIMEOUT.as_millis()));
    let command = match &network.login {
        Some(Login { user: Some(user), password }) => command.args(["AUTH2", user, password]),
        Some(Login { user: None, password }) => command.args(["AUTH", password]),
        None => command,
    };
    command.arg("KEYS").allowing(MIGRATE_TIMEOUT)
}

/// MIGRATE uses TLS if the bus does, whichever of the target's ports we use ourselves.
fn destination(network: &Network, from: &Node, to: &Node) -> Result<Address, NodeError> {
    let port = match network.setting(&from.address, "tls-cluster")?.map(|it| it == "yes") {
        Some(true) if !network.uses_tls() => network.setting(&to.address, "tls-port")?,
        Some(false) if network.uses_tls() => network.setting(&to.address, "port")?,
        _ => None,
    };
    let port = port.and_then(|port| port.parse().ok()).unwrap_or(to.address.port);
    Ok(Address { port, ..to.address.clone() })
}

/// The target takes a slot with an epoch above all that it knows of. If the source had a later one,
/// the slot would fall back to the source, and the target would drop the keys.
fn await_epoch(transfer: &Transfer, progress: &Progress) -> Result<(), Error> {
    let Transfer { network, from, to, .. } = transfer;
    progress.wait(|| {
        let epoch = Answer::ask(network, &from.address)?.myself.epoch;
        let target = Answer::ask(network, &to.address)?;
        let is_known = target.peers.get(from.id()).is_some_and(|it| it.epoch >= epoch);
        Ok((!is_known || target.myself.epoch == epoch).then(|| format!("{to} to hear from {from}")))
    })
}

/// A source that hears over the bus that its last slot has gone becomes a replica, and refuses
/// SETSLOT. Any other failure stands.
fn await_abdication(
    transfer: &Transfer,
    slots: &SlotSet,
    failure: NodeError,
    progress: &Progress,
) -> Result<(), Error> {
    if transfer.slots.iter().last().is_some_and(|last| !slots.contains(last)) {
        return Err(failure.into());
    }
    let Transfer { network, from, to, .. } = transfer;
    progress.wait(|| {
        let target = Answer::ask(network, &to.address)?;
        let is_replica = target.peers.get(from.id()).is_some_and(|it| it.master.is_some());
        Ok((!is_replica).then(|| format!("{from} to give up its slots ({failure})")))
    })
}
