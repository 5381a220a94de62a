use super::on_both;
use crate::support::Server;

#[test]
fn a_monitor_sees_who_ran_what_and_no_password() {
    on_both(|server| {
        let (mut monitor, mut client) = (server.client(), server.client());
        monitor.ok("MONITOR");
        client.call_args(&[b"SET".as_slice(), b"a", b"'\"\\\n\x07\xff"]);
        client.pipeline(["CONFIG GET port", "AUTH secret", "MULTI", "SELECT 2", "GET b", "EXEC"]);
        let address = client.stream().local_addr().unwrap();
        for (db, words) in [
            (0, r#""SET" "a" "'\"\\\n\a\xff""#),
            (0, r#""AUTH" "(redacted)""#),
            (0, r#""MULTI""#),
            (2, r#""SELECT" "2""#),
            (2, r#""GET" "b""#),
            (2, r#""EXEC""#),
        ] {
            let line = monitor.read();
            assert_eq!(line.text().split_once(' ').unwrap().1, format!("[{db} {address}] {words}"));
        }
        assert_eq!(monitor.call("RESET"), "RESET");
        client.call("GET b");
        assert_eq!(monitor.call("PING"), "PONG");
    });
}

#[test]
fn the_slow_log_abridges_requests_and_names_their_client() {
    on_both(|server| {
        let mut client = server.client();
        client.ok("CLIENT SETNAME slow");
        client.ok("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 2");
        client.call(&format!("SADD s {} {}", "x".repeat(130), ["m"; 40].join(" ")));
        client.ok("CONFIG SET masterauth secret");
        let log = client.call("SLOWLOG GET -1");
        let [latest, earlier] = log.items() else { panic!("{log:?}") };
        assert_eq!(latest.items()[3].texts(), ["CONFIG", "SET", "masterauth", "(redacted)"]);
        assert_eq!(latest.items()[0].integer(), earlier.items()[0].integer() + 1);
        let args = earlier.items()[3].texts();
        assert_eq!(args[2], format!("{}... (2 more bytes)", "x".repeat(128)));
        assert_eq!(args[31..], ["... (12 more arguments)"]);
        assert_eq!(earlier.items()[4], &*client.stream().local_addr().unwrap().to_string());
        assert_eq!(earlier.items()[5], "slow");
    });
}

#[test]
fn a_slow_command_is_logged_with_its_duration() {
    let server = Server::slotwise().start();
    server.ok("DEBUG SLEEP 0.02");
    let log = server.call("SLOWLOG GET");
    let entry = log.items().iter().find(|entry| entry.items()[3].items()[0] == "DEBUG").unwrap();
    assert!(entry.items()[2].integer() >= 20_000);
    server.ok("CONFIG SET slowlog-log-slower-than -1");
    server.ok("SLOWLOG RESET");
    server.ok("DEBUG SLEEP 0.02");
    assert_eq!(server.call("SLOWLOG LEN"), 0);
}
