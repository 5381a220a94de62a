//! A nodes.conf that is accepted is written as one that reads the same, and starts a node.

#![no_main]

use slotwise_bus::NodesConf;
use slotwise_fuzz::{Bounded, Node};

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match NodesConf::parse(input) {
        Ok(Some(conf)) => {
            // The file leaves out the shards of peers, and the ports of those that have no IP.
            let again = reloaded(&conf);
            assert_eq!(kept(&again), kept(&conf));
            assert_eq!(reloaded(&again), again);
            Node::start(Some(conf)).tick_after(60_000);
        }
        Ok(None) => assert!(input.iter().all(|byte| !byte.is_ascii_graphic())),
        Err(error) => assert!((1..=input.split(|&it| it == b'\n').count()).contains(&error.line)),
    }
});

fn reloaded(conf: &NodesConf) -> NodesConf {
    let loaded = NodesConf::parse(conf.to_string().as_bytes());
    loaded.expect("a node loads what it saves").expect("the file is not empty")
}

fn kept(conf: &NodesConf) -> Vec<String> {
    let is_bare_ports = |word: &str| word.starts_with(':') && !word.starts_with("::");
    let text = conf.to_string();
    text.split([' ', ',', '\n']).filter(|word| !is_bare_ports(word)).map(Into::into).collect()
}
