//! The ways in which clients and nodes reach a node: ports, a Unix socket and TLS.

mod sockets;
mod tls;

use std::process::Command;

/// What redis-cli prints, errors included.
fn cli(options: &str, command: &str) -> String {
    let words = options.split(' ').chain(command.split(' '));
    let output = Command::new("redis-cli").arg("--no-auth-warning").args(words).output().unwrap();
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned()
}
