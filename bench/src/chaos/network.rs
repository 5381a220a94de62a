//! A host for each node, a bridge between them, and the firewalls that part them.
//!
//! ```text
//!  the sandbox: writers, bridge 10.0.0.254 ─┬─ veth ─ host 0, 10.0.0.1
//!                                           ├─ veth ─ host 1, 10.0.0.2
//! ```
//!
//! No firewall stops the writers, so they reach both sides of every partition.

use super::sandbox::{Namespace, Sandbox};
use crate::Error;

/// Resets themselves get through.
const RESET: &str = "tcp flags & rst == 0 reject with tcp reset";

pub struct Network {
    sandbox: Sandbox,
    pub hosts: Vec<Namespace>,
}

/// Nothing passes between a host of `near` and one of `far`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cut {
    pub near: Vec<usize>,
    pub far: Vec<usize>,
    pub firewall: Firewall,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Firewall {
    /// Both sides meet silence.
    Drop,
    /// Both sides are refused, as if the other had crashed.
    Reset,
    /// The far side is refused, and the near side meets silence.
    ResetInbound,
}

pub fn ip_of(host: usize) -> String {
    format!("10.0.0.{}", host + 1)
}

impl Network {
    pub fn build(sandbox: Sandbox, hosts: usize) -> Result<Self, Error> {
        let hosts = (0..hosts).map(|_| Namespace::new()).collect::<Result<Vec<_>, _>>()?;
        let ip = |script: &str| Ok(sandbox.run("ip", &["-batch", "-"], script)?);
        ip("link add hub up type bridge\n address add 10.0.0.254/24 dev hub\n")?;
        for (number, host) in hosts.iter().enumerate() {
            let (path, address) = (host.path(), ip_of(number));
            ip(&format!("link add to{number} up master hub type veth peer eth0 netns {path}\n"))?;
            let setup = format!("address add {address}/24 dev eth0\n link set eth0 up\n");
            host.visit(|| ip(&format!("{setup} link set lo up\n")))?;
        }
        let network = Self { sandbox, hosts };
        // Shows now, and not at the first partition, whether nftables works here.
        network.set_rules(0, RESET, "")?;
        network.set_rules(0, "", "")?;
        Ok(network)
    }

    /// The firewalls are on the near side, so a lone host is cut off in one step.
    pub fn cut(&self, Cut { near, far, firewall }: &Cut) -> Result<(), Error> {
        let far = Vec::from_iter(far.iter().map(|&host| ip_of(host))).join(", ");
        let rule = |field, verdict| format!("ip {field} {{ {far} }} {verdict}");
        let (input, output) = match firewall {
            Firewall::Drop => (rule("saddr", "drop"), rule("daddr", "drop")),
            Firewall::Reset => (rule("saddr", RESET), rule("daddr", RESET)),
            Firewall::ResetInbound => (rule("saddr", RESET), String::new()),
        };
        near.iter().try_for_each(|&host| self.set_rules(host, &input, &output))
    }

    pub fn mend(&self, cut: &Cut) -> Result<(), Error> {
        cut.near.iter().try_for_each(|&host| self.set_rules(host, "", ""))
    }

    fn set_rules(&self, host: usize, input: &str, output: &str) -> Result<(), Error> {
        let script = format!(
            "add table ip chaos
             flush table ip chaos
             table ip chaos {{
                 chain input {{ type filter hook input priority 0; {input}; }}
                 chain output {{ type filter hook output priority 0; {output}; }}
             }}\n"
        );
        self.hosts[host].visit(|| Ok(self.sandbox.run("nft", &["--file", "-"], &script)?))
    }
}
