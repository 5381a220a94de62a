use std::fs;
use std::io::Write;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

use super::cli;
use crate::support::Kind::{Redis, Slotwise};
use crate::support::{Cluster, Port, Process, Server, ServerBuilder, eventually, field};

/// An authority, and a certificate of its own that names no host of ours.
struct Credentials(TempDir);

impl Credentials {
    fn new() -> Self {
        let params = |name: &str| {
            let mut params = CertificateParams::new([format!("{name}.invalid")]).unwrap();
            params.distinguished_name.push(DnType::CommonName, name);
            params
        };
        let mut authority = params("authority");
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let (key, this) = (KeyPair::generate().unwrap(), Self(TempDir::new().unwrap()));
        let certificate = params("node").signed_by(&key, &authority).unwrap();
        for (name, pem) in
            [("ca", authority.pem()), ("cert", certificate.pem()), ("key", key.serialize_pem())]
        {
            fs::write(this.path(name), pem).unwrap();
        }
        this
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn equip(&self, server: ServerBuilder, port: &Port) -> ServerBuilder {
        (server.set("tls-port", port.client).set("tls-ca-cert-file", self.path("ca")))
            .set("tls-cert-file", self.path("cert"))
            .set("tls-key-file", self.path("key"))
    }

    /// The options of a redis-cli that trusts this authority, and shows the certificate of `own`.
    fn options(&self, port: &Port, own: Option<&Self>) -> String {
        let identity =
            own.map(|it| format!(" --cert {} --key {}", it.path("cert"), it.path("key")));
        format!(
            "-p {} --tls --cacert {}{}",
            port.client,
            self.path("ca"),
            identity.unwrap_or_default()
        )
    }
}

#[test]
fn a_client_needs_a_certificate_of_our_authority_unless_told_otherwise() {
    let (ours, foreign, port) = (Credentials::new(), Credentials::new(), Port::claim());
    let server = ours.equip(Server::slotwise(), &port).start();
    let admits = |own| cli(&ours.options(&port, own), "PING") == "PONG";
    for (demand, expected) in
        [("yes", [true, false, false]), ("optional", [true, false, true]), ("no", [true; 3])]
    {
        server.ok(&format!("CONFIG SET tls-auth-clients {demand}"));
        assert_eq!([Some(&ours), Some(&foreign), None].map(admits), expected, "{demand}");
    }
    for version in ["TLSv1.2", "TLSv1.3"] {
        server.ok(&format!("CONFIG SET tls-protocols {version}"));
        assert!(admits(None));
    }
}

#[test]
fn large_values_pass_and_plain_text_is_turned_away() {
    let (credentials, port) = (Credentials::new(), Port::claim());
    let server = credentials.equip(Server::slotwise(), &port).start();
    let (options, value) = (credentials.options(&port, Some(&credentials)), "v".repeat(100_000));
    assert_eq!(cli(&options, &format!("SET k {value}")), "OK");
    assert_eq!(
        cli(&options, &format!("MGET {}", ["k"; 50].join(" "))),
        [value.as_str(); 50].join("\n")
    );

    let mut plain = crate::support::Client::connect(port.client).unwrap();
    plain.stream().write_all(b"FLUSHALL\r\n").unwrap();
    std::io::copy(plain.reader(), &mut std::io::sink()).ok();
    assert_eq!(server.call("DBSIZE"), 1);
}

#[test]
fn a_renewed_certificate_is_loaded_by_naming_it_and_a_bad_one_changes_nothing() {
    let (old, new, port) = (Credentials::new(), Credentials::new(), Port::claim());
    let server = old.equip(Server::slotwise(), &port).set("tls-auth-clients", "no").start();
    let reload = format!("CONFIG SET tls-cert-file {}", old.path("cert"));
    fs::copy(new.path("cert"), old.path("cert")).unwrap();
    assert!(server.call(&reload).error().contains("Unable to update TLS configuration"));
    assert_eq!(cli(&old.options(&port, None), "PING"), "PONG");

    let mismatched = old.equip(Server::slotwise(), &Port::claim()).prepare();
    let mut mismatched = Process::spawn(&mut mismatched.command());
    assert_eq!(mismatched.wait().code(), Some(1));
    assert!(mismatched.stderr().contains("tls-cert-file"));

    fs::copy(new.path("key"), old.path("key")).unwrap();
    server.ok(&reload);
    assert_eq!(cli(&new.options(&port, None), "PING"), "PONG");
}

#[test]
fn a_replica_refuses_a_master_of_another_authority() {
    let (ours, foreign, ports) =
        (Credentials::new(), Credentials::new(), [(); 2].map(|()| Port::claim()));
    let _master =
        foreign.equip(Server::slotwise(), &ports[0]).set("tls-auth-clients", "no").start();
    let replica = ours.equip(Server::slotwise(), &ports[1]).set("tls-replication", "yes");
    let replica = replica.set("replicaof", format!("127.0.0.1 {}", ports[0].client)).start();
    eventually("the replica complains", || replica.log().contains("invalid peer certificate"));
    assert_eq!(replica.info("master_link_status"), "down");
}

#[test]
fn a_mixed_cluster_forms_moves_keys_and_fails_over_with_tls_and_passwords() {
    let (credentials, ports) = (Credentials::new(), [(); 5].map(|()| Port::claim()));
    let start = |(kind, port)| {
        let node = credentials.equip(Cluster::node(kind), port).set("tls-cluster", "yes");
        let node = node.set("tls-replication", "yes").set("requirepass", "secret");
        node.set("masterauth", "secret").set("masteruser", "default").start()
    };
    let mut nodes = Vec::from_iter(
        [Slotwise, Redis, Slotwise, Redis, Slotwise].into_iter().zip(&ports).map(start),
    );
    let options =
        |at: usize| format!("{} -a secret", credentials.options(&ports[at], Some(&credentials)));
    let call = |at: usize, command: &str| cli(&options(at), command);
    let ids = Vec::from_iter((0..5).map(|at| call(at, "CLUSTER MYID")));
    for (at, slots) in ["0 5000", "5001 10000", "10001 16383"].iter().enumerate() {
        assert_eq!(call(at, &format!("CLUSTER SET-CONFIG-EPOCH {}", at + 1)), "OK");
        assert_eq!(call(at, &format!("CLUSTER ADDSLOTSRANGE {slots}")), "OK");
    }
    ports[1..].iter().for_each(|port| {
        assert_eq!(call(0, &format!("CLUSTER MEET 127.0.0.1 {}", port.client)), "OK")
    });
    for (replica, master) in [(3, 0), (4, 1)] {
        eventually("it knows its master", || {
            call(replica, &format!("CLUSTER REPLICATE {}", ids[master])) == "OK"
        });
    }
    let is_formed = |at| {
        field(&call(at, "CLUSTER INFO"), "cluster_state") == Some("ok")
            && call(at, "CLUSTER NODES").matches("slave").count() == 2
    };
    eventually("the cluster has formed", || (0..5).all(is_formed));

    // Each client is sent to the port that suits it.
    assert_eq!(call(0, "GET c"), format!("MOVED 7365 127.0.0.1:{}", ports[1].client));
    let plain = format!("-p {} -a secret", nodes[0].port());
    assert_eq!(cli(&plain, "GET c"), format!("MOVED 7365 {}", nodes[1].address()));
    assert!(cli(&plain, "CLUSTER SHARDS").contains(&format!(
        "port\n{}\ntls-port\n{}",
        nodes[1].port(),
        ports[1].client
    )));

    assert_eq!(call(2, "SET a moved"), "OK");
    assert_eq!(call(1, &format!("CLUSTER SETSLOT 15495 IMPORTING {}", ids[2])), "OK");
    assert_eq!(
        call(2, &format!("MIGRATE 127.0.0.1 {} a 0 60000 AUTH secret", ports[1].client)),
        "OK"
    );
    assert_eq!(call(1, "CLUSTER COUNTKEYSINSLOT 15495"), "1");

    for (master, replica, key) in [(0, 3, "b"), (1, 4, "c")] {
        eventually("the master takes a write", || call(master, &format!("SET {key} kept")) == "OK");
        eventually("its replica has it", || call(replica, "KEYS *").contains(key));
        nodes[master].kill();
        eventually("the replica has taken over", || call(replica, &format!("GET {key}")) == "kept");
    }
}
