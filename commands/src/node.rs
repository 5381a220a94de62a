//! The commands that the server runs itself, because they need more than the keyspace.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeCommand {
    Connection(ConnectionCommand),
    Client(ClientCommand),
    Config(ConfigCommand),
    Server(ServerCommand),
    /// Any CLUSTER subcommand that the bus answers.
    Cluster,
    Transaction(TransactionCommand),
    PubSub(PubSubCommand),
    Persistence(PersistenceCommand),
    Replication(ReplicationCommand),
    Migrate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionCommand {
    Asking,
    Auth,
    Hello,
    Ping,
    Quit,
    ReadOnly,
    ReadWrite,
    Reset,
    Select,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientCommand {
    GetName,
    Id,
    Info,
    Kill,
    List,
    Pause,
    Reply,
    SetInfo,
    SetName,
    Unpause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConfigCommand {
    Get,
    ResetStat,
    Rewrite,
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerCommand {
    Debug,
    Info,
    Shutdown,
    Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionCommand {
    Discard,
    Exec,
    Multi,
    Unwatch,
    Watch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PubSubCommand {
    Subscribe(Topic),
    Unsubscribe(Topic),
    Publish,
    ShardPublish,
    /// PUBSUB CHANNELS
    Channels,
    /// PUBSUB SHARDCHANNELS
    ShardChannels,
    /// PUBSUB NUMSUB
    Subscribers,
    /// PUBSUB SHARDNUMSUB
    ShardSubscribers,
    /// PUBSUB NUMPAT
    Patterns,
}

/// The three things that a client can subscribe to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PersistenceCommand {
    BackgroundSave,
    LastSave,
    Save,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationCommand {
    Psync,
    ReplConf,
    ReplicaOf,
    Role,
    Sync,
    Wait,
}
