//! Keys that outlive their time.

use crate::support::{Server, Value, eventually};

#[test]
fn an_expired_key_goes_when_a_command_meets_it() {
    let server = Server::slotwise().workers(4).start();
    let mut client = server.client();
    client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    client.ok("SET key value PX 20");
    client.ok("SET clock value PX 20");
    eventually("the later key has expired", || client.call("EXISTS clock") == 0);

    assert_eq!(client.call("DBSIZE"), 1);
    assert_eq!(client.call("KEYS *"), Value::Array(Vec::new()));
    assert_eq!(client.call("GET key"), Value::Nil);
    assert_eq!(client.call("DBSIZE"), 0);
    assert_eq!(client.info("expired_keys"), "2");
}

#[test]
fn expired_keys_go_unasked_from_every_worker_and_database() {
    let server = Server::slotwise().workers(4).start();
    let mut client = server.client();
    for db in [0, 9] {
        client.ok(&format!("SELECT {db}"));
        client.pipeline((0..5000).map(|number| format!("SET brief{number} value PX 50")));
        client.pipeline(["SET lasting value EX 9999", "SET permanent value"]);
    }
    eventually("the brief keys are gone", || client.info("expired_keys") == "10000");
    for db in ["db0", "db9"] {
        assert!(client.info(db).starts_with("keys=2,expires=1,"));
    }
}
