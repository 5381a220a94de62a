//! The launcher, with Redis for its nodes.

use std::fs;
use std::path::Path;
use std::time::Instant;

use super::*;
use crate::cluster_tool::network::{Address, Network};

const REDIS: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/src/cluster_tool/local/fixtures/redis-node.sh");

fn start(options: &Options) -> Result<Cluster, Error> {
    Cluster::start(Path::new(REDIS), options, Interrupt::default())
}

fn call(port: u16, command: &str) -> Result<String, NodeError> {
    let node = Address { host: "127.0.0.1".into(), port };
    Ok(Network::default().call(&node, command)?.text().into())
}

fn pairs(masters: u16) -> Options {
    Options { masters: Some(masters), port: Some(0), ..Options::default() }
}

#[test]
fn a_cluster_forms_outlives_a_node_and_leaves_nothing_behind() {
    let mut cluster = start(&pairs(2)).unwrap();
    let (path, first) = (cluster.folder.path.clone(), cluster.folder.layout.first_port);
    let summary = cluster.summary().unwrap();
    for part in ["8192-16383", &format!("replica of {first}"), &format!("-c -p {first}")] {
        assert!(summary.contains(part), "{summary}");
    }

    call(first + 3, "SHUTDOWN").unwrap_err();
    let deadline = Instant::now() + Duration::from_secs(60);
    let notice = loop {
        if let Some(notice) = cluster.obituaries().pop() {
            break notice;
        }
        assert!(Instant::now() < deadline, "the node's exit went unnoticed");
        thread::sleep(POLL_INTERVAL);
    };
    assert!(notice.contains(&format!("port {} stopped", first + 3)), "{notice}");
    assert_eq!(call(first, "PING").unwrap(), "PONG");

    drop(cluster);
    assert!(call(first, "PING").is_err());
    assert!(!path.exists());
}

#[test]
fn a_kept_cluster_resumes_with_its_data() {
    let folder = tempfile::tempdir().unwrap();
    let kept = |options| Options { dir: Some(folder.path().into()), ..options };
    let cluster = start(&kept(pairs(1))).unwrap();
    let port = cluster.folder.layout.first_port;
    call(port, "SET key kept").unwrap();
    drop(cluster);

    assert!(matches!(start(&kept(pairs(2))), Err(Error::OtherLayout(..))));
    let _cluster = start(&kept(Options::default())).unwrap();
    assert_eq!(call(port, "GET key").unwrap(), "kept");
}

#[test]
fn a_taken_port_ends_the_launch_and_spares_its_owner() {
    let owner = start(&Options { replicas: Some(0), ..pairs(1) }).unwrap();
    let port = owner.folder.layout.first_port;
    let folder = tempfile::tempdir().unwrap();
    let dir = Some(folder.path().into());
    let error =
        start(&Options { port: Some(port), replicas: Some(0), dir, ..pairs(1) }).err().unwrap();
    assert!(
        matches!(&error, Error::NodeStopped(_, cause) if cause.contains("listening")),
        "{error}"
    );
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    assert_eq!(call(port, "PING").unwrap(), "PONG");
}

#[test]
fn a_folder_that_is_in_the_way_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("node-7001")).unwrap();
    let options = Options { dir: Some(folder.path().into()), ..Options::default() };
    assert!(matches!(folder::Folder::open(&options), Err(Error::Folder(..))));
    let left: Vec<_> = fs::read_dir(&folder).unwrap().map(|it| it.unwrap().file_name()).collect();
    assert_eq!(left, ["node-7001"]);
}
