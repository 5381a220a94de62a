//! FAILOVER, with cluster mode off.

use std::thread;

use super::steps::PAIRS;
use crate::support::{Server, eventually};

fn pair() -> (Server, Server) {
    let master = Server::slotwise().start();
    let replica = Server::slotwise().start_under(&master);
    (master, replica)
}

#[test]
fn master_and_replica_change_places_without_loss_or_a_full_sync() {
    for (of_master, of_heir) in PAIRS {
        let master = Server::of(of_master).start();
        let heir = Server::of(of_heir).start_under(&master);
        let mut client = master.client();
        let acknowledged = thread::scope(|scope| {
            let counting = || (0..).take_while(|_| !client.call("INCR n").is_error("")).count();
            let counter = scope.spawn(counting);
            eventually("writes flow", || heir.call("EXISTS n") == 1);
            master.ok("FAILOVER");
            counter.join().unwrap()
        });
        master.await_info("master_failover_state", "no-failover");
        assert_eq!(heir.call("INCR n"), acknowledged as i64 + 1, "{of_master:?} to {of_heir:?}");
        master.catch_up_with(&heir);
        assert_eq!(heir.syncs(), (0, 1));
    }
}

#[test]
fn writes_wait_for_a_slow_replica_until_the_time_is_up_or_it_is_called_off() {
    let (master, replica) = pair();
    replica.pause();
    master.ok("FAILOVER TIMEOUT 50");
    master.ok("SET after timeout");

    master.ok("FAILOVER");
    assert_eq!(master.info("master_failover_state"), "waiting-for-sync");
    assert!(master.call("FAILOVER").is_error("ERR FAILOVER already in progress"));
    assert!(master.call("REPLICAOF NO ONE").is_error("ERR REPLICAOF not allowed while failing"));
    assert!(master.call("PSYNC ? -1").is_error("NOMASTERLINK"));
    let mut writer = master.client();
    writer.send("SET after abort");
    master.await_blocked(1);
    master.ok("FAILOVER ABORT");
    assert_eq!(writer.read(), "OK");
    replica.resume();
    replica.catch_up_with(&master);
}

#[test]
fn force_hands_over_to_a_replica_that_lags() {
    let (master, heir) = pair();
    heir.pause();
    master.ok(&format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 1", heir.port()));
    master.await_info("master_failover_state", "failover-in-progress");
    heir.resume();
    master.catch_up_with(&heir);
    assert!(heir.is_master());
}

#[test]
fn a_master_whose_heir_refuses_leads_again() {
    let (master, heir) = pair();
    heir.ok("CONFIG SET requirepass secret");
    master.ok("FAILOVER");
    master.await_log("FAILOVER is called off");
    master.await_info("master_failover_state", "no-failover");
    master.ok("SET k v");
}

#[test]
fn what_cannot_work_is_refused() {
    let (master, replica) = pair();
    let cases = [
        (&master, "FAILOVER ABORT", "ERR No failover in progress."),
        (&master, "FAILOVER TIMEOUT 0", "ERR FAILOVER timeout must be greater than 0"),
        (&master, "FAILOVER FORCE FORCE", "ERR syntax error"),
        (&master, "FAILOVER FORCE", "ERR FAILOVER with force option requires both"),
        (&master, "FAILOVER TO 127.0.0.1 1", "ERR FAILOVER target HOST and PORT is not a replica."),
        (&master, "PSYNC id 1 FAILOVER", "ERR PSYNC FAILOVER can't be sent to a master."),
        (&replica, "PSYNC id 1 FAILOVER", "ERR PSYNC FAILOVER replid must match my replid."),
        (&replica, "FAILOVER", "ERR FAILOVER is not valid when server is a replica."),
    ];
    for (node, command, error) in cases {
        assert!(node.call(command).is_error(error), "{command}");
    }
}
