//! The table of settings. A new setting is one row here.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use slotwise_scripting::Registry;
use slotwise_storage::EvictionPolicy;
use slotwise_tuning::CpuList;

use super::setting::{Flag, Setting, Support, settings};
use super::syntax::*;
use super::values::*;

/// Most of Redis's ranges end where a C `int` does.
pub const INT: i64 = i32::MAX as i64;
pub const LONG: u64 = i64::MAX as u64;
const MIB: u64 = 1 << 20;
pub const COUNT: Integer = Integer(0, i64::MAX);
pub const PORT: Integer = Integer(0, u16::MAX as i64);

settings! {
    // Clients

    /// The TCP port for clients; 0 is none.
    "port" => port: u16 = "6379", PORT;
    /// Where to listen. An address that starts with `-` is skipped if the host lacks it.
    "bind" => bind: Vec<BindAddress> = "* -::*", Addresses;
    /// The path of a Unix socket to listen on as well.
    "unixsocket" => unixsocket: Option<PathBuf> = "", OrEmpty(FilePath), [Fixed];
    /// The permissions of that socket; 0 leaves them to the umask.
    "unixsocketperm" => unixsocketperm: Option<u32> = "0", OrZero(FileMode), [Fixed];
    /// Serve only loopback clients while no password is set.
    "protected-mode" => protected_mode: bool = "yes", YesNo;
    /// How many connections may wait to be accepted.
    "tcp-backlog" => tcp_backlog: i32 = "511", Integer(0, INT), [Fixed];
    /// Probe a connection that has been silent this long; 0 never does.
    "tcp-keepalive" => tcp_keepalive: Option<Duration> = "300", OrZero(Seconds(0, INT));
    /// Close a client that has been idle this long; 0 never does.
    "timeout" => timeout: Option<Duration> = "0", OrZero(Seconds(0, INT));
    /// The most clients that may be connected at once.
    "maxclients" => maxclients: usize = "10000", Integer(1, u32::MAX as i64);
    /// The longest argument of a request, and the longest string value.
    "proto-max-bulk-len" => proto_max_bulk_len: usize = "512mb", Size(MIB, LONG);
    /// Close a client whose unprocessed input grows past this.
    "client-query-buffer-limit" => client_query_buffer_limit: usize = "1gb", Size(MIB, LONG);
    /// Close a client whose unsent replies pass the hard limit, or stay past the soft one.
    "client-output-buffer-limit" => client_output_buffer_limit: OutputLimits =
        "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", LimitsByClass;
    /// Close the largest clients once all together take this much memory; 0 never does.
    "maxmemory-clients" => maxmemory_clients: Option<MemoryShare> = "0", SizeOrPercentage;

    // Access

    /// The password that clients must give to AUTH.
    "requirepass" => requirepass: Option<Vec<u8>> = "", OrEmpty(Text), [Secret];
    /// A user and its rules, as ACL SETUSER takes them. Each line declares one.
    "user" => users: Vec<Vec<Vec<u8>>> = "", EachLine(User), [FileOnly, Secret];
    /// The file that declares the users, in place of `user` lines.
    "aclfile" => aclfile: Option<PathBuf> = "", OrEmpty(FilePath), [Fixed];
    /// How many entries ACL LOG keeps.
    "acllog-max-len" => acllog_max_len: usize = "128", COUNT;
    /// Which channels a new user may use.
    "acl-pubsub-default" => acl_pubsub_default: DefaultChannels = "resetchannels", DEFAULT_CHANNELS;
    /// Gives a command another name, or with an empty one removes it. Each line renames one.
    "rename-command" =>
        renamed_commands: Vec<(Vec<u8>, Vec<u8>)> = "", EachLine(Renaming), [FileOnly, Secret];
    /// Which clients may run DEBUG.
    "enable-debug-command" => enable_debug_command: Permission = "no", PERMISSIONS, [Fixed];
    /// Which clients may change the settings that name files.
    "enable-protected-configs" => enable_protected_configs: Permission = "no", PERMISSIONS, [Fixed];

    // TLS

    /// The port for clients that speak TLS; 0 is none.
    "tls-port" => tls_port: Option<u16> = "0", OrZero(PORT);
    /// The certificate chain that this node presents, in PEM.
    "tls-cert-file" => tls_cert_file: Option<PathBuf> = "", OrEmpty(FilePath);
    /// The private key of that certificate, in PEM and not encrypted.
    "tls-key-file" => tls_key_file: Option<PathBuf> = "", OrEmpty(FilePath);
    /// The certificate chain for outgoing connections; if empty, `tls-cert-file`.
    "tls-client-cert-file" => tls_client_cert_file: Option<PathBuf> = "", OrEmpty(FilePath);
    /// The private key of that certificate.
    "tls-client-key-file" => tls_client_key_file: Option<PathBuf> = "", OrEmpty(FilePath);
    /// A file with the certificates of the authorities to trust.
    "tls-ca-cert-file" => tls_ca_cert_file: Option<PathBuf> = "", OrEmpty(FilePath);
    /// A folder of such files.
    "tls-ca-cert-dir" => tls_ca_cert_dir: Option<PathBuf> = "", OrEmpty(FolderPath);
    /// Whether a client must present a certificate.
    "tls-auth-clients" => tls_auth_clients: ClientCertificates = "yes", CLIENT_CERTIFICATES;
    /// Reach the master over TLS.
    "tls-replication" => tls_replication: bool = "no", YesNo;
    /// Run the cluster bus over TLS.
    "tls-cluster" => tls_cluster: bool = "no", YesNo;
    /// The versions of TLS to speak; if empty, both.
    "tls-protocols" => tls_protocols: Option<TlsVersions> = "", OrEmpty(VersionNames);

    // The process

    /// Go into the background once the node has started.
    "daemonize" => daemonize: bool = "no", YesNo, [Fixed];
    /// The file that holds the process's id while it runs.
    "pidfile" => pidfile: Option<PathBuf> = "", OrEmpty(FilePath), [Fixed];
    /// Which service manager is told when the node is ready and when it stops.
    "supervised" => supervised: Supervisor = "no", SUPERVISORS, [Fixed];
    /// How many threads serve clients; `auto` fits them to the CPUs at hand.
    "workers" => workers: Option<NonZeroUsize> = "auto", AutoOrUpTo(1024), [Fixed];
    /// The name of a built-in tuning profile, or the path of one.
    "tuning-profile" => tuning_profile: Option<String> = "", OrEmpty(Utf8), [Fixed];
    /// The CPUs that the workers are pinned to, one each.
    "worker-cpus" => worker_cpus: Option<CpuList> = "", OrEmpty(Cpus), [Fixed];
    /// The CPU that the thread of the cluster bus is pinned to.
    "bus-cpu" => bus_cpu: Option<usize> = "", OrEmpty(Integer(0, INT)), [Fixed];
    /// How many databases SELECT can choose from. A cluster node always has one.
    "databases" => databases: usize = "16", Integer(1, INT), [Fixed];
    /// The folder in which the node keeps its files.
    "dir" => dir: PathBuf = ".", Folder, [Protected];
    /// The least important kind of message that is logged.
    "loglevel" => loglevel: LogLevel = "notice", LOG_LEVELS;
    /// The file to log to; if empty, standard output.
    "logfile" => logfile: Option<PathBuf> = "", OrEmpty(FilePath), [Fixed];
    /// Send the log to syslog as well.
    "syslog-enabled" => syslog_enabled: bool = "no", YesNo, [Fixed];
    /// The program name that syslog is given.
    "syslog-ident" => syslog_ident: String = "redis", Utf8, [Fixed];
    /// The facility that syslog is given.
    "syslog-facility" => syslog_facility: SyslogFacility = "local0", SYSLOG_FACILITIES, [Fixed];
    /// How many times a second background work, such as expiry, runs.
    "hz" => hz: u32 = "10", Clamped(1, 500);
    /// Make FLUSHALL and FLUSHDB free memory in the background unless told SYNC.
    "lazyfree-lazy-user-flush" => lazyfree_lazy_user_flush: bool = "no", YesNo;
    /// How long a shutdown waits for replicas to catch up.
    "shutdown-timeout" => shutdown_timeout: Duration = "10", Seconds(0, INT);

    // Memory

    /// The most memory that keys and the replication backlog may take; 0 is any amount.
    "maxmemory" => maxmemory: Option<usize> = "0", OrZero(Size(0, u64::MAX));
    /// Which keys are evicted to stay within `maxmemory`.
    "maxmemory-policy" => maxmemory_policy: EvictionPolicy = "noeviction", EVICTION_POLICIES;
    /// How many keys are looked at for each that is evicted.
    "maxmemory-samples" => maxmemory_samples: usize = "5", Integer(1, INT);
    /// How slowly the LFU policies count up.
    "lfu-log-factor" => lfu_log_factor: u32 = "10", Integer(0, INT);
    /// After how many idle minutes they count down by one; 0 never does.
    "lfu-decay-time" => lfu_decay_minutes: u32 = "1", Integer(0, INT);
    /// Have a replica leave eviction to its master.
    "replica-ignore-maxmemory" | "slave-ignore-maxmemory" => replica_ignore_maxmemory: bool = "yes", YesNo;

    // Scripts

    /// Answer BUSY, and allow SCRIPT KILL, once a script has run this long; 0 never does.
    "busy-reply-threshold" | "lua-time-limit" =>
        busy_reply_threshold: Option<Duration> = "5000", OrZero(Millis(0));
    /// The most memory that one Lua state may take. A worker has one for scripts and one for functions.
    "script-memory-limit" => script_memory_limit: usize = "1gb",
        Size(Registry::MIN_MEMORY_LIMIT as u64, Registry::MAX_MEMORY_LIMIT as u64);

    // Watching commands and keys

    /// Put a command in the slow log if it runs for this long; -1 never does.
    "slowlog-log-slower-than" | "commandlog-execution-slower-than" =>
        slowlog_log_slower_than: Option<Duration> = "10000", MicrosOrNever;
    /// How many entries the slow log keeps.
    "slowlog-max-len" | "commandlog-slow-execution-max-len" => slowlog_max_len: usize = "128", COUNT;
    /// Record an event for LATENCY if it takes this long; 0 never does.
    "latency-monitor-threshold" =>
        latency_monitor_threshold: Option<Duration> = "0", OrZero(Millis(0));
    /// Keep a histogram of each command's latency.
    "latency-tracking" => latency_tracking: bool = "yes", YesNo;
    /// The percentiles that INFO latencystats shows.
    "latency-tracking-info-percentiles" =>
        latency_tracking_info_percentiles: Vec<Percentile> = "50 99 99.9", Percentiles;
    /// Count CPU time and traffic for each slot, for CLUSTER SLOT-STATS.
    "cluster-slot-stats-enabled" => cluster_slot_stats_enabled: bool = "no", YesNo;
    /// The port that serves Prometheus metrics and a readiness probe; 0 is none.
    "metrics-port" => metrics_port: Option<u16> = "0", OrZero(PORT), [Fixed];
    /// Which keyspace events are published, in Redis's letters.
    "notify-keyspace-events" => notify_keyspace_events: KeyspaceEvents = "", EventLetters;
    /// How many keys the node remembers for clients that cache them; 0 is any number.
    "tracking-table-max-keys" => tracking_table_max_keys: Option<usize> = "1000000", OrZero(COUNT);

    // Collections

    /// The most fields that a packed hash has.
    "hash-max-listpack-entries" | "hash-max-ziplist-entries" => hash_max_entries: usize = "512", COUNT;
    /// The longest field or value that a packed hash has.
    "hash-max-listpack-value" | "hash-max-ziplist-value" => hash_max_bytes: usize = "64", Size(0, LONG);
    /// The most elements of a packed list or a node of a large one; -1 to -5 are 4 to 64 KiB.
    "list-max-listpack-size" | "list-max-ziplist-size" =>
        list_max_size: i32 = "-2", Integer(-INT - 1, INT);
    /// The most members that a packed set of integers has.
    "set-max-intset-entries" => set_max_integers: usize = "512", COUNT;
    /// The most members that any other packed set has.
    "set-max-listpack-entries" => set_max_entries: usize = "128", COUNT;
    /// The longest member that a packed set has.
    "set-max-listpack-value" => set_max_bytes: usize = "64", COUNT;
    /// The most members that a packed sorted set has.
    "zset-max-listpack-entries" | "zset-max-ziplist-entries" => zset_max_entries: usize = "128", COUNT;
    /// The longest member that a packed sorted set has.
    "zset-max-listpack-value" | "zset-max-ziplist-value" => zset_max_bytes: usize = "64", Size(0, LONG);
    /// The most entries in one node of a stream; 0 is any number.
    "stream-node-max-entries" => stream_node_max_entries: usize = "100", COUNT;
    /// The most bytes in one node of a stream; 0 is any number.
    "stream-node-max-bytes" => stream_node_max_bytes: usize = "4096", Size(0, LONG);

    // Snapshots

    /// Take a snapshot once both the seconds and the changes of any pair have passed.
    "save" => save: Vec<SavePoint> = "3600 1 300 100 60 10000", SavePoints;
    /// The name of the snapshot file.
    "dbfilename" => dbfilename: PathBuf = "dump.rdb", NameIn("dbfilename", "filename"), [Protected];
    /// Refuse writes while there are save points and the latest snapshot has failed.
    "stop-writes-on-bgsave-error" => stop_writes_on_bgsave_error: bool = "yes", YesNo;
    /// Compress long strings in snapshots.
    "rdbcompression" => rdbcompression: bool = "yes", YesNo;
    /// Write a checksum into snapshots, and verify it on loading.
    "rdbchecksum" => rdbchecksum: bool = "yes", YesNo, [Fixed];
    /// For tests: microseconds to pause after saving a key; -N pauses after one key in N.
    "rdb-key-save-delay" => rdb_key_save_delay: KeyDelay = "0", Delay, [Hidden];
    /// For tests: microseconds to pause after loading a key; -N pauses after one key in N.
    "key-load-delay" => key_load_delay: KeyDelay = "0", Delay, [Hidden];
    /// How much of a snapshot a load reads before it looks whether it is still wanted.
    "loading-process-events-interval-bytes" =>
        loading_step_bytes: usize = "2097152", Size(1024, INT as u64), [Hidden];

    // The append-only file

    /// Log every write to the append-only file, and load from that at start-up.
    "appendonly" => appendonly: bool = "no", YesNo;
    /// When the append-only file is flushed to the disk.
    "appendfsync" => appendfsync: AppendFsync = "everysec", APPEND_FSYNCS;
    /// What the names of its parts start with.
    "appendfilename" =>
        appendfilename: PathBuf = "appendonly.aof", NameIn("appendfilename", "filename"), [Fixed];
    /// The folder in `dir` that holds its parts.
    "appenddirname" =>
        appenddirname: PathBuf = "appendonlydir", NameIn("appenddirname", "dirname"), [Fixed];
    /// Load a file whose last command is cut short, without that command.
    "aof-load-truncated" => aof_load_truncated: bool = "yes", YesNo;
    /// Rewrite the file once it has grown by this much since the last rewrite; 0 never does.
    "auto-aof-rewrite-percentage" =>
        auto_aof_rewrite_percentage: Option<u32> = "100", OrZero(Integer(0, INT));
    /// The size below which it is not rewritten by itself.
    "auto-aof-rewrite-min-size" => auto_aof_rewrite_min_size: usize = "64mb", Size(0, LONG);
    /// Do not flush the file while a rewrite or a snapshot is being written.
    "no-appendfsync-on-rewrite" => no_appendfsync_on_rewrite: bool = "no", YesNo;

    // Replication

    /// The master to replicate, with cluster mode off.
    "replicaof" | "slaveof" => replicaof: Option<MasterAddress> = "no one", HostAndPort, [Fixed];
    /// The user as which a replica logs in to its master; if empty, the default user.
    "masteruser" | "primaryuser" => masteruser: Option<Vec<u8>> = "", OrEmpty(Text), [Secret];
    /// The password that a replica gives to its master.
    "masterauth" | "primaryauth" => masterauth: Option<Vec<u8>> = "", OrEmpty(Text), [Secret];
    /// Make a replica refuse writes from clients.
    "replica-read-only" | "slave-read-only" => replica_read_only: bool = "yes", YesNo;
    /// Let a replica answer while its link to the master is down.
    "replica-serve-stale-data" | "slave-serve-stale-data" =>
        replica_serve_stale_data: bool = "yes", YesNo;
    /// What INFO tells Sentinel: it prefers a replica with a lower number, and never promotes 0.
    "replica-priority" | "slave-priority" => replica_priority: u32 = "100", Integer(0, INT);
    /// Whether INFO tells Sentinel to list this replica to clients.
    "replica-announced" => replica_announced: bool = "yes", YesNo;
    /// The address under which the master lists this replica; if empty, the one it sees.
    "replica-announce-ip" | "slave-announce-ip" =>
        replica_announce_ip: Option<String> = "", OrEmpty(Address(255));
    /// The port under which the master lists this replica; 0 stands for `port`.
    "replica-announce-port" | "slave-announce-port" =>
        replica_announce_port: Option<u16> = "0", OrZero(PORT);
    /// How much of the write stream is kept for replicas that reconnect.
    "repl-backlog-size" => repl_backlog_size: usize = "1mb", RaisedSize(16 << 10, LONG);
    /// Stop logging writes once there has been no replica for this long; 0 never does.
    "repl-backlog-ttl" => repl_backlog_ttl: Option<Duration> = "3600", OrZero(Seconds(0, INT));
    /// Drop a replication link that has been silent this long.
    "repl-timeout" => repl_timeout: Duration = "60", Seconds(1, INT);
    /// How often a master pings its replicas.
    "repl-ping-replica-period" | "repl-ping-slave-period" =>
        repl_ping_replica_period: Duration = "10", Seconds(1, INT);
    /// Send a full sync straight to the socket, not by way of the snapshot file.
    "repl-diskless-sync" => repl_diskless_sync: bool = "yes", YesNo;
    /// How long a full sync waits for more replicas to share its snapshot.
    "repl-diskless-sync-delay" => repl_diskless_sync_delay: Duration = "5", Seconds(0, INT);
    /// When a replica loads a full sync straight from the socket.
    "repl-diskless-load" => repl_diskless_load: DisklessLoad = "disabled", DISKLESS_LOADS;
    /// Refuse writes while fewer replicas than this keep up.
    "min-replicas-to-write" | "min-slaves-to-write" =>
        min_replicas_to_write: usize = "0", Integer(0, INT);
    /// How long ago a replica that keeps up may have last reported; 0 turns the check off.
    "min-replicas-max-lag" | "min-slaves-max-lag" =>
        min_replicas_max_lag: Option<Duration> = "10", OrZero(Seconds(0, INT));

    // The cluster

    /// Run as a member of a cluster.
    "cluster-enabled" => cluster_enabled: bool = "no", YesNo, [Fixed];
    /// The file in which the node keeps its identity and its view of the cluster.
    "cluster-config-file" => cluster_config_file: PathBuf = "nodes.conf", FilePath, [Fixed];
    /// The TCP port of the cluster bus; 0 stands for `port`, or under `tls-cluster` `tls-port`, plus 10000.
    "cluster-port" => cluster_port: Option<u16> = "0", OrZero(PORT), [Fixed];
    /// Suspect a node that has not answered for this long.
    "cluster-node-timeout" => cluster_node_timeout: Duration = "15000", Millis(0);
    /// The address at which others reach this node; if empty, the one they see.
    "cluster-announce-ip" => cluster_announce_ip: Option<IpAddr> = "", OrEmpty(Ip);
    /// The port at which clients reach this node; 0 stands for `port`.
    "cluster-announce-port" => cluster_announce_port: Option<u16> = "0", OrZero(PORT);
    /// The port at which clients reach this node over TLS; 0 stands for `tls-port`.
    "cluster-announce-tls-port" => cluster_announce_tls_port: Option<u16> = "0", OrZero(PORT);
    /// The port at which other nodes reach the bus; 0 stands for the one it listens on.
    "cluster-announce-bus-port" => cluster_announce_bus_port: Option<u16> = "0", OrZero(PORT);
    /// The host name that this node tells the cluster.
    "cluster-announce-hostname" =>
        cluster_announce_hostname: Option<String> = "", OrEmpty(Hostname);
    /// How redirections and CLUSTER SLOTS name a node.
    "cluster-preferred-endpoint-type" =>
        cluster_preferred_endpoint_type: EndpointType = "ip", ENDPOINT_TYPES;
    /// Take the cluster down while any slot has no working master.
    "cluster-require-full-coverage" => cluster_require_full_coverage: bool = "yes", YesNo;
    /// Serve reads of this node's slots while the cluster is down.
    "cluster-allow-reads-when-down" => cluster_allow_reads_when_down: bool = "no", YesNo;
    /// Serve this node's shard channels while the cluster is down.
    "cluster-allow-pubsubshard-when-down" =>
        cluster_allow_pubsubshard_when_down: bool = "yes", YesNo;
    /// Drop a bus link whose unsent messages grow past this; 0 never does.
    "cluster-link-sendbuf-limit" =>
        cluster_link_sendbuf_limit: Option<usize> = "0", OrZero(Size(0, u64::MAX));
    /// Keep this replica from taking over unless it is told to.
    "cluster-replica-no-failover" | "cluster-slave-no-failover" =>
        cluster_replica_no_failover: bool = "no", YesNo;
    /// For how many node timeouts a replica may be cut off and still take over; 0 is any number.
    "cluster-replica-validity-factor" | "cluster-slave-validity-factor" =>
        cluster_replica_validity_factor: u32 = "10", Integer(0, INT);
    /// How many replicas a master must keep when one leaves for a master that has none.
    "cluster-migration-barrier" => cluster_migration_barrier: usize = "1", Integer(0, INT);
    /// Let this node move by itself to another master.
    "cluster-allow-replica-migration" => cluster_allow_replica_migration: bool = "yes", YesNo;
    /// Make a master that restarts behind its replica stand down instead of serving.
    "cluster-restart-guard" => cluster_restart_guard: bool = "yes", YesNo;
    /// Act on a crash without waiting for the node timeout, and hand over to a replica on SIGTERM.
    "cluster-fast-failover" => cluster_fast_failover: bool = "yes", YesNo;
}
