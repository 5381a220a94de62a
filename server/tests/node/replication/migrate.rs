//! MIGRATE, apart from the slots that it usually serves.

use std::net::TcpListener;

use super::steps::PAIRS;
use crate::support::Kind::Redis;
use crate::support::{Client, Port, Server, Value};

/// A target that has answered SELECT, and has been sent a key that it does not answer for.
fn silent_target(listener: &TcpListener) -> Client {
    let mut link = Client::over(listener.accept().unwrap().0).unwrap();
    assert_eq!(link.read().texts(), ["SELECT", "0"]);
    link.write(b"+OK\r\n");
    assert_eq!(link.read().items()[0], "RESTORE");
    link
}

#[test]
fn keys_move_between_us_and_both_peers() {
    for (source, target) in PAIRS {
        let (source, target) = (Server::of(source).start(), Server::of(target).start());
        source.client().pipeline(["MSET a 1 b 2 c 3", "EXPIRE b 100000"]);
        // The two spaces enclose the empty key of this form.
        source.ok(&format!("MIGRATE 127.0.0.1 {}  5 60000 KEYS a b missing", target.port()));
        assert_eq!(source.call("KEYS *").texts(), ["c"]);
        let replies = target.client().pipeline(["SELECT 5", "MGET a b", "TTL a", "TTL b"]);
        assert_eq!((replies[1].texts(), replies[2].integer()), (vec!["1", "2"], -1));
        assert!(replies[3].integer() > 0);
    }
}

#[test]
fn a_key_stays_unless_the_target_has_taken_it() {
    let (source, target) = (Server::slotwise().start(), Server::of(Redis).start());
    let migrate = |options: &str| {
        source.call(&format!("MIGRATE 127.0.0.1 {}  0 60000 {options}", target.port()))
    };
    source.ok("MSET a new b new c new d new");
    target.ok("SET b old");
    assert_eq!(migrate("KEYS missing"), "NOKEY");
    assert_eq!(migrate("COPY KEYS a"), "OK");
    assert!(migrate("KEYS b c").is_error("ERR Target instance replied with error: BUSYKEY"));
    assert_eq!([source.call("EXISTS a b"), source.call("EXISTS c")], [2, 0]);
    assert_eq!(target.call("MGET a b c").texts(), ["new", "old", "new"]);
    assert_eq!(migrate("REPLACE KEYS b"), "OK");
    assert_eq!(target.call("GET b"), "new");
    assert_eq!(source.info("migrate_cached_sockets"), "1");

    target.call("CLIENT KILL TYPE normal");
    target.ok("CONFIG SET requirepass right");
    assert!(migrate("KEYS d").error().contains("NOAUTH"));
    assert!(migrate("AUTH wrong KEYS d").error().contains("WRONGPASS"));
    assert_eq!(migrate("COPY AUTH right KEYS d"), "OK");
    assert_eq!(migrate("REPLACE AUTH2 default right KEYS d"), "OK");

    let nobody = Port::claim();
    assert!(
        source.call(&format!("MIGRATE 127.0.0.1 {} a 0 60000", nobody.client)).is_error("IOERR")
    );
    assert_eq!(source.call("KEYS *").texts(), ["a"]);
}

#[test]
fn a_silent_target_holds_up_only_the_keys_on_their_way() {
    let (source, listener) =
        (Server::slotwise().start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = listener.local_addr().unwrap().port();
    let (mut operator, mut writer) = (source.client(), source.client());
    source.ok("MSET {slot}moving 1 {slot}staying 1");

    operator.send(&format!("MIGRATE 127.0.0.1 {port} {{slot}}moving 0 600000"));
    let link = silent_target(&listener);
    writer.send("INCR {slot}moving");
    source.await_blocked(1);
    assert_eq!(source.call("INCR {slot}staying"), 2);
    drop(link);
    assert!(operator.read().is_error("IOERR"));
    assert_eq!(writer.read(), 2);

    // Nobody accepts this link, let alone answers on it.
    assert!(
        operator.call(&format!("MIGRATE 127.0.0.1 {port} {{slot}}moving 0 50")).is_error("IOERR")
    );
    assert_eq!(source.call("GET {slot}moving"), "2");
}

#[test]
fn a_command_that_waited_finds_the_key_gone_and_so_does_the_replica() {
    let (source, listener) =
        (Server::slotwise().start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let replica = Server::of(Redis).start_under(&source);
    let (mut operator, mut reader) = (source.client(), source.client());
    source.ok("SET key value");
    operator
        .send(&format!("MIGRATE 127.0.0.1 {} key 0 600000", listener.local_addr().unwrap().port()));
    let mut link = silent_target(&listener);
    reader.send("GET key");
    source.await_blocked(1);
    link.write(b"+OK\r\n");
    assert_eq!(operator.read(), "OK");
    assert_eq!(reader.read(), Value::Nil);
    replica.catch_up_with(&source);
}

#[test]
fn databases_are_not_swapped_under_a_key_on_its_way() {
    let (source, listener) =
        (Server::slotwise().start(), TcpListener::bind("127.0.0.1:0").unwrap());
    source.client().pipeline(["SET k zero", "SELECT 1", "SET k one"]);
    let (mut mover, mut swapper) = (source.client(), source.client());
    mover.send(&format!("MIGRATE 127.0.0.1 {} k 0 60000", listener.local_addr().unwrap().port()));
    let mut link = silent_target(&listener);
    swapper.send("SWAPDB 0 1");
    assert!(
        source
            .client()
            .call_args(&["EVAL", "return redis.call('SWAPDB', 0, 1)", "0"])
            .is_error("TRYAGAIN")
    );
    link.write(b"+OK\r\n");
    assert_eq!([mover.read(), swapper.read()], ["OK", "OK"]);
    assert_eq!(source.call("GET k"), "one");
}
