//! The forms that have Lua run a request of any family, with or without declaring its keys.

use super::generator::Request;
use crate::support::Server;

pub const SCRIPTS: &[&str] = &[
    "EVAL|EVAL|EVAL|EVAL_RO script 0|1+key|2+key+key request",
    "EVALSHA|EVALSHA_RO digest 0|1+key request",
    "FCALL|FCALL|FCALL_RO CALL|TRY|READ 0|1+key request",
];

pub const SOURCES: [&str; 4] = [
    "return redis.call(unpack(ARGV))",
    "return redis.pcall(unpack(ARGV))",
    "redis.setresp(3) return redis.call(unpack(ARGV))",
    "redis.setresp(3) return redis.pcall(unpack(ARGV))",
];
/// Of the first source.
pub const DIGEST: &str = "3c44b7a40779a5c68a6e3920550ff76660a813aa";

const LIBRARY: &str = "#!lua name=relay
local function call(_, args) return redis.call(unpack(args)) end
local function try(_, args) redis.setresp(3) return redis.pcall(unpack(args)) end
redis.register_function('CALL', call)
redis.register_function{function_name = 'TRY', callback = try, flags = {'allow-cross-slot-keys'}}
redis.register_function{function_name = 'READ', callback = call, flags = {'no-writes'}}";

pub fn install(server: &Server) {
    let mut client = server.client();
    assert_eq!(client.call_args(&["SCRIPT", "LOAD", SOURCES[0]]), DIGEST);
    assert_eq!(client.call_args(&["FUNCTION", "LOAD", LIBRARY]), "relay");
}

/// The request that a call of a script passes on.
pub fn relayed(name: &str, request: &Request) -> Option<Request> {
    let numkeys =
        request.get(2).filter(|_| name.starts_with("EVAL") || name.starts_with("FCALL"))?;
    let numkeys: u8 = str::from_utf8(numkeys).ok()?.parse().ok()?;
    let relayed = request.get(3 + usize::from(numkeys)..)?;
    (!relayed.is_empty()).then(|| relayed.to_vec())
}
