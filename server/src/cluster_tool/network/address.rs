//! Where a node listens for clients.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

const DEFAULT_PORT: u16 = 6379;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address {
    /// A name or an IP address, without brackets.
    pub host: String,
    pub port: u16,
}

impl Address {
    pub fn is_loopback(&self) -> bool {
        self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }

    /// The addresses by IP that this one stands for.
    pub fn lookup(&self) -> Vec<Self> {
        let sockets = (self.host.as_str(), self.port).to_socket_addrs();
        sockets.into_iter().flatten().map(Self::from).collect()
    }

    /// The shell command that sends `command` to this node.
    pub fn cli(&self, command: &str) -> String {
        format!("redis-cli -h {} -p {} {command}", self.host, self.port)
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self { host: socket.ip().to_canonical().to_string(), port: socket.port() }
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "write HOST:PORT, [IPV6]:PORT, or HOST alone for port 6379";
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => {
                let port = port.parse().ok().filter(|&port| port != 0);
                (host, port.ok_or("the port must be a number from 1 to 65535")?)
            }
            _ => (text, DEFAULT_PORT),
        };
        let is_of_a_name = |it: char| it.is_ascii_alphanumeric() || "-._".contains(it);
        let host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(ip) => ip.parse::<Ipv6Addr>().or(Err(FORMS))?.to_string(),
            // A number alone would be taken for an IPv4 address, but is meant as a port.
            None if host.chars().all(is_of_a_name) && !host.chars().all(char::is_numeric) => {
                host.to_owned()
            }
            None => return Err(FORMS),
        };
        Ok(Self { host, port })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_both_kinds_of_ip_are_read() {
        for (text, shown) in [
            ("db-1.example:7000", "db-1.example:7000"),
            ("10.0.0.1", "10.0.0.1:6379"),
            ("[0::1]:7000", "[::1]:7000"),
            ("[::1]", "[::1]:6379"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in
            ["", "7000", ":7000", "a:", "a:0", "a:65536", "::1:7000", "[a]:1", "redis://a:1"]
        {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
