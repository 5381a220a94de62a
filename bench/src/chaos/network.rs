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
        network.set_rules(0, "meta l4proto tcp reject with tcp reset")?;
        network.set_rules(0, "")?;
        Ok(network)
    }

    pub fn cut(&self, Cut { near, far, firewall }: &Cut) -> Result<(), Error> {
        let verdict = match firewall {
            Firewall::Drop => "drop",
            // The other side's resets must get through.
            Firewall::Reset | Firewall::ResetInbound => {
                "tcp flags & rst == 0 reject with tcp reset"
            }
        };
        let bar = |hosts: &[usize], others: &[usize]| {
            let others = Vec::from_iter(others.iter().map(|&it| ip_of(it))).join(", ");
            let rule = format!("ip saddr {{ {others} }} {verdict}");
            hosts.iter().try_for_each(|&host| self.set_rules(host, &rule))
        };
        bar(near, far)?;
        if *firewall == Firewall::ResetInbound { Ok(()) } else { bar(far, near) }
    }

    pub fn mend(&self, cut: &Cut) -> Result<(), Error> {
        cut.far.iter().chain(&cut.near).try_for_each(|&host| self.set_rules(host, ""))
    }

    fn set_rules(&self, host: usize, rules: &str) -> Result<(), Error> {
        let chain = format!("chain input {{\n type filter hook input priority 0\n {rules}\n }}");
        let script = format!(
            "add table ip chaos\n flush table ip chaos\n table ip chaos {{\n {chain}\n }}\n"
        );
        self.hosts[host].visit(|| Ok(self.sandbox.run("nft", &["--file", "-"], &script)?))
    }
}
