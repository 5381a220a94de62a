use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

use super::{FAILURE, REFUSED, USAGE, assert_says, expect_exit, fails, fresh, succeeds, tool};
use crate::support::Kind::{Redis, Slotwise};
use crate::support::{Port, Server, Value};

/// A folder with the files `ca`, `cert` and `key`.
fn certificates() -> TempDir {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let (key, folder) = (KeyPair::generate().unwrap(), TempDir::new().unwrap());
    let certificate = CertificateParams::default().signed_by(&key, &authority).unwrap();
    let files =
        [("ca", authority.pem()), ("cert", certificate.pem()), ("key", key.serialize_pem())];
    files.iter().for_each(|(name, pem)| fs::write(folder.path().join(name), pem).unwrap());
    folder
}

#[test]
fn a_cluster_is_formed_and_resharded_over_tls_as_a_user() {
    let (ours, foreign, ports) = (certificates(), certificates(), [(); 2].map(|()| Port::claim()));
    let path = |name| ours.path().join(name).display().to_string();
    let nodes = [(Slotwise, &ports[0]), (Redis, &ports[1])].map(|(kind, port)| {
        let node = fresh(kind).set("tls-port", port.client).set("tls-cluster", "yes");
        let node = node.set("tls-ca-cert-file", path("ca")).set("tls-cert-file", path("cert"));
        let node = node.set("tls-key-file", path("key")).set("requirepass", "other");
        node.set("user", "operator on >secret ~* +@all").start()
    });
    let [first, second] = ports.each_ref().map(|port| format!("localhost:{}", port.client));
    let identity = format!("--cert {} --key {}", path("cert"), path("key"));
    let tls = format!("--tls --cacert {} {identity}", path("ca"));
    let login = "--user operator --password secret";
    let call = |at: usize, command| nodes[at].client().pipeline(["AUTH other", command]).remove(1);

    fails(&format!("create {first} {second} {tls} {login}"), REFUSED, &["set its `masterauth`"]);
    let mut create = tool(&format!("create {first} {second} --replicas 0 {tls}"));
    expect_exit(create.env("SLOTWISE_USER", "operator").env("SLOTWISE_PASSWORD", "secret"), 0);

    // The key is in slot 8191, the first to move. MIGRATE needs the TLS port, whichever we use.
    let key = (0..).map(|it| format!("k{it}")).find(|it| super::dataset::slot(it) == 8191).unwrap();
    let set = format!("SET {key} moved");
    assert_eq!(call(0, &set), "OK");
    let plain = nodes[0].address();
    succeeds(&format!("rebalance {plain} --weight {plain}=0.999 {login}"));
    assert_eq!(call(1, "DBSIZE"), Value::Integer(1));
    succeeds(&format!("rebalance {first} {tls} {login}"));
    assert_eq!(call(0, "DBSIZE"), Value::Integer(1));

    fails(&format!("status {first} {tls}"), FAILURE, &["NOAUTH", "check --user and --password"]);
    let output = expect_exit(&mut tool(&format!("status {first} {tls} -a hunter2")), FAILURE);
    assert!(output.contains("WRONGPASS") && !output.contains("hunter2"), "{output}");
    fails(&format!("status {first} {login}"), FAILURE, &["--tls"]);
    let distrustful = format!("--tls --cacert {} {identity}", foreign.path().join("ca").display());
    fails(&format!("status {first} {distrustful}"), FAILURE, &["invalid peer certificate"]);
    fails(&format!("status {first} --tls --cacert {}", path("key")), USAGE, &["no certificate"]);
}

#[test]
fn a_cluster_is_formed_over_ipv6() {
    let nodes = [(); 2].map(|()| fresh(Slotwise).set("bind", "::1 127.0.0.1").start());
    let [first, second] = nodes.each_ref().map(|node| format!("[::1]:{}", node.port()));
    succeeds(&format!("create {first} {second}"));
    assert_says(&succeeds(&format!("status {second}")), &[&first, &format!("└ {second}")]);
}

#[test]
fn a_node_that_is_absent_frozen_or_no_cluster_node_is_explained() {
    let port = Port::claim();
    fails(&format!("status 127.0.0.1:{}", port.client), FAILURE, &["cannot be reached", "start"]);
    let single = Server::slotwise().start();
    fails(&format!("status {}", single.address()), FAILURE, &["`cluster-enabled yes`"]);
    single.pause();
    fails(&format!("status {} --timeout 1", single.address()), FAILURE, &["not answer in time"]);
    fails(&format!("status {} --user nobody", single.address()), USAGE, &["needs a password"]);
}
