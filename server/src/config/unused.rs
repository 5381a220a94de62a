//! The settings of Redis and Valkey that this node does not act on.
//!
//! Their values are checked and remembered, since tools read and set them. Each group begins with
//! the reason, which is what the manual shows and what a refusal says.

use super::setting::{Flag, Setting, Support, unused_settings};
use super::syntax::*;
use super::table::{COUNT, Config, INT, LONG, PORT};

const UNSIGNED: Integer = Integer(0, INT);
const SIZE: Size = Size(0, LONG);

unused_settings! {
    // Settings that only tune another server's internals take any value.

    /// each worker does its own I/O; see `workers`
    {
        "io-threads": i64 = "1", Integer(1, 256), [Fixed];
        "io-threads-do-reads": bool = "no", YesNo, [Fixed];
        "io-threads-always-active": bool = "no", YesNo, [Hidden];
        "events-per-io-thread": i64 = "2", UNSIGNED, [Hidden];
        "prefetch-batch-max-size": i64 = "16", Integer(0, 128), [Hidden];
        "max-new-connections-per-cycle": i64 = "10", Integer(1, 1000), [Hidden];
        "max-new-tls-connections-per-cycle": i64 = "1", Integer(1, 1000), [Hidden];
        "min-io-threads-avoid-copy-reply": i64 = "7", UNSIGNED, [Hidden];
        "min-string-size-avoid-copy-reply": usize = "16384", SIZE, [Hidden];
        "min-string-size-avoid-copy-reply-threaded": usize = "65536", SIZE, [Hidden];
    }
    /// threads are placed by `worker-cpus` and `bus-cpu`
    {
        "server_cpulist" | "server-cpulist": Vec<u8> = "", Text, [Fixed];
        "bio_cpulist" | "bio-cpulist": Vec<u8> = "", Text, [Fixed];
        "aof_rewrite_cpulist" | "aof-rewrite-cpulist": Vec<u8> = "", Text, [Fixed];
        "bgsave_cpulist" | "bgsave-cpulist": Vec<u8> = "", Text, [Fixed];
    }
    /// the node decides by itself when to free, expire, evict and rehash
    {
        "lazyfree-lazy-eviction": bool = "no", YesNo;
        "lazyfree-lazy-expire": bool = "no", YesNo;
        "lazyfree-lazy-server-del": bool = "no", YesNo;
        "lazyfree-lazy-user-del": bool = "no", YesNo;
        "replica-lazy-flush" | "slave-lazy-flush": bool = "no", YesNo;
        "activerehashing": bool = "yes", YesNo;
        "dynamic-hz": bool = "yes", YesNo;
        "active-expire-effort": i64 = "1", Integer(1, 10);
        "maxmemory-eviction-tenacity": i64 = "10", Integer(0, 100);
    }
    /// the node has no jemalloc to tune, and takes no snapshot by forking
    {
        "activedefrag": bool = "no", YesNo;
        "active-defrag-cycle-min": i64 = "1", Integer(1, 99);
        "active-defrag-cycle-max": i64 = "25", Integer(1, 99);
        "active-defrag-cycle-us": i64 = "500", Integer(0, 100_000), [Hidden];
        "active-defrag-threshold-lower": i64 = "10", Integer(0, 1000);
        "active-defrag-threshold-upper": i64 = "100", Integer(0, 1000);
        "active-defrag-max-scan-fields": i64 = "1000", Integer(1, i64::MAX);
        "active-defrag-ignore-bytes": usize = "100mb", Size(1, LONG);
        "jemalloc-bg-thread": bool = "yes", YesNo;
        "disable-thp": bool = "yes", YesNo, [Fixed];
    }
    /// lists are not compressed, and a HyperLogLog is sparse up to 3000 bytes
    {
        "list-compress-depth": i64 = "0", UNSIGNED;
        "hll-sparse-max-bytes": usize = "3000", SIZE;
    }
    /// every payload is checked in full
    {
        "sanitize-dump-payload": &str = "no", Keyword(&["no", "yes", "clients"]);
    }
    /// the base of an append-only file is always a snapshot, and the node paces its own flushes
    {
        "aof-use-rdb-preamble": bool = "yes", YesNo;
        "aof-rewrite-incremental-fsync": bool = "yes", YesNo;
        "rdb-save-incremental-fsync": bool = "yes", YesNo;
    }
    /// the node paces its own replication and heartbeats
    {
        "repl-disable-tcp-nodelay": bool = "no", YesNo;
        "repl-diskless-sync-max-replicas": i64 = "0", UNSIGNED;
        "dual-channel-replication-enabled": bool = "no", YesNo, [Hidden];
        "cluster-ping-interval": i64 = "0", COUNT, [Hidden];
        "cluster-message-gossip-perc": i64 = "10", Integer(1, 100), [Hidden];
    }
    /// these tune OpenSSL, and TLS here is by rustls
    {
        "tls-dh-params-file": Vec<u8> = "", Text;
        "tls-prefer-server-ciphers": bool = "no", YesNo;
        "tls-session-caching": bool = "yes", YesNo;
        "tls-session-cache-size": i64 = "20480", UNSIGNED;
        "tls-session-cache-timeout": i64 = "300", UNSIGNED;
    }
    /// the node has no logo, title, nickname, watchdog or crash report
    {
        "always-show-logo": bool = "no", YesNo, [Fixed];
        "set-proc-title": bool = "yes", YesNo, [Fixed];
        "proc-title-template": Vec<u8> = "{title} {listen-addr} {server-mode}", Text;
        "cluster-announce-human-nodename": Vec<u8> = "", Text;
        "ignore-warnings": Vec<u8> = "", Text;
        "watchdog-period": i64 = "0", UNSIGNED, [Hidden];
        "crash-log-enabled": bool = "yes", YesNo;
        "crash-memcheck-enabled": bool = "yes", YesNo;
        "use-exit-on-panic": bool = "no", YesNo, [Hidden];
        "enable-debug-assert": bool = "no", YesNo, [Fixed, Hidden];
        "debug-context": Vec<u8> = "", Text, [Hidden];
        "hide-user-data-from-log": bool = "yes", YesNo, [Hidden];
    }
    /// the node always answers as Redis
    {
        "extended-redis-compatibility": bool = "no", YesNo, [Hidden];
    }
    /// these adjust a feature that the node does not have
    {
        "enable-module-command": &str = "no", Keyword(&["no", "yes", "local"]), [Fixed];
        "oom-score-adj-values": Vec<u8> = "0 200 800", Words;
        "commandlog-request-larger-than": Vec<u8> = "1048576", Text, [Hidden];
        "commandlog-reply-larger-than": Vec<u8> = "1048576", Text, [Hidden];
        "commandlog-large-request-max-len": i64 = "128", COUNT, [Hidden];
        "commandlog-large-reply-max-len": i64 = "128", COUNT, [Hidden];
        "cluster-slot-migration-log-max-len": i64 = "1000", COUNT, [Hidden];
        "slot-migration-max-failover-repl-bytes": Vec<u8> = "0", Text, [Hidden];
        "rdma-bind": Vec<u8> = "", Words, [Hidden];
        "rdma-rx-size": usize = "1mb", SIZE, [Hidden];
        "rdma-completion-vector": i64 = "-1", Integer(-1, 1024), [Hidden];
    }
    /// Redis 7 ignores these too
    {
        "lua-replicate-commands": bool = "yes", YesNo, [FileOnly];
        "list-max-ziplist-entries": Vec<u8> = "", Text, [FileOnly];
        "list-max-ziplist-value": Vec<u8> = "", Text, [FileOnly];
    }

    // Settings that someone may rely on take only the values that ask for nothing.

    /// this node loads no modules
    {
        "loadmodule": Vec<u8> = "", Words, [FileOnly] => [""];
    }
    /// this node is no Sentinel
    {
        "sentinel": Vec<u8> = "", Words, [FileOnly, Secret] => [""];
    }
    /// the cipher suites are those of rustls, and cannot be chosen
    {
        "tls-ciphers": Vec<u8> = "", Text => [""];
        "tls-ciphersuites": Vec<u8> = "", Text => [""];
    }
    /// this node reads no encrypted keys, so decrypt the key with `openssl pkey`
    {
        "tls-key-file-pass": Vec<u8> = "", Text, [Secret] => [""];
        "tls-client-key-file-pass": Vec<u8> = "", Text, [Secret] => [""];
    }
    /// a certificate logs no user in, and only CONFIG SET reads certificates again
    {
        "tls-auth-clients-user": Vec<u8> = "off", Words, [Hidden] => ["off"];
        "tls-auto-reload-interval": i64 = "0", UNSIGNED, [Hidden] => ["0"];
    }
    /// this node speaks RESP over TCP, TLS and Unix sockets only
    {
        "gopher-enabled": bool = "no", YesNo, [FileOnly] => ["no"];
        "rdma-port": u16 = "0", PORT, [Hidden] => ["0"];
        "mptcp": bool = "no", YesNo, [Fixed, Hidden] => ["no"];
        "repl-mptcp": bool = "no", YesNo, [Fixed, Hidden] => ["no"];
    }
    /// outgoing connections take the kernel's choice of address, and carry no mark
    {
        "bind-source-addr": Vec<u8> = "", Text => [""];
        "socket-mark-id": i64 = "0", COUNT, [Fixed] => ["0"];
    }
    /// the socket gets the group of the process, or of a set-group-ID folder
    {
        "unixsocketgroup": Vec<u8> = "", Text, [Fixed, Hidden] => [""];
    }
    /// this node leaves its OOM score to the service manager, as in OOMScoreAdjust=
    {
        "oom-score-adj": &str = "no", Keyword(&["no", "yes", "relative", "absolute"]) => ["no"];
    }
    /// a signal always waits for the replicas, and saves if there are save points
    {
        "shutdown-on-sigint": Vec<u8> = "default", Words => ["default"];
        "shutdown-on-sigterm": Vec<u8> = "default", Words => ["default"];
    }
    /// a replica does not stop when a command from its master fails
    {
        "propagation-error-behavior": &str = "ignore",
            Keyword(&["ignore", "panic", "panic-on-replicas"]) => ["ignore"];
    }
    /// how a replica meets a disk error cannot be chosen
    {
        "replica-ignore-disk-write-errors": bool = "no", YesNo => ["no"];
    }
    /// a snapshot that a full sync writes to the disk stays there
    {
        "rdb-del-sync-files": bool = "no", YesNo => ["no"];
    }
    /// a snapshot of an unknown version is always refused
    {
        "rdb-version-check": &str = "strict", Keyword(&["strict", "relaxed"]), [Hidden] => ["strict"];
    }
    /// the append-only file has no timestamps, and a rewrite removes its old parts
    {
        "aof-timestamp-enabled": bool = "no", YesNo => ["no"];
        "aof-disable-auto-gc": bool = "no", YesNo, [Hidden] => ["no"];
    }
    /// strings are compared byte by byte
    {
        "locale-collate": Vec<u8> = "", Text => ["", "C", "POSIX", "C.UTF-8"];
    }
    /// the log has Redis's format only
    {
        "log-format": Vec<u8> = "legacy", Words, [Hidden] => ["legacy"];
        "log-timestamp-format": Vec<u8> = "legacy", Words, [Hidden] => ["legacy"];
    }
    /// clients are told the same address as nodes, and no zone
    {
        "cluster-announce-client-ipv4": Vec<u8> = "", Text, [Hidden] => [""];
        "cluster-announce-client-ipv6": Vec<u8> = "", Text, [Hidden] => [""];
        "cluster-announce-client-port": u16 = "0", PORT, [Hidden] => ["0"];
        "cluster-announce-client-tls-port": u16 = "0", PORT, [Hidden] => ["0"];
        "availability-zone": Vec<u8> = "", Text, [Hidden] => [""];
    }
    /// this node behaves as Redis 7.2, which does not have this choice
    {
        "cluster-databases": i64 = "1", Integer(1, INT), [Fixed, Hidden] => ["1"];
        "cluster-blacklist-ttl": i64 = "60", COUNT, [Hidden] => ["60"];
        "cluster-manual-failover-timeout": i64 = "5000", COUNT, [Hidden] => ["5000"];
        "cluster-config-save-behavior": Vec<u8> = "sync", Words, [Hidden] => ["sync"];
        "hash-seed": Vec<u8> = "", Text, [Fixed, Hidden, Secret] => [""];
        "import-mode": bool = "no", YesNo, [Hidden] => ["no"];
        "lua-enable-insecure-api" | "lua-enable-deprecated-api": bool = "no", YesNo, [Hidden] => ["no"];
    }
}

impl Config {
    /// Names the settings that were given and have no effect, if there are any.
    pub fn notice_of_unused(&self) -> Option<String> {
        let given = UNUSED.iter().filter(|it| self.unused.contains_key(it.name()));
        let idle = given.filter(|it| matches!(it.support, Support::NoEffect));
        let names = idle.map(Setting::name).collect::<Vec<_>>().join(", ");
        (!names.is_empty()).then(|| format!("These settings have no effect on this node: {names}"))
    }

    /// `value` is as CONFIG GET spells it.
    fn remember(&mut self, name: &str, value: Vec<u8>) -> Result<(), BadValue> {
        let (name, setting) = Setting::find(name.as_bytes()).expect("the name is from the table");
        if let Support::Only(harmless) = setting.support
            && !harmless.iter().any(|it| value.eq_ignore_ascii_case(it.as_bytes()))
        {
            return Err(BadValue::Unusable(setting.help.into()));
        }
        self.unused.insert(name, value);
        Ok(())
    }
}
