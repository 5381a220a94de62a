//! Files pass both ways between Slotwise and Redis, and older ones load.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::resp;
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Process, Server, eventually};

const LIBRARY: &str = "#!lua name=lib\nredis.register_function('seven', function() return 7 end)";

/// Leaves both a base and an increment with all kinds of data.
fn write_everything(server: &Server) {
    let mut client = server.client();
    for tag in ["base", "increment"] {
        server.fill(tag);
        let commands = format!(
            "SELECT 2, XADD {tag} * f v, XGROUP CREATE {tag} g 0, XREADGROUP GROUP g c STREAMS \
             {tag} >, MULTI, INCRBYFLOAT f 0.1, SELECT 0, SPOP {tag}:set:600 9, EXEC, PUBLISH c m, \
             EVAL redis.call('incr','scripted') 0, BLPOP {tag}:list:5 0"
        );
        assert!(!client.pipeline(commands.split(", ")).iter().any(|it| it.is_error("")));
        assert_eq!(client.call_args(&["FUNCTION", "LOAD", "REPLACE", LIBRARY]), "lib");
        if tag == "base" {
            server.rewrite();
        }
    }
}

#[track_caller]
fn assert_redis_accepts(server: &Server) {
    let report = Process::output_of(Command::new("redis-check-aof").arg(server.aof("manifest")));
    assert!(report.contains("All AOF files and manifest are valid"), "{report}");
}

#[test]
fn each_loads_the_files_of_the_other() {
    let plain = |kind| Server::of(kind).appending("everysec");
    let command_form = plain(Redis).set("aof-use-rdb-preamble", "no");
    let pairs = [
        (plain(Slotwise), Redis),
        (plain(Slotwise), Valkey),
        (plain(Redis), Slotwise),
        (plain(Valkey), Slotwise),
        (command_form.set("aof-timestamp-enabled", "yes"), Slotwise),
    ];
    for (writer, kind) in pairs {
        let (mut writer, mut reader) = (writer.start(), plain(kind).prepare());
        write_everything(&writer);
        let digest = writer.digest();
        assert!(writer.terminate().success());
        reader.put_aof_files(writer.aof_files());
        reader.start();
        assert_eq!(reader.digest(), digest, "{:?} to {kind:?}", writer.kind());
        assert_eq!(reader.call("FCALL seven 0"), 7);

        reader.fill("return");
        let digest = reader.digest();
        assert!(reader.terminate().success());
        writer.put_aof_files(reader.aof_files());
        writer.start();
        assert_eq!(writer.digest(), digest, "{kind:?} back to {:?}", writer.kind());
    }
}

#[test]
fn redis_takes_the_files_of_a_cluster_node() {
    let mut node = Server::slotwise().cluster_enabled().appending("always").start();
    node.ok("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually("the node serves", || node.call("SET k v") == "OK");
    assert!(node.terminate().success());
    assert_redis_accepts(&node);
    let mut redis = Server::of(Redis).appending("always").prepare();
    redis.put_aof_files(node.aof_files());
    redis.start();
    assert_eq!(redis.call("GET k"), "v");
}

#[test]
fn a_single_file_loads_with_or_without_a_preamble_and_moves_into_the_folder() {
    let redis = Server::of(Redis).start();
    redis.ok("SET n 40");
    redis.ok("SAVE");
    for (start, interrupted) in [
        (fs::read(redis.rdb()).unwrap(), false),
        (resp("SET n 40"), false),
        (resp("SET n 40"), true),
    ] {
        let mut server = Server::slotwise().appending("always").prepare();
        let old_file = server.dir().join("appendonly.aof");
        fs::write(&old_file, [start, resp("INCR n, MULTI")].concat()).unwrap();
        if interrupted {
            let manifest = b"file appendonly.aof seq 1 type b\n".into();
            server.put_aof_files([("appendonly.aof.manifest".into(), manifest)].into());
        }
        server.start();
        assert_eq!(server.call("INCR n"), 42);
        assert!(!old_file.exists());
        assert_redis_accepts(&server);
        server.restart();
        assert_eq!(server.call("GET n"), "42");
    }
}

/// The files were written by Slotwise 0.1, and must load for good.
#[test]
fn the_fixture_loads() {
    let mut server = Server::slotwise().appending("always").prepare();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/appendonlydir");
    Process::output_of(Command::new("cp").arg("-r").args([&fixture, server.dir()]));
    server.start();
    assert_eq!(server.call("MGET greeting visits").texts(), ["hello", "2"]);
    assert_eq!(server.call("LRANGE queue 0 -1").texts(), ["b", "c"]);
    assert_eq!(server.call("EXPIRETIME greeting"), 4_102_444_800);
    assert_eq!(server.client().pipeline(["SELECT 3", "HGET user name"])[1], "ada");
    assert_redis_accepts(&server);
}
