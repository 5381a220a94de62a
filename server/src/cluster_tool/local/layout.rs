//! Which node has which port, slots and master. Masters come first, then each round of replicas.

use std::fmt;
use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;

use super::{Error, Options};
use crate::cluster_tool::formation::Role;
use crate::cluster_tool::placement::even_share;
use crate::config::BUS_PORT_OFFSET;

const DEFAULT: Layout = Layout { masters: 3, replicas: 1, first_port: 7000 };

/// These and their bus ports lie below 32768, where Linux starts to hand out ports by itself.
const QUIET_PORTS: Range<u16> = 11_000..21_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    masters: u16,
    replicas: u16,
    pub first_port: u16,
}

impl Layout {
    pub fn choose(options: &Options) -> Result<Self, Error> {
        let wanted = DEFAULT.overridden_by(options);
        if options.port == Some(0) {
            let mut tries =
                (0..100).map(|_| Self { first_port: fastrand::u16(QUIET_PORTS), ..wanted });
            return tries.find(|layout| layout.is_free()).ok_or(Error::NoFreePorts);
        }
        let highest = u16::MAX - BUS_PORT_OFFSET - (wanted.node_count() - 1);
        if wanted.first_port > highest { Err(Error::PortTooHigh(highest)) } else { Ok(wanted) }
    }

    pub fn overridden_by(self, options: &Options) -> Self {
        Self {
            masters: options.masters.unwrap_or(self.masters),
            replicas: options.replicas.unwrap_or(self.replicas),
            first_port: options.port.filter(|&port| port != 0).unwrap_or(self.first_port),
        }
    }

    pub fn node_count(self) -> u16 {
        self.masters * (1 + self.replicas)
    }

    pub fn ports(self) -> Range<u16> {
        self.first_port..self.first_port + self.node_count()
    }

    pub fn role_of(self, port: u16) -> Role {
        let (index, masters) = (usize::from(port - self.first_port), usize::from(self.masters));
        if index < masters {
            Role::Master(Box::new(even_share(index, masters)))
        } else {
            Role::Replica(index % masters)
        }
    }

    fn is_free(self) -> bool {
        let mut ports = self.ports().flat_map(|port| [port, port + BUS_PORT_OFFSET]);
        ports.all(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
    }
}

/// The options that ask for this layout.
impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { masters, replicas, first_port } = self;
        write!(f, "--masters {masters} --replicas {replicas} --port {first_port}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_is_three_pairs_from_port_7000() {
        let layout = Layout::choose(&Options::default()).unwrap();
        assert_eq!(layout.ports(), 7000..7006);
        let last_master = Role::Master(Box::new(even_share(2, 3)));
        let roles = [7002, 7003, 7005].map(|port| layout.role_of(port));
        assert_eq!(roles, [last_master, Role::Replica(0), Role::Replica(2)]);
    }

    #[test]
    fn the_last_bus_port_must_exist() {
        let from = |port| Layout::choose(&Options { port: Some(port), ..Options::default() });
        assert!(from(55530).is_ok());
        assert!(matches!(from(55531), Err(Error::PortTooHigh(55530))));
    }
}
