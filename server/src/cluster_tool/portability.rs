//! Whether one server can hold the data of another.

use std::collections::BTreeMap;

use super::console::{count, list};
use super::network::{Address, Network, NodeError};
use super::survey::Answer;
use crate::report::human_bytes;

/// Modules that are built in. Valkey's Lua has no data, and vector sets are looked for by type.
const BUILT_IN_MODULES: [&str; 2] = ["lua", "vectorset"];

/// What INFO shows `source` to hold that `target` cannot, each with its remedy.
pub fn obstacles(source: &Answer, target: &Answer) -> Vec<String> {
    let (address, software) = (&source.address, &target.software);
    let mut obstacles = Vec::new();
    let is_lacking =
        |name: &&str| !BUILT_IN_MODULES.contains(name) && !modules(target).any(|it| it == *name);
    let lacking = Vec::from_iter(modules(source).filter(is_lacking));
    if !lacking.is_empty() {
        obstacles.push(format!(
            "{address} has modules that {software} lacks ({}); delete their keys and unload them",
            list(lacking)
        ));
    }
    let figures = ["subexpiry", "keys_with_volatile_items"].into_iter();
    let hashes = figures.flat_map(|it| source.keyspace(it)).map(|(_, keys)| keys).sum();
    if hashes > 0 && software.product != source.software.product {
        obstacles.push(format!(
            "{address} holds {} with expiring hash fields, which {software} cannot take; HPERSIST \
             those fields or delete the keys",
            count(hashes, "key")
        ));
    }
    let databases = source.keyspace("keys").filter(|&(database, keys)| database > 0 && keys > 0);
    obstacles.extend(databases.map(|(database, keys)| {
        let keys = count(keys, "key");
        format!("{address} holds {keys} in database {database}; MOVE all keys to database 0")
    }));
    obstacles
}

pub fn modules(node: &Answer) -> impl Iterator<Item = &str> {
    let lines = node.info.fields().filter(|(name, _)| *name == "module");
    lines.filter_map(|(_, line)| line.split(',').next()?.strip_prefix("name="))
}

/// Why `target` cannot hold `bytes` in all, if it cannot.
pub fn lack_of_memory(target: &Answer, bytes: usize) -> Option<String> {
    let limit = target.memory_limit().filter(|&limit| bytes > limit)?;
    Some(format!(
        "{} would hold about {} but is limited to {}; give it more memory or raise its \
         `maxmemory`, or overrule this estimate with --skip-memory-check",
        target.address,
        human_bytes(bytes),
        human_bytes(limit)
    ))
}

/// Why the function libraries of `source` could not be copied to `target`, or compared with its.
pub fn hidden_libraries(
    network: &Network,
    source: &Answer,
    target: &Answer,
) -> Result<Option<String>, NodeError> {
    if source.number("number_of_libraries") == 0 {
        return Ok(None);
    }
    for node in [&source.address, &target.address] {
        if network.call_if_able(node, "FUNCTION LIST")?.is_none() {
            return Ok(Some(format!(
                "{} has function libraries, and {node} refuses FUNCTION LIST; let this user run \
                 that command under that name, or delete the libraries",
                source.address
            )));
        }
    }
    Ok(None)
}

/// The code of each function library, by its name.
pub fn libraries(
    network: &Network,
    node: &Address,
) -> Result<BTreeMap<String, Vec<u8>>, NodeError> {
    let reply = network.call_if_able(node, "FUNCTION LIST WITHCODE")?;
    let libraries = reply.iter().flat_map(|reply| reply.items());
    Ok(libraries
        .map(|it| (it.field("library_name").text().into(), it.field("library_code").bytes().into()))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster_tool::survey::Survey;

    fn node(fields: &str) -> Answer {
        let mut answer = Survey::sketch(&["a 1 -"]).answer_mut("a").clone();
        answer.tell(fields);
        answer
    }

    #[test]
    fn modules_expiring_fields_and_other_databases_are_obstacles() {
        let slotwise = node("slotwise_version:1");
        let found = |fields| obstacles(&node(fields), &slotwise).join("\n");
        assert_eq!(found("module:name=lua,ver=1 db0:keys=9,subexpiry=0"), "");
        assert!(found("module:name=lua,ver=1 module:name=ReJSON,ver=2").contains("(ReJSON)"));
        assert!(found("db0:keys=9,subexpiry=2").contains("2 keys with expiring hash fields"));
        assert!(found("db0:keys=9,keys_with_volatile_items=1").contains("1 key with expiring"));
        assert!(found("db0:keys=9 db3:keys=1").contains("1 key in database 3"));
    }

    #[test]
    fn a_server_of_the_same_make_takes_what_it_knows() {
        let redis = node("module:name=ReJSON,ver=2 db0:keys=9,subexpiry=2");
        assert_eq!(obstacles(&redis, &redis), [""; 0]);
    }
}
