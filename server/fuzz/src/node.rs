//! A [`Bus`] whose driver has no sockets: every connect and every save succeeds at once.

use std::net::{IpAddr, Ipv4Addr};

use slotwise_bus::{Bus, Effect, Input, LinkId, Message, NodesConf, Settings};
use slotwise_protocol::UnixMillis;

/// Checks that the bus can load all that it saves, and read all that it sends.
pub struct Node {
    bus: Bus,
    now: UnixMillis,
    pub links: Vec<LinkId>,
    pub last_sent: Vec<u8>,
}

impl Node {
    pub fn start(conf: Option<NodesConf>) -> Self {
        let now = UnixMillis(1_700_000_000_000);
        let bus = Bus::new(now, Settings::new(7000, None).expect("the port is low"), conf, 1);
        let mut node = Self { bus, now, links: Vec::new(), last_sent: Vec::new() };
        node.handle(Input::DataLoaded { offset: 0, occupied: Box::default() });
        node.tick_after(100);
        node
    }

    pub fn tick_after(&mut self, millis: i64) {
        self.now.0 += millis;
        self.handle(Input::Tick);
    }

    pub fn accept(&mut self) -> LinkId {
        let (link, ip) = (self.bus.new_link(), IpAddr::V4(Ipv4Addr::LOCALHOST));
        self.links.push(link);
        self.handle(Input::Accepted { link, peer_ip: ip, local_ip: ip });
        link
    }

    pub fn handle(&mut self, input: Input) {
        self.bus.handle(self.now, input);
        while let Some(effect) = self.bus.poll() {
            match effect {
                Effect::Connect(link, _) => {
                    self.links.push(link);
                    self.bus.handle(self.now, Input::Connected(link));
                }
                Effect::Close(link) => self.links.retain(|open| *open != link),
                Effect::Send(link, message) => {
                    assert!(self.links.contains(&link), "{link:?} is closed");
                    self.last_sent.clear();
                    message.encode(&mut self.last_sent);
                    Message::decode(&self.last_sent).expect("a node reads what it sends");
                }
                Effect::Save(conf, ticket) => {
                    let file = conf.to_string();
                    let loaded = NodesConf::parse(file.as_bytes());
                    assert!(matches!(loaded, Ok(Some(_))), "{loaded:?} from\n{file}");
                    self.bus.handle(self.now, Input::Saved(ticket));
                }
                _ => {}
            }
        }
    }
}
