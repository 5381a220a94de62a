//! The commands that make running nodes into a cluster, and the checks that it is whole.

use super::Error;
use super::client::{self, info_field};
use super::layout::Layout;

/// One line of CLUSTER NODES.
pub struct Member {
    pub id: String,
    flags: String,
    pub master_id: Option<String>,
    pub slots: String,
}

impl Member {
    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<_> = line.split(' ').collect();
        let [id, _address, flags, master, _ping, _pong, _epoch, _link, slots @ ..] = &fields[..]
        else {
            return None;
        };
        let master_id = (*master != "-").then(|| master.to_string());
        Some(Self {
            id: id.to_string(),
            flags: flags.to_string(),
            master_id,
            slots: slots.join(" "),
        })
    }

    fn has_flag(&self, flag: &str) -> bool {
        self.flags.split(',').any(|it| it == flag)
    }
}

/// What a check is still waiting for, in words that can follow "waiting for"; `None` once it passes.
pub type Pending = Option<String>;

fn call(port: u16, command: &[&str]) -> Result<String, Error> {
    client::call(port, command).map_err(|cause| Error::Request(port, command.join(" "), cause))
}

fn members(port: u16) -> Result<Vec<Member>, Error> {
    Ok(call(port, &["CLUSTER", "NODES"])?.lines().filter_map(Member::parse).collect())
}

/// How each node describes itself, by port.
pub fn roll_call(layout: Layout) -> Result<Vec<(u16, Member)>, Error> {
    let own_line = |port| {
        let myself = members(port)?.into_iter().find(|member| member.has_flag("myself"));
        let absent = || Error::Request(port, "CLUSTER NODES".into(), client::Error::Unexpected);
        Ok((port, myself.ok_or_else(absent)?))
    };
    layout.ports().map(own_line).collect()
}

/// Checks the pid, so that another server that holds the port is never made part of the cluster.
pub fn answers(port: u16, pid: u32) -> Pending {
    let obstacle = match client::call(port, &["INFO"]) {
        Err(error) => error.to_string(),
        Ok(info) if info_field(&info, "process_id") != Some(&pid.to_string()) => {
            "another server has the port".into()
        }
        Ok(info) if info_field(&info, "loading") == Some("1") => "it is loading its data".into(),
        Ok(_) => return None,
    };
    Some(format!("the node on port {port} ({obstacle})"))
}

pub fn assign_slots_and_meet(layout: Layout) -> Result<(), Error> {
    for (port, epoch) in layout.ports().zip(1..) {
        if layout.master_of(port).is_none() {
            let (first, last) = layout.slots_of(port);
            call(port, &["CLUSTER", "ADDSLOTSRANGE", &first.to_string(), &last.to_string()])?;
        }
        // Distinct epochs spare the nodes a round of settling collisions.
        call(port, &["CLUSTER", "SET-CONFIG-EPOCH", &u16::to_string(&epoch)])?;
    }
    // Gossip would introduce them all, but takes seconds.
    for port in layout.ports() {
        for earlier in layout.first_port..port {
            call(port, &["CLUSTER", "MEET", "127.0.0.1", &earlier.to_string()])?;
        }
    }
    Ok(())
}

pub fn attach_replicas(layout: Layout) -> Result<(), Error> {
    for port in layout.ports() {
        if let Some(master) = layout.master_of(port) {
            call(port, &["CLUSTER", "REPLICATE", &call(master, &["CLUSTER", "MYID"])?])?;
        }
    }
    Ok(())
}

/// Every node knows every other, as that one knows itself.
pub fn all_agree(layout: Layout) -> Result<Pending, Error> {
    let nodes = roll_call(layout)?;
    for port in layout.ports() {
        let view = members(port)?;
        for (other, truth) in &nodes {
            let is_known = view.iter().any(|seen| {
                (&seen.id, &seen.master_id) == (&truth.id, &truth.master_id)
                    && !["handshake", "fail", "fail?"].iter().any(|flag| seen.has_flag(flag))
            });
            if !is_known {
                return Ok(Some(format!("the node on port {port} to hear from port {other}")));
            }
        }
    }
    Ok(None)
}

/// Every node serves, and every replica is in sync.
pub fn all_serve(layout: Layout) -> Result<Pending, Error> {
    for port in layout.ports() {
        if info_field(&call(port, &["CLUSTER", "INFO"])?, "cluster_state") != Some("ok") {
            return Ok(Some(format!("the node on port {port} to report cluster_state:ok")));
        }
        let replication = call(port, &["INFO", "replication"])?;
        if info_field(&replication, "master_link_status").is_some_and(|link| link != "up") {
            return Ok(Some(format!("the replica on port {port} to sync")));
        }
    }
    all_agree(layout)
}
