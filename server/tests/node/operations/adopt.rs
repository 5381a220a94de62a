use std::process::Command;

use super::dataset::{self, tag_of};
use super::{FAILURE, REFUSED, USAGE, addresses, assert_says, await_problems};
use super::{fails, fresh, interrupt, shape, succeeds};
use crate::replication::counting::CountingWriter;
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Cluster, Process, Server, ServerBuilder, Value, eventually};

fn master_of(node: &Server) -> Option<String> {
    node.view_of(&node.id()).unwrap().master
}

#[test]
fn a_redis_cluster_with_every_type_is_adopted_under_writes_and_taken_back() {
    let old = Cluster::of(&[Redis; 3]).replica(Redis, 0).replica(Redis, 1).replica(Redis, 2);
    // Redis tells of a new role only with its pings, which are half of the timeout apart.
    let brisk = |node: ServerBuilder| node.set("cluster-node-timeout", 6000);
    let old = old.set("enable-debug-command", "no").each(brisk).start();
    let new = [(); 6].map(|()| brisk(fresh(Slotwise)).start());
    let tags = [0, 1, 2].map(|shard| tag_of(*old.slots_of(shard).start()));
    old.nodes.iter().zip(&tags).for_each(|(master, tag)| dataset::fill(master, tag));
    let contents = [0, 1, 2].map(|shard| dataset::contents(&old.nodes[shard], &tags[shard]));
    let writer =
        CountingWriter::start(&old.nodes[0], (0..3).flat_map(|it| old.keys_on(it).take(5)));
    let adopt = format!("adopt {} {} --max-pause 5000", old.nodes[3].address(), addresses(&new));

    let before = (shape(&old.nodes), shape(&new));
    assert_says(&succeeds(&format!("{adopt} --dry-run")), &["New master", "nothing was changed"]);
    assert_eq!((shape(&old.nodes), shape(&new)), before);

    interrupt(&adopt, "[0/3] Comparing");
    interrupt(&adopt, "[1/3] Failing");
    let output = succeeds(&adopt);
    assert_says(&output, &["(done)", "and found no difference.\n"]);
    writer.await_round();
    for (shard, heir) in new[..3].iter().enumerate() {
        assert!(dataset::contents(heir, &tags[shard]) == contents[shard], "shard {shard}");
        assert_eq!(heir.call(&format!("PEXPIRETIME {}text", tags[shard])), dataset::DEADLINE);
        assert_eq!(heir.call("FCALL answer 0"), 42);
        for replica in [&old.nodes[shard], &old.nodes[shard + 3], &new[shard + 3]] {
            assert_eq!(master_of(replica), Some(heir.id()));
        }
    }
    await_problems(&new[0].address(), &["one-host"]);
    assert!(!succeeds(&adopt).contains("Failing"));

    let ways_back = output.lines().filter_map(|line| line.strip_prefix("  redis-cli "));
    for (shard, arguments) in ways_back.enumerate() {
        Process::output_of(Command::new("redis-cli").args(arguments.split(' ')));
        eventually("Redis leads again", || master_of(&new[shard]).is_some());
        let master = old.nodes.iter().find(|it| Some(it.id()) == master_of(&new[shard])).unwrap();
        assert!(dataset::contents(master, &tags[shard]) == contents[shard], "shard {shard}");
    }
    assert!(new.iter().all(|node| master_of(node).is_some()));
    writer.finish();
}

#[test]
fn what_slotwise_cannot_take_over_is_refused_before_anything_changes() {
    let old = Cluster::of(&[Valkey, Valkey]).set("cluster-databases", 4).start().steady();
    let new = [fresh(Slotwise).set("maxmemory", "1mb").start()];
    let (master, key) = (&old.nodes[0], old.key_on(0));
    master.ok("ACL SETUSER application");
    master.ok("CONFIG SET notify-keyspace-events KEA");
    let [hash, large] =
        [format!("HSETEX {key} EX 100000 FIELDS 1 a b"), format!("SETRANGE {key} 3000000 x")];
    master.client().pipeline([&hash, "SELECT 2", &large]);
    let before = (shape(&old.nodes), shape(&new));

    let all = format!("adopt {} {}", master.address(), new[0].address());
    fails(&all, USAGE, &["1 new node cannot take over 2 shards"]);
    fails(&format!("{all} {}", old.nodes[1].address()), REFUSED, &["runs Valkey"]);
    let adopt = format!("{all} --shard {}", master.address());
    let reasons =
        ["expiring hash fields", "database 2", "(HSETEX)", "(application)", "limited to 1.00M"];
    fails(&adopt, REFUSED, &reasons);
    assert_eq!((shape(&old.nodes), shape(&new)), before);

    ["FLUSHALL", "CONFIG RESETSTAT"].iter().for_each(|command| master.ok(command));
    ["CONFIG SET maxmemory 0", "ACL SETUSER application"].iter().for_each(|it| new[0].ok(it));
    dataset::fill(master, &tag_of(0));
    assert_says(&succeeds(&adopt), &["Warning: `notify-keyspace-events`", "Compared 17 keys"]);
    assert_eq!([master, &old.nodes[1]].map(master_of), [Some(new[0].id()), None]);
}

#[test]
fn a_check_that_a_node_does_not_allow_is_never_skipped_in_silence() {
    let old = Cluster::of(&[Redis]).start().steady();
    let (master, new) = (&old.nodes[0], fresh(Slotwise).start());
    master.ok("ACL SETUSER default -config|get -acl|users -function|list");
    let warnings = ["its settings have not been checked", "its users have not been checked"];
    let adopt = format!("adopt {} {}", master.address(), new.address());
    assert_says(&succeeds(&format!("{adopt} --dry-run")), &warnings);

    dataset::fill(master, &tag_of(0));
    let before = shape(&old.nodes);
    fails(&adopt, REFUSED, &["has function libraries", "refuses FUNCTION LIST"]);
    assert_eq!(shape(&old.nodes), before);
}

#[test]
fn a_copy_that_differs_is_not_promoted_even_while_other_keys_change() {
    let old = Cluster::of(&[Redis]).start().steady();
    let (master, new, tag) = (&old.nodes[0], fresh(Slotwise).start(), tag_of(0));
    dataset::fill(master, &tag);
    new.ok(&format!("CLUSTER MEET 127.0.0.1 {}", master.port()));
    eventually("it replicates", || new.call(&format!("CLUSTER REPLICATE {}", master.id())) == "OK");
    new.await_info("master_link_status", "up");
    let writer = CountingWriter::start(master, old.keys_on(0).take(5));
    let adopt = format!("adopt {} {}", master.address(), new.address());

    for (key, change) in [
        ("text", "DEL KEY"),
        ("extra", "SET KEY 1"),
        ("bitmap", "SETBIT KEY 1999999 1"),
        ("list1100", "LSET KEY -1 other"),
        ("hash1100", "PEXPIREAT KEY 4102444810124"),
        ("hash3", "HSET KEY field1 other"),
        ("set1100", "SREM KEY member7"),
        ("ranking1100", "ZINCRBY KEY 0.000001 member1099"),
        ("visitors1100", "PFADD KEY and some more of them"),
        ("stream1100", "XACK KEY busy 1000-1"),
        ("stream3", "XGROUP SETID KEY idle 0"),
    ] {
        let key = format!("{tag}{key}");
        let original = master.call(&format!("DUMP {key}"));
        let deadline = master.call(&format!("PEXPIRETIME {key}")).integer().max(0).to_string();
        unreplicated(master, &key, change);
        let pause = if key.ends_with("1100") { 0 } else { 5000 };
        fails(&format!("{adopt} --max-pause {pause}"), FAILURE, &[&format!("in \"{key}\", so")]);
        if let Value::Bulk(payload) = &original {
            let restore =
                [b"RESTORE", key.as_bytes(), deadline.as_bytes(), payload, b"REPLACE", b"ABSTTL"];
            assert_eq!(master.client().call_args(&restore), "OK");
        } else {
            master.call(&format!("DEL {key}"));
        }
    }
    assert_eq!(master_of(&new), Some(master.id()));

    // The remedy that the command gives.
    unreplicated(master, &format!("{tag}text"), "SET KEY changed");
    new.ok("CLUSTER RESET");
    succeeds(&adopt);
    assert_eq!(new.call(&format!("GET {tag}text")), "changed");
    writer.finish();
}

/// Changes a key on the master alone.
fn unreplicated(master: &Server, key: &str, change: &str) {
    let script = "redis.set_repl(redis.REPL_NONE) return redis.call(unpack(ARGV))";
    let change = change.replace("KEY", key);
    let eval = Vec::from_iter(["EVAL", script, "1", key].into_iter().chain(change.split(' ')));
    assert!(!master.client().call_args(&eval).is_error(""), "{change}");
}
