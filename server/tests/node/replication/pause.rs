//! CLIENT PAUSE.

use std::time::{Duration, Instant};

use crate::support::{Server, Value, eventually};

#[test]
fn a_write_pause_holds_all_that_would_move_the_offset() {
    let server = Server::slotwise().workers(3).start();
    server.ok("SET key 1");
    server.ok("CLIENT PAUSE 600000 WRITE");
    let mut held = [(); 3].map(|()| server.client());
    held[0].send("INCR key");
    held[1].send("PUBLISH news hello");
    held[2].send("MSET a 1 b 2 c 3");
    server.await_blocked(3);
    assert_eq!(server.client().pipeline(["MULTI", "GET key", "EXEC"])[2].texts(), ["1"]);

    server.ok("CLIENT UNPAUSE");
    assert_eq!([held[0].read(), held[1].read()], [2, 0]);
    assert_eq!(held[2].read(), "OK");
}

#[test]
fn no_key_is_deleted_for_its_expiry_during_a_pause() {
    let server = Server::slotwise().set("hz", 500).start();
    server.client().pipeline(["MULTI", "SET brief v PX 500", "CLIENT PAUSE 600000 WRITE", "EXEC"]);
    eventually("the key is hidden", || server.call("GET brief") == Value::Nil);
    assert_eq!((server.call("DBSIZE").integer(), server.info("expired_keys").as_str()), (1, "0"));
    server.ok("CLIENT UNPAUSE");
    server.await_info("expired_keys", "1");
}

#[test]
fn a_full_pause_holds_reads_too_until_its_time_is_up() {
    let server = Server::slotwise().start();
    let (mut reader, asked) = (server.client(), Instant::now());
    server.ok("CLIENT PAUSE 200 ALL");
    assert_eq!(reader.call("GET key"), Value::Nil);
    // A busy machine can only make this longer.
    assert!(asked.elapsed() >= Duration::from_millis(200));
}
