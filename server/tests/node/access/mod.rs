//! Users and renamed commands. Redis 7.0 words its denials differently, so only codes are compared.

mod checks;
mod files;
mod renaming;
mod revocation;

use crate::support::{Client, Kind, Server};

fn on_both(scenario: impl Fn(&Server)) {
    for kind in [Kind::Redis, Kind::Slotwise] {
        println!("on {kind:?}");
        scenario(&Server::of(kind).workers(4).start());
    }
}

/// A client of a user whose password is `pw`.
fn client_of(server: &Server, user: &str) -> Client {
    let mut client = server.client();
    client.ok(&format!("AUTH {user} pw"));
    client
}

/// A client of the user `u`, to whom these rules are applied first.
fn client_with(server: &Server, rules: &str) -> Client {
    server.ok(&format!("ACL SETUSER u on >pw {rules}"));
    client_of(server, "u")
}

#[track_caller]
fn assert_denied(client: &mut Client, request: &str) {
    let reply = client.call(request);
    assert!(reply.is_error("NOPERM"), "{request}: {reply:?}");
}
