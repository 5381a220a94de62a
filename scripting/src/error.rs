//! Why a request is refused before any script runs.

/// Its text is the whole error reply, code included.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    NoScript,
    #[error("ERR Function not found")]
    NoFunction,
    #[error("ERR Library not found")]
    NoLibrary,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR Bad number of keys provided")]
    BadKeyCount,
    #[error("ERR Number of keys can't be greater than number of args")]
    TooManyKeys,
    #[error("ERR Number of keys can't be negative")]
    NegativeKeyCount,

    #[error("ERR Invalid script shebang")]
    UnendedShebang,
    #[error("ERR Invalid engine in script shebang")]
    MalformedShebang,
    #[error("ERR Unexpected engine in script shebang: {0}")]
    ShebangEngine(String),
    #[error("ERR Unexpected flag in script shebang: {0}")]
    ShebangFlag(String),
    #[error("ERR Unknown lua shebang option: {0}")]
    ShebangOption(String),
    #[error("ERR Error compiling script (new function): {0}")]
    CompilingScript(String),

    #[error("ERR Missing library metadata")]
    MissingMetadata,
    #[error("ERR Invalid library metadata")]
    MalformedMetadata,
    #[error("ERR Invalid metadata value given: {0}")]
    MetadataValue(String),
    #[error("ERR Invalid metadata value, name argument was given multiple times")]
    RepeatedName,
    #[error("ERR Library name was not given")]
    MissingName,
    #[error(
        "ERR Library names can only contain letters, numbers, or underscores(_) and must be at \
         least one character long"
    )]
    BadName,
    #[error("ERR Engine '{0}' not found")]
    NoEngine(String),
    #[error("ERR Error compiling function: {0}")]
    CompilingLibrary(String),
    #[error("ERR Error registering functions: {0}")]
    Registering(String),
    #[error("ERR No functions registered")]
    EmptyLibrary,
    #[error("ERR Library '{0}' already exists")]
    LoadedLibraryExists(String),
    #[error("ERR Library {0} already exists")]
    RestoredLibraryExists(String),
    #[error("ERR Function {0} already exists")]
    FunctionExists(String),

    #[error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")]
    ScriptFlushMode,
    #[error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")]
    FunctionFlushMode,
    #[error("ERR Unknown option given: {0}")]
    LoadOption(String),
    #[error("ERR Unknown argument {0}")]
    ListArgument(String),
    #[error("ERR library name argument was not given")]
    MissingPattern,
    #[error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")]
    RestorePolicy,
    #[error("ERR unknown subcommand or wrong number of arguments for '{0}'. Try FUNCTION HELP.")]
    FunctionSyntax(String),
}

pub(crate) fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
