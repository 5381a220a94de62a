//! Why a CLUSTER subcommand is refused, in the words of Redis or Valkey.

use slotwise_protocol::Slot;

use crate::NodeId;

/// It displays as the whole error, code included.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    #[error(
        "ERR unknown subcommand or wrong number of arguments for '{0:.128}'. Try CLUSTER HELP."
    )]
    Usage(String),
    #[error("ERR wrong number of arguments for 'cluster|{0}' command")]
    Arity(&'static str),
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR Unknown node {0}")]
    UnknownNode(String),
    #[error("ERR Unknown direction {0}")]
    UnknownDirection(String),

    #[error("ERR Invalid base port specified: {0}")]
    BadPort(String),
    #[error("ERR Invalid bus port specified: {0}")]
    BadBusPort(String),
    #[error("ERR Invalid node address specified: {0}:{1}")]
    BadAddress(String, String),
    #[error("ERR I tried hard but I can't forget myself...")]
    ForgetMyself,
    #[error("ERR Can't forget my master!")]
    ForgetMyMaster,
    #[error("ERR CLUSTER RESET can't be called with master nodes containing keys")]
    ResetWithKeys,

    #[error("ERR Can't replicate myself")]
    ReplicateMyself,
    #[error("ERR I can only replicate a master, not a replica.")]
    ReplicateReplica,
    #[error("ERR To set a master the node must be empty and without assigned slots.")]
    ReplicateWithData,
    #[error("ERR The specified node is not a master")]
    ReplicasOfReplica,
    #[error("ERR You should send CLUSTER FAILOVER to a replica")]
    FailoverOnMaster,
    #[error("ERR Master is down or failed, please use CLUSTER FAILOVER FORCE")]
    MasterIsDown,

    #[error("ERR Invalid config epoch specified: {0}")]
    NegativeEpoch(i64),
    #[error(
        "ERR The user can assign a config epoch only when the node does not know any other node."
    )]
    EpochInCluster,
    #[error("ERR Node config epoch is already non-zero")]
    EpochAlreadySet,

    #[error("ERR Invalid or out of range slot")]
    BadSlot,
    #[error("ERR start slot number {0} is greater than end slot number {1}")]
    BackwardRange(Slot, Slot),
    #[error("ERR Slot {0} is already busy")]
    SlotBusy(Slot),
    #[error("ERR Slot {0} is already unassigned")]
    SlotUnassigned(Slot),
    #[error("ERR Slot {0} specified multiple times")]
    SlotRepeated(Slot),
    /// Redis lets a replica take slots, which it can neither serve nor announce.
    #[error("ERR Please use ADDSLOTS only with masters.")]
    AddSlotsOnReplica,
    #[error("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")]
    FlushSlotsWithKeys,

    #[error("ERR Please use SETSLOT only with masters.")]
    SetSlotOnReplica,
    #[error("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")]
    SetSlotUsage,
    #[error("ERR I'm not the owner of hash slot {0}")]
    NotTheOwner(Slot),
    #[error("ERR I'm already the owner of hash slot {0}")]
    AlreadyTheOwner(Slot),
    #[error("ERR I don't know about node {0}")]
    UnknownPeer(String),
    #[error("ERR Target node is not a master")]
    TargetIsReplica,
    #[error(
        "ERR Can't assign hashslot {0} to a different node while I still hold keys for this hash slot."
    )]
    SlotHasKeys(Slot),
    #[error("ERR Slot export in progress.")]
    ExportInProgress,
    #[error("ERR Slot import in progress.")]
    ImportInProgress,

    #[error("ERR Slot migration can only be used on primary nodes.")]
    MigrationOnReplica,
    #[error("ERR Slots are being manually migrated")]
    SlotsAreOpen,
    #[error("ERR This node has restarted, and has yet to hear from its replicas")]
    DataInDoubt,
    #[error("ERR No slot ranges specified")]
    NoRanges,
    #[error("ERR Start slot number {0} is greater than end slot number {1}.")]
    BackwardMoveRange(Slot, Slot),
    #[error("ERR Slot range {}-{} overlaps with previous range {}-{}.", .0.0, .0.1, .1.0, .1.1)]
    RangesOverlap((Slot, Slot), (Slot, Slot)),
    #[error("ERR Slot ranges in migrations overlap")]
    MigrationsOverlap,
    #[error("ERR Slot {0} has no node served.")]
    SlotUnserved(Slot),
    #[error("ERR Requested slots span multiple shards")]
    SlotsOfSeveralShards,
    #[error("ERR Slots are not served by this node.")]
    SlotsNotMine,
    #[error("ERR I am already migrating slot {0}.")]
    AlreadyMigrating(Slot),
    #[error("ERR Invalid node name: {0}")]
    BadNodeName(String),
    #[error("ERR Unknown node name: {0}")]
    UnknownNodeName(NodeId),
    #[error("ERR Target node can not be this node.")]
    TargetIsMyself,
    #[error("ERR Target node {0} is down")]
    TargetIsDown(NodeId),
    #[error(
        "ERR Target node {0} does not announce Slotwise's atomic migration: move the slots with SETSLOT and MIGRATE"
    )]
    TargetLacksMoves(NodeId),
    #[error("ERR No migrations ongoing")]
    NoMigrations,
    #[error("ERR The slots are already changing hands, so it is too late to cancel")]
    TooLateToCancel,
    #[error("ERR The source does not own the slots, as far as this node knows")]
    SourceIsNotOwner,
    #[error("ERR No such import is under way")]
    NoSuchImport,
}
