//! What the subcommands of atomic slot migration answer.

use super::*;
use crate::membership::Dialect;

#[test]
fn migrateslots_names_what_is_wrong_and_starts_nothing() {
    let mut sim = trio(0, 1);
    let (foreign, dead) = (sim.join(), sim.join());
    sim.disguise(foreign, Dialect::Modern);
    sim.crash(dead);
    sim.run_for(T * 2);
    let [me, to, replica, foreign, dead] = [0, 1, 4, foreign, dead].map(|host| sim.id(host));
    let nobody = "a".repeat(40);
    for (operands, error) in [
        (format!("SLOTS 0 1 NODE {to}"), "syntax error".into()),
        ("SLOTSRANGE 0 1".into(), "syntax error".into()),
        ("SLOTSRANGE 0 1 NODE".into(), "syntax error".into()),
        (format!("SLOTSRANGE NODE {to}"), "No slot ranges specified".into()),
        (format!("SLOTSRANGE 0 16384 NODE {to}"), "Invalid or out of range slot".into()),
        (format!("SLOTSRANGE 1 0 NODE {to}"), "Start slot number 1 is greater".into()),
        (format!("SLOTSRANGE 0 5 5 9 NODE {to}"), "Slot range 5-9 overlaps with".into()),
        (format!("SLOTSRANGE 0 6000 NODE {to}"), "Requested slots span multiple".into()),
        (format!("SLOTSRANGE 6000 6001 NODE {to}"), "Slots are not served by this".into()),
        (format!("SLOTSRANGE 0 1 NODE {to} SLOTSRANGE 1 2 NODE {to}"), "Slot ranges in".into()),
        ("SLOTSRANGE 0 1 NODE x".into(), "Invalid node name: x".into()),
        (format!("SLOTSRANGE 0 1 NODE {nobody}"), format!("Unknown node name: {nobody}")),
        (format!("SLOTSRANGE 0 1 NODE {me}"), "Target node can not be this node.".into()),
        (format!("SLOTSRANGE 0 1 NODE {replica}"), "Target node is not a master".into()),
        (format!("SLOTSRANGE 0 1 NODE {foreign}"), format!("Target node {foreign} does not")),
        (format!("SLOTSRANGE 0 1 NODE {dead}"), format!("Target node {dead} is down")),
    ] {
        let reply = sim.command(0, &format!("MIGRATESLOTS {operands}"));
        assert!(reply.starts_with(&format!("-ERR {error}")), "{operands}: {reply}");
    }
    let line = format!("MIGRATESLOTS SLOTSRANGE 0 1 NODE {to}");
    assert_eq!(sim.command(3, &line), "-ERR Slot migration can only be used on primary nodes.");
    sim.open_slot(9, 0, 2);
    assert_eq!(sim.command(0, &line), "-ERR Slots are being manually migrated");
    assert_eq!(sim.command(0, "GETSLOTMIGRATIONS"), "*0");
}

#[test]
fn slots_on_the_move_are_closed_to_other_commands_and_an_offer_to_cancelling() {
    let mut sim = trio(0, 0);
    sim.network.swallowed.push((0, 1, Kind::OFFER));
    sim.migrate(0..=9, 0, 1);
    sim.run_until(secs(1), |sim| sim.has_sent(0, Kind::OFFER));
    let third = sim.id(2);
    for (host, line, error) in [
        (0, format!("MIGRATESLOTS SLOTSRANGE 9 10 NODE {third}"), "I am already migrating slot 9."),
        (0, format!("SETSLOT 9 MIGRATING {third}"), "Slot export in progress."),
        (0, "DELSLOTS 9".into(), "Slot export in progress."),
        (1, format!("SETSLOT 9 IMPORTING {third}"), "Slot import in progress."),
        (0, "CANCELSLOTMIGRATIONS".into(), "The slots are already changing hands"),
        (2, "CANCELSLOTMIGRATIONS".into(), "No migrations ongoing"),
        (2, format!("IMPORTSLOTS CONFIRM {third}"), "No such import is under way"),
        (1, format!("IMPORTSLOTS BEGIN {third} {third} 20 29"), "The source does not own"),
    ] {
        let reply = sim.command(host, &line);
        assert!(reply.starts_with(&format!("-ERR {error}")), "{line}: {reply}");
    }
}

#[test]
fn both_sides_list_their_migrations_newest_first() {
    let mut sim = trio(0, 0);
    sim.migrate(0..=9, 0, 1);
    sim.run_for(TICK);
    sim.migrate(20..=20, 0, 2);
    sim.ok(0, "CANCELSLOTMIGRATIONS");
    let mut values = |host| {
        let reply = sim.command(host, "GETSLOTMIGRATIONS");
        let words: Vec<_> = reply.split(' ').filter(|word| !word.starts_with('$')).collect();
        let wanted = |pair: &&[&str]| ["operation", "slot_ranges", "state"].contains(&pair[0]);
        words.windows(2).filter(wanted).map(|pair| pair[1]).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(values(0), "EXPORT 20-20 cancelled EXPORT 0-9 success");
    assert_eq!(values(1), "IMPORT 0-9 success");
}
