//! Surveys for tests, of clusters that exist only on paper.

use super::{Answer, Member, Node, Software, Survey};
use crate::report::Report;

impl Survey {
    /// Each line is an ID, the last number of an IP, a master's ID or `-`, and any slots. All nodes
    /// run Redis, answer, agree and are in sync.
    pub fn sketch(lines: &[&str]) -> Self {
        let member = |(line, port): (&&str, u16)| {
            let words = Vec::from_iter(line.split(' '));
            let [id, host, master, slots @ ..] = &words[..] else { panic!("{line}") };
            let slots = slots.join(" ");
            let line =
                format!("{id} 10.0.0.{host}:{port}@1 noflags {master} 0 0 1 connected {slots}");
            Member::parse(&line).unwrap()
        };
        let members = Vec::from_iter(lines.iter().zip(7000..).map(member));
        let node = |myself: &Member| {
            let peers = members.iter().filter(|peer| peer.id != myself.id);
            let info = Report::from("redis_version:7.0.15\nmaster_link_status:up".to_owned());
            let answer = Answer {
                address: myself.address.clone().unwrap(),
                myself: myself.clone(),
                peers: peers.map(|peer| (peer.id.clone(), peer.clone())).collect(),
                is_up: true,
                software: Software::of(&info),
                info,
                exports: None,
            };
            Node::new(myself.clone(), Some(Ok(answer)))
        };
        Self::of(members.iter().map(node).collect(), members[0].id.clone())
    }

    pub fn node_mut(&mut self, id: &str) -> &mut Node {
        self.nodes.iter_mut().find(|node| node.id() == id).unwrap()
    }

    pub fn answer_mut(&mut self, id: &str) -> &mut Answer {
        self.node_mut(id).answer.as_mut().unwrap()
    }
}

impl Answer {
    /// Adds to INFO, or overrides, the `name:value` fields that have spaces between them.
    pub fn tell(&mut self, fields: &str) {
        self.info = format!("{}\n{}", fields.replace(' ', "\n"), self.info.text()).into();
        self.software = Software::of(&self.info);
    }
}
