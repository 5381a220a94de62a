use super::on_both;

#[test]
fn events_come_in_order_on_both_kinds_of_channel() {
    on_both(|server| {
        server.ok("CONFIG SET notify-keyspace-events KEAnm");
        let mut listener = server.client();
        listener.call("PSUBSCRIBE __key*");
        server.client().pipeline(["SELECT 3", "RPUSH k a", "LPOP k", "GET k", "SET k v PX 1"]);
        for event in ["new", "rpush", "lpop", "del", "keymiss", "new", "set", "expire", "expired"] {
            assert_eq!(listener.read().texts()[2..], ["__keyspace@3__:k", event]);
            assert_eq!(listener.read().texts()[2..], [&format!("__keyevent@3__:{event}"), "k"]);
        }
    });
}

#[test]
fn only_the_chosen_classes_are_published() {
    on_both(|server| {
        server.ok("CONFIG SET notify-keyspace-events hE");
        let mut listener = server.client();
        listener.call("PSUBSCRIBE *");
        server.client().pipeline(["SET s v", "DEL s", "HSET h f v"]);
        assert_eq!(listener.read().texts()[2..], ["__keyevent@0__:hset", "h"]);
    });
}

#[test]
fn the_letters_of_the_setting_are_normalised() {
    on_both(|server| {
        for (given, shown) in [("KA", "AK"), ("gKE$", "g$KE"), ("mEg$lshzxetd", "AEm"), ("", "")] {
            assert_eq!(
                server.client().call_args(&["CONFIG", "SET", "notify-keyspace-events", given]),
                "OK"
            );
            assert_eq!(server.call("CONFIG GET notify-keyspace-events").texts()[1], shown);
        }
        assert!(
            server
                .call("CONFIG SET notify-keyspace-events Kq")
                .error()
                .contains("Invalid event class")
        );
    });
}
