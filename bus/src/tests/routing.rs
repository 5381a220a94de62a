//! Redirects and resharding.

use slotwise_protocol::Protocol;

use super::*;
use crate::{EndpointType, Hostname, Presence, Request, SlotTable};

const READ: Request = Request {
    access: Access::Read,
    asking: false,
    readonly: false,
    several_keys: false,
    client: crate::ClientPort::Main,
};
const TRY_AGAIN: &str = "TRYAGAIN Multiple keys request during rehashing of slot";
const DOWN: &str = "CLUSTERDOWN The cluster is down";

#[test]
fn before_the_first_table_nothing_is_served() {
    let table = SlotTable::default();
    assert!(!table.serves(slot(0)) && !table.is_up() && table.shard_slots().is_empty());
    let refusal = table.route(slot(0), READ, || Presence::All).unwrap_err();
    assert_eq!(refusal.to_string(), "CLUSTERDOWN Hash slot not served");
}

#[test]
fn a_slot_of_another_master_is_moved_to_the_preferred_endpoint() {
    let mut sim = trio(0, 0);
    assert!(sim.process(0).table.serves(slot(0)));
    sim.configure(1, |settings| settings.announce_hostname = Hostname::parse(b"one").unwrap());
    sim.run_for(T);
    for (preferred, named, nameless) in [
        (EndpointType::Ip, "10.0.0.1", "10.0.0.2"),
        (EndpointType::Hostname, "one", "?"),
        (EndpointType::Unknown, "", ""),
    ] {
        sim.configure(0, |settings| settings.preferred_endpoint_type = preferred);
        assert_eq!(sim.route(0, 6000, Access::Read), format!("MOVED 6000 {named}:7000"));
        assert_eq!(sim.route(0, 16000, Access::Read), format!("MOVED 16000 {nameless}:7000"));
    }
}

#[test]
fn a_migrating_slot_serves_what_is_here_and_asks_for_the_rest() {
    let mut sim = trio(0, 0);
    sim.open_slot(7, 0, 1);
    let outcomes = [Presence::All, Presence::Some, Presence::None]
        .map(|keys| sim.route_request(0, 7, READ, keys));
    assert_eq!(outcomes, ["served", TRY_AGAIN, "ASK 7 10.0.0.1:7000"]);
    assert_eq!(sim.route(0, 7, Access::ShardPubSub), "served");
}

#[test]
fn an_importing_slot_serves_only_after_asking_and_only_whole_requests() {
    let mut sim = trio(0, 0);
    sim.open_slot(7, 0, 1);
    let asking = Request { asking: true, ..READ };
    let several = Request { several_keys: true, ..asking };
    for (request, keys, outcome) in [
        (READ, Presence::All, "MOVED 7 10.0.0.0:7000"),
        (asking, Presence::None, "served"),
        (several, Presence::All, "served"),
        (several, Presence::Some, TRY_AGAIN),
        (several, Presence::None, TRY_AGAIN),
    ] {
        assert_eq!(sim.route_request(1, 7, request, keys), outcome);
    }
    assert_eq!(sim.route_request(2, 7, asking, Presence::None), "MOVED 7 10.0.0.0:7000");
}

#[test]
fn migrate_on_an_open_slot_is_never_redirected() {
    let mut sim = trio(0, 0);
    sim.open_slot(7, 0, 1);
    let outcomes = [0, 1, 2].map(|host| sim.route(host, 7, Access::Migrate));
    assert_eq!(outcomes, ["served", "served", "MOVED 7 10.0.0.0:7000"]);
}

#[test]
fn a_replica_serves_its_masters_slots_to_readonly_reads_and_shard_channels() {
    let sim = trio(0, 1);
    let readonly = |access, slot| {
        sim.route_request(3, slot, Request { access, readonly: true, ..READ }, Presence::None)
    };
    assert_eq!(readonly(Access::Read, 7), "served");
    assert_eq!(readonly(Access::Write, 7), "MOVED 7 10.0.0.0:7000");
    assert_eq!(readonly(Access::Read, 6000), "MOVED 6000 10.0.0.1:7000");
    assert_eq!(sim.route(3, 7, Access::Read), "MOVED 7 10.0.0.0:7000");
    assert_eq!(sim.route(3, 7, Access::ShardPubSub), "served");
    assert_eq!(sim.process(3).table.shard_slots(), sim.process(0).table.shard_slots());
}

#[test]
fn settings_choose_what_is_served_while_the_cluster_is_down() {
    let mut sim = trio(0, 0);
    sim.ok(0, "DELSLOTS 0");
    let outcomes = |sim: &Sim| {
        [Access::Read, Access::Write, Access::ShardPubSub].map(|access| sim.route(0, 7, access))
    };
    assert_eq!(outcomes(&sim), [DOWN, DOWN, "served"]);
    sim.configure(0, |it| {
        (it.allow_reads_when_down, it.allow_pubsubshard_when_down) = (true, false);
    });
    assert_eq!(outcomes(&sim), ["served", &format!("{DOWN} and only accepts read commands"), DOWN]);
}

#[test]
fn a_blocked_client_waits_through_a_migration_and_is_moved_when_the_slot_leaves() {
    let mut sim = trio(0, 0);
    let blocked = |sim: &Sim, host| {
        sim.process(host).table.route_blocked(slot(7), READ).map_err(|it| it.to_string())
    };
    sim.open_slot(7, 0, 1);
    assert_eq!([blocked(&sim, 0), blocked(&sim, 1)], [Ok(()), Ok(())]);
    sim.ok(0, &format!("SETSLOT 7 NODE {}", sim.id(1)));
    assert_eq!(blocked(&sim, 0), Err("MOVED 7 10.0.0.1:7000".into()));
}

#[test]
fn a_slot_is_handed_over_only_when_empty_and_the_importer_bumps_its_epoch() {
    let mut sim = trio(0, 0);
    sim.open_slot(7, 0, 1);
    let finish = format!("SETSLOT 7 NODE {}", sim.id(1));
    let refused = sim.submit(0, &finish, Protocol::Resp2, 1);
    assert_eq!(
        sim.await_answer(0, refused),
        "-ERR Can't assign hashslot 7 to a different node while I still hold keys for this hash slot."
    );
    sim.ok(1, &finish);
    sim.ok(0, &finish);
    assert!(config_epoch(&sim, 1) > config_epoch(&sim, 2));
    sim.await_health();
    assert!(sim.process(1).table.serves(slot(7)) && !sim.command(0, "NODES").contains('['));
}

#[test]
fn a_migration_survives_a_failover_at_both_ends() {
    let mut sim = trio(0, 1);
    sim.open_slot(7, 0, 1);
    sim.run_for(millis(10));
    assert!(!sim.command(3, "NODES").contains('['), "a replica only keeps a copy");
    sim.crash(0);
    sim.await_health();
    sim.crash(1);
    sim.await_health();
    assert_eq!(sim.route(3, 7, Access::Write), "ASK 7 10.0.0.4:7000");
    assert_eq!(sim.route(4, 7, Access::Write), "MOVED 7 10.0.0.3:7000");
    assert_eq!(sim.route_request(4, 7, Request { asking: true, ..READ }, Presence::None), "served");
}

#[test]
fn a_finished_migration_is_not_revived_by_a_failover() {
    let mut sim = trio(0, 1);
    sim.open_slot(7, 0, 1);
    sim.ok(0, "SETSLOT 7 STABLE");
    sim.run_for(millis(10));
    sim.crash(0);
    sim.await_health();
    assert!(sim.process(3).table.serves(slot(7)));
}
