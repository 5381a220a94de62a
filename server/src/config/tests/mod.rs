mod manual;
mod random;
mod unused;

use std::fs;
use std::path::Path;
use std::time::Duration;

use tempfile::TempDir;

use super::setting::{Flag, Setting};
use super::*;

fn load(input: impl AsRef<[u8]>, flags: &[&str]) -> Result<Config, ConfigError> {
    let args: Vec<_> = ["-"].iter().chain(flags).map(|arg| arg.as_bytes().to_vec()).collect();
    Config::from_args_and_input(&args, input.as_ref())
}

fn value(config: &Config, name: &str) -> String {
    String::from_utf8(config.get([name]).remove(0).1).unwrap()
}

fn values(config: &Config) -> Vec<(&str, String)> {
    Setting::all().map(|it| (it.name(), (it.get)(config).escape_ascii().to_string())).collect()
}

/// A configuration loaded from a file with this text, in which `{}` stands for the file's folder.
fn from_file(text: &str, included: &[(&str, &str)]) -> (TempDir, Result<Config, ConfigError>) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in included.iter().chain([&("redis.conf", text)]) {
        let text = text.replace("{}", folder.path().to_str().unwrap());
        fs::write(folder.path().join(name), text).unwrap();
    }
    let config = Config::from_command_line([folder.path().join("redis.conf")]);
    (folder, config)
}

/// Rewrites the file, checks that it loads as `config`, and returns its text.
fn rewritten(config: &Config) -> String {
    config.rewrite().unwrap();
    assert_eq!(values(&Config::from_command_line(&config.file).unwrap()), values(config));
    fs::read_to_string(config.file.as_ref().unwrap()).unwrap()
}

#[test]
fn a_flag_overrides_a_value_that_this_node_cannot_use() {
    assert!(load("oom-score-adj yes", &["--oom-score-adj", "no"]).is_ok());
    assert!(load("oom-score-adj no", &["--oom-score-adj", "yes"]).is_err());
}

#[test]
fn defaults_have_their_types() {
    let config = load("", &[]).unwrap();
    assert_eq!(config, Config::default());
    assert_eq!((config.port, config.timeout, config.workers), (6379, None, None));
    assert_eq!(config.cluster_node_timeout, Duration::from_secs(15));
    assert_eq!(config.client_output_buffer_limit.replica.hard_bytes, Some(256 << 20));
    assert_eq!(config.rdb_path(), std::env::current_dir().unwrap().join("dump.rdb"));
    assert_eq!(config.bus_port().unwrap(), 16379);
    let bind = config.bind.iter().map(|it| (it.resolve(1).unwrap().to_string(), it.optional));
    assert_eq!(bind.collect::<Vec<_>>(), [("0.0.0.0:1".into(), false), ("[::]:1".into(), true)]);
}

#[test]
fn files_are_read_as_people_save_them() {
    for text in [
        &b"port 7000\nhz 20"[..],
        b"\xef\xbb\xbfport 7000\r\n\r\nhz 20\r\n",
        b"# old\rport 7000\rhz 20\r",
        b"  # caf\xe9 isn't UTF-8\n\tPORT\t\"7000\" \nHz '20'\n",
        b"port 1\nhz 20\nport 7000\n",
    ] {
        let config = load(text, &[]).unwrap();
        assert_eq!((config.port, config.hz), (7000, 20), "{}", text.escape_ascii());
    }
}

#[test]
fn lines_and_flags_give_these_values() {
    let cases: &[(&str, &[&str], &str, &str)] = &[
        ("port 1", &["--port", "2", "--port", "3"], "port", "3"),
        ("", &["--port 7000", "--hz", "1"], "port", "7000"),
        ("", &["--requirepass", "--a b"], "requirepass", "--a b"),
        ("", &["--bind", "127.0.0.1", "-::1"], "bind", "127.0.0.1 -::1"),
        ("", &["--replicaof", "host 1"], "slaveof", "host 1"),
        ("slaveof host 1\nreplicaof NO ONE", &[], "replicaof", ""),
        ("save 1 2\nsave 3 4", &["--save", "5", "6"], "save", "1 2 3 4 5 6"),
        ("save 1 2\nsave \"\"\nsave 3 4", &[], "save", "3 4"),
        ("save 1 2", &["--save", "--port", "1"], "save", ""),
        ("repl-backlog-size 20k", &[], "repl-backlog-size", "20000"),
        ("repl-backlog-size 1", &[], "repl-backlog-size", "16384"),
        ("repl-backlog-size 20KB", &[], "repl-backlog-size", "20480"),
        ("hz 0", &[], "hz", "1"),
        ("port 0\nunixsocket s\nunixsocketperm 0770", &[], "unixsocketperm", "770"),
        ("maxmemory-clients 5%", &[], "maxmemory-clients", "5%"),
        ("maxmemory-clients 1kb", &[], "maxmemory-clients", "1024"),
        ("tls-protocols \"tlsv1.3 TLSv1.2\"", &[], "tls-protocols", "TLSv1.2 TLSv1.3"),
        ("", &[], "latency-tracking-info-percentiles", "50 99 99.9"),
        ("worker-cpus 3,0-2 8", &[], "worker-cpus", "0-3,8"),
        ("primaryauth word", &[], "masterauth", "word"),
        ("workers 4", &[], "workers", "4"),
        ("cluster-enabled yes", &[], "databases", "1"),
        (
            "client-output-buffer-limit normal 1 2 3\nclient-output-buffer-limit replica 1k 0 0",
            &[],
            "client-output-buffer-limit",
            "normal 1 2 3 slave 1000 0 0 pubsub 33554432 8388608 60",
        ),
    ];
    for (text, flags, name, expected) in cases {
        assert_eq!(value(&load(text, flags).unwrap(), name), *expected, "{text} {flags:?}");
    }
}

#[test]
fn an_error_names_the_place_the_cause_and_the_remedy() {
    let cases: &[(&str, &[&str], &str)] = &[
        ("\nprot 1", &[], "standard input, line 2: unknown setting 'prot'; did you mean 'port'?"),
        ("", &["--port", "65536"], "flag --port: bad value for port; use 0 to 65535"),
        ("", &["--port"], "flag --port: port has no value; use 0 to 65535"),
        ("", &["--port=1"], "after 'port'; put only a space between a name and its value"),
        ("", &["port"], "argument 2: a value with no flag before it"),
        ("loadmodule x.so", &[], "not supported: this node loads no modules; remove it"),
        ("colour blue", &[], "unknown setting 'colour'; remove it"),
        ("lazyfree-lazy-expiry no", &[], "did you mean 'lazyfree-lazy-expire'?"),
        ("rename-command KEYS", &[], "use a command, then its new name"),
        ("cluster-enabled yes\nport 0\ntls-port 1", &[], "set port, or tls-port and tls-cluster"),
        ("port 1 2", &[], "port takes one value"),
        ("port 1 # why", &[], "a comment follows the value of port"),
        ("bind 127.0.0.1 ::1 # both", &[], "a comment follows the value of bind"),
        ("loglevel loud", &[], "use one of debug, verbose, notice, warning, nothing"),
        ("workers 0", &[], "use auto, or 1 to 1024"),
        ("tls-protocols \"TLSv1.1 TLSv1.2\"", &[], "nothing older than TLSv1.2"),
        ("dir /dev/null", &[], "Not a directory; use a folder that exists"),
        ("save 1\nsave 2", &[], "line 1: bad value for save"),
        ("repl-backlog-size 99999999999gb", &[], "use a size such as 64mb"),
        ("cluster-announce-ip \"a\\nb\"", &[], "use an IPv4 or IPv6 address"),
        ("p\0o\0r\0t\0", &[], "UTF-16 or binary; save the file as UTF-8"),
        ("port 0", &[], "would listen nowhere"),
        ("cluster-enabled yes\nport 55536", &[], "use a port up to 55535 or set cluster-port"),
        ("cluster-enabled yes\ncluster-port 6379", &[], "both 6379"),
        ("cluster-enabled yes\nreplicaof host 1", &[], "use CLUSTER REPLICATE"),
    ];
    for (text, flags, expected) in cases {
        let message = load(text, flags).unwrap_err().to_string();
        assert!(message.contains(expected) && !message.contains('\n'), "{message}");
    }
}

#[test]
fn passwords_are_never_printed() {
    for line in [
        "tls-key-file-pass s3cret",
        "rename-command a b s3cret",
        "requirepass a s3cret",
        "requirepas s3cret",
        "masterauth=s3cret",
        "masterauth 's3cret",
    ] {
        let flag = format!("--{line}");
        for error in [load(line, &[]).unwrap_err(), load("", &[&flag]).unwrap_err()] {
            assert!(!format!("{error} {error:?}").contains("s3cret"), "{error}");
        }
    }
    assert!(
        !format!("{:?}", load("requirepass s3cret\nuser a >s3cret", &[]).unwrap())
            .contains("s3cret")
    );
}

#[test]
fn includes_are_read_in_place() {
    let parts = [("1.part", "hz 1\nport 1"), ("2.part", "hz 2\ntimeout 2")];
    let text = "port 9\ndir {}\ninclude *.part\ninclude *.none\ntimeout 9";
    let config = from_file(text, &parts).1.unwrap();
    assert_eq!(["port", "hz", "timeout"].map(|name| value(&config, name)), ["1", "2", "9"]);

    for (text, expected) in [
        ("include {}/redis.conf", "no file includes itself"),
        ("include {}/absent", "redis.conf\", line 1: cannot read"),
        ("include {}/bad", "bad\", line 2: bad value for hz"),
    ] {
        let message = from_file(text, &[("bad", "\nhz x")]).1.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn get_matches_names_as_redis_does() {
    let cases: &[(&[&str], &[&str])] = &[
        (&["PORT", "port", "por?"], &["PORT"]),
        (&["*-READ-only"], &["replica-read-only", "slave-read-only"]),
        (&["key-load-*", "nothing", "p\\ort"], &[]),
        (&["key-load-delay"], &["key-load-delay"]),
        (&["user", "rename-*", "primary*", "rdma-*"], &[]),
        (&["primaryauth"], &["primaryauth"]),
    ];
    for (patterns, expected) in cases {
        let found = Config::default().get(*patterns);
        assert_eq!(found.iter().map(|(name, _)| name).collect::<Vec<_>>(), *expected);
    }
}

#[test]
fn a_fixed_setting_can_be_set_to_the_value_that_it_has() {
    let config = Config::default().with([("workers", "auto")], false).unwrap();
    assert_eq!(config.workers, None);
}

#[test]
fn set_refuses_with_the_words_of_redis() {
    let config = Config::default();
    type Pair<'a> = (&'a str, &'a str);
    let cases: &[(&[Pair], &str, &str)] = &[
        (&[("hz", "x"), ("Databases", "1")], "Databases", "can't set immutable config"),
        (&[("dir", "/")], "dir", "can't set protected config"),
        (&[("hz", "1"), ("HZ", "2")], "HZ", "duplicate parameter"),
        (
            &[("hz", "1"), ("TIMEOUT", "1s")],
            "timeout",
            "argument couldn't be parsed into an integer",
        ),
        (
            &[("maxclients", "0")],
            "maxclients",
            "argument must be between 1 and 4294967295 inclusive",
        ),
        (&[("slave-read-only", "1")], "slave-read-only", "argument must be 'yes' or 'no'"),
        (&[("repl-backlog-size", "-1")], "repl-backlog-size", "argument must be a memory value"),
        (
            &[("maxmemory-clients", "101%")],
            "maxmemory-clients",
            "percentage argument must be less or equal to 100",
        ),
        (
            &[("maxmemory-clients", "-1%")],
            "maxmemory-clients",
            "argument must be a memory or percent value",
        ),
        (&[("save", "0 1")], "save", "Invalid save parameters"),
    ];
    for (pairs, name, reason) in cases {
        let error = config.with(pairs.iter().copied(), true).unwrap_err();
        let expected =
            format!("ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}");
        assert_eq!(error.to_string(), expected);
    }
    let error = config.with([("nope", "1")], true).unwrap_err();
    assert_eq!(
        error.to_string(),
        "ERR Unknown option or number of arguments for CONFIG SET - 'nope'"
    );
}

#[test]
fn protected_settings_can_be_opened_to_local_clients() {
    let config = load("enable-protected-configs local", &[]).unwrap();
    assert_eq!(config.with([("dir", "/dev/..")], true).unwrap().dir, Path::new("/"));
    assert!(config.with([("dir", "/")], false).is_err());
    assert!(config.with([("dbfilename", "../x")], true).is_err());
}

#[test]
fn whatever_get_returns_can_be_set_again() {
    let config = load("enable-protected-configs yes", &[]).unwrap();
    let changeable = Setting::all().filter(|setting| !setting.is(Flag::Fixed));
    let pairs = config.get(changeable.map(Setting::name));
    assert_eq!(values(&config.with(pairs, false).unwrap()), values(&config));
}

#[test]
fn a_negative_delay_pauses_after_some_keys() {
    let pauses = |delay| (0..6).filter_map(|key| KeyDelay(delay).after_key(key)).sum::<Duration>();
    assert_eq!([0, 5, -3].map(pauses), [0, 30, 2].map(Duration::from_micros));
}

#[test]
fn rewrite_changes_only_what_differs() {
    const BEFORE: &str = "# A cache node.\nPORT 7000\nrepl-backlog-size 64mb\n\n\
        # Snapshots.\nsave 900 1\nsave 300 10\nslave-read-only yes\nreplicaof old-master 7001";
    let (_folder, config) = from_file(BEFORE, &[]);
    let config = config.unwrap();
    assert_eq!(rewritten(&config), BEFORE);

    let changes = [
        ("save", "60 5 10 1000"),
        ("replica-read-only", "no"),
        ("requirepass", "it's \"caf\u{e9}\"\n"),
        ("client-output-buffer-limit", "normal 1mb 0 0"),
    ];
    let config = Config { replicaof: None, ..config.with(changes, true).unwrap() };
    assert_eq!(rewritten(&config), include_str!("rewritten.conf"));
    let text = rewritten(&config.with([("hz", "50"), ("save", "")], true).unwrap());
    assert_eq!(text.matches("CONFIG REWRITE").count(), 1);
}

#[test]
fn a_file_written_by_rewrite_loads() {
    let config = load(include_str!("rewritten.conf"), &[]).unwrap();
    assert_eq!(config.requirepass.as_deref(), Some("it's \"caf\u{e9}\"\n".as_bytes()));
    assert_eq!(value(&config, "save"), "60 5 10 1000");
    assert_eq!(config.client_output_buffer_limit.normal.hard_bytes, Some(1 << 20));
}

#[test]
fn rewrite_overrides_included_files() {
    let (_folder, config) = from_file("hz 1\ninclude {}/more\n", &[("more", "hz 2\nsave 1 1")]);
    let text = rewritten(&config.unwrap().with([("hz", "10"), ("save", "2 2")], true).unwrap());
    assert!(text.ends_with("/more\n# Generated by CONFIG REWRITE\nhz 10\nsave \"\"\nsave 2 2\n"));
}

#[test]
fn rewrite_keeps_the_encoding_and_survives_a_lost_file() {
    let (folder, config) = from_file("\u{feff}hz 1\r\n", &[]);
    let config = config.unwrap().with([("hz", "2")], true).unwrap();
    assert_eq!(rewritten(&config), "\u{feff}hz 2\r\n");
    fs::remove_file(folder.path().join("redis.conf")).unwrap();
    assert_eq!(rewritten(&config), "# Generated by CONFIG REWRITE\nhz 2\n");
    assert!(matches!(Config::default().rewrite(), Err(RewriteError::NoFile)));
}

#[test]
fn help_lists_settings_with_their_defaults() {
    assert!(help().contains("\n  --port 6379\n      The TCP port for clients; 0 is none.\n"));
}

#[test]
fn the_bus_follows_the_tls_port_under_tls_cluster() {
    let bus_port = |text| load(text, &["--tls-port", "7000"]).unwrap().bus_port().unwrap();
    assert_eq!(["", "tls-cluster yes"].map(bus_port), [16379, 17000]);
}

#[test]
fn each_user_and_renaming_keeps_its_own_words() {
    let text = "user a on \">two words\"\nrename-command KEYS \"\"\nUSER b";
    let config = load(text, &[]).unwrap();
    assert_eq!(config.users, [&[&b"a"[..], b"on", b">two words"][..], &[b"b"]]);
    assert_eq!(config.renamed_commands, [(b"KEYS".to_vec(), Vec::new())]);
    assert!(matches!(config.with([("user", "c")], true), Err(SetError::Unknown(_))));
}

#[test]
fn rewrite_declares_each_user_once() {
    let users = vec![vec![b"a".to_vec(), b"off".to_vec()], vec![b"c".to_vec()]];
    let (_folder, config) = from_file("user a on\nuser b\nhz 1\n", &[]);
    let config = Config { users: users.clone(), ..config.unwrap() };
    assert_eq!(rewritten(&config), "user a off\nuser c\nhz 1\n");

    let (_folder, config) = from_file("include {}/users\n", &[("users", "user a on")]);
    let text = rewritten(&Config { users, ..config.unwrap() });
    assert!(text.ends_with("user \"\"\nuser a off\nuser c\n"), "{text}");
}
