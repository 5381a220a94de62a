//! What a user may do, wherever its request comes from.

use std::collections::BTreeSet;

use super::{assert_denied, client_with, on_both};
use crate::support::{Kind, Server, Value};

#[test]
fn denials_keep_their_places_in_a_pipeline() {
    on_both(|server| {
        let mut client = client_with(server, "+@string -append ~a* %R~b* (+del ~b*)");
        let requests = (0..50).flat_map(|n| {
            ["SET a# 1", "SET b# 1", "GET b#", "APPEND a# 1", "INCR a#", "DEL a#", "DEL b#"]
                .map(|request| request.replace('#', &n.to_string()))
        });
        for replies in client.pipeline(requests).chunks(7) {
            let denied: Vec<_> = (0..7).filter(|&at| replies[at].is_error("NOPERM")).collect();
            assert_eq!(denied, [1, 3, 5]);
            assert_eq!(replies[4], 2);
        }
    });
}

#[test]
fn a_transaction_is_checked_when_queued_and_again_when_run() {
    on_both(|server| {
        let mut client = client_with(server, "+@all ~a*");
        let replies = client.pipeline(["MULTI", "SET b 1", "EXEC", "MULTI", "SET a 1", "GET a"]);
        assert!(replies[1].is_error("NOPERM") && replies[2].is_error("EXECABORT"));
        server.ok("ACL SETUSER u -set");
        let replies = client.call("EXEC");
        assert!(replies.items()[0].is_error("NOPERM ACLs rules changed"));
        assert_eq!(replies.items()[1], Value::Nil);

        let replies = client.pipeline(["MULTI", "ACL SETUSER u -get", "GET a", "EXEC"]);
        assert!(replies[3].items()[1].is_error("NOPERM"));
    });
}

#[test]
fn a_script_has_the_rights_of_its_caller() {
    on_both(|server| {
        let mut client = client_with(server, "+eval +set +publish ~a &a");
        let mut eval = |call: &str| client.call(&format!("EVAL return(redis.{call}) 0"));
        assert_eq!(eval("call('set','a',1)"), "OK");
        for call in ["call('set','b',1)", "call('get','a')", "call('publish','b',1)"] {
            assert!(eval(call).is_error("ERR"), "{call}");
        }
        assert_eq!(eval("acl_check_cmd('set','a',1)"), 1);
        assert_eq!(eval("acl_check_cmd('set','b',1)"), Value::Nil);
        assert_denied(&mut client, "EVAL return(1) 1 b");
        assert_eq!(server.call("EXISTS b"), 0);
    });
}

#[test]
fn sort_follows_patterns_only_for_a_user_who_reads_every_key() {
    on_both(|server| {
        let mut client = client_with(server, "+@all ~list");
        client.call("RPUSH list 1");
        server.ok("SET v1 hidden");
        assert!(client.call("SORT list BY v*").is_error("ERR BY option of SORT denied"));
        let replies = client.pipeline(["MULTI", "SORT list GET v*", "EXEC"]);
        assert!(replies[2].items()[0].is_error("ERR GET option of SORT denied"));
        assert_eq!(client.call("SORT list BY nosort").texts(), ["1"]);
        server.ok("ACL SETUSER u %R~*");
        assert_eq!(client.call("SORT list GET v*").texts(), ["hidden"]);
    });
}

#[test]
fn the_log_tells_who_was_denied_what() {
    on_both(|server| {
        let mut client = client_with(server, "+get +eval +multi ~a");
        let script = "EVAL return(redis.call('get','c')) 0";
        client.pipeline(["GET b", "GET b", "AUTH u s3cret", script, "MULTI", "PING"]);
        let log = server.call("ACL LOG");
        let summarise = |entry: &Value| {
            let texts = ["reason", "context", "object", "username"].map(|it| entry.get(it).text());
            format!("{} {}", entry.get("count").integer(), texts.join(" "))
        };
        assert_eq!(
            log.items().iter().map(summarise).collect::<Vec<_>>(),
            [
                "1 command multi ping u",
                "1 key lua c u",
                "1 auth toplevel AUTH u",
                "2 key toplevel b u"
            ]
        );
        assert!(log.items()[3].get("client-info").text().contains(" cmd=get user=u "));
        server.ok("ACL LOG RESET");
        assert!(server.call("ACL LOG").items().is_empty());
    });
}

#[test]
fn the_subcommands_answer_as_in_redis() {
    let script = [
        "ACL SETUSER u on >pw ~a %R~b &c +get (+set ~d)",
        "ACL SETUSER u +nope",
        "ACL SETUSER u (+get",
        "ACL USERS",
        "ACL WHOAMI",
        "ACL CAT",
        "ACL CAT nope",
        "ACL CAT a b",
        "ACL GETUSER nobody",
        "ACL GENPASS 0",
        "ACL DRYRUN u SET d 1",
        "ACL DRYRUN u GET",
        "ACL DRYRUN u NOPE",
        "ACL DRYRUN nobody GET a",
        "CLIENT KILL USER nobody",
        "ACL DELUSER u default",
        "ACL DELUSER u nobody",
    ];
    let [ours, theirs] = [Kind::Slotwise, Kind::Redis]
        .map(|kind| Server::of(kind).start().client().pipeline(script));
    assert_eq!(ours, theirs);
    on_both(|server| {
        assert_eq!(server.call("ACL GENPASS 5").text().len(), 2);
        assert_ne!(server.call("ACL GENPASS"), server.call("ACL GENPASS"));
        let user = client_with(server, "+@all ~a %W~b &c (+get ~d)").call("ACL GETUSER u");
        let facts = ["commands", "keys", "channels"].map(|name| user.get(name).text());
        assert_eq!(facts, ["+@all", "~a %W~b", "&c"]);
        assert_eq!(*user.get("selectors").items()[0].get("commands"), "-@all +get");
    });
}

/// A command in the wrong category would be granted to users who were never meant to have it.
#[test]
fn commands_are_in_the_categories_that_redis_has_them_in() {
    let servers = [Kind::Slotwise, Kind::Redis].map(|kind| Server::of(kind).start());
    let names = |request: &str| {
        (servers.each_ref())
            .map(|it| BTreeSet::from_iter(it.call(request).texts().into_iter().map(String::from)))
    };
    let [our_commands, their_commands] = names("COMMAND LIST");
    let mut differences = Vec::new();
    for category in servers[0].call("ACL CAT").texts() {
        let [ours, theirs] = names(&format!("ACL CAT {category}"));
        let differing = &(&ours ^ &theirs) & &(&our_commands & &their_commands);
        differences.extend(differing.iter().map(|name| format!("{name} @{category}")));
    }
    assert_eq!(differences, [""; 0]);
}

#[test]
fn a_password_is_shown_to_nobody() {
    let server =
        Server::slotwise().set("slowlog-log-slower-than", 0).set("loglevel", "debug").start();
    let mut monitor = server.client();
    monitor.ok("MONITOR");
    let mut shown = server.client().pipeline([
        "ACL SETUSER u on >s3cret",
        "ACL SETUSER u <s3cret! #s3cret",
        "ACL SETUSER u <s3cret!",
        "ACL DRYRUN u AUTH s3cret",
        "AUTH u s3cret!",
        "HELLO 2 AUTH u s3cret!",
        "ACL LIST",
        "ACL LOG",
        "SLOWLOG GET -1",
    ]);
    shown.extend([monitor.read(), monitor.read()]);
    let shown = format!("{shown:?} {}", server.log());
    assert!(shown.contains("(redacted)") && !shown.contains("s3cret"), "{shown}");
}
