//! Introduces a replica to its master and asks for the stream.

use super::{Link, LinkError};
use crate::journal::Journal;
use crate::runtime::net;

/// The master's answer to PSYNC.
#[derive(Debug, PartialEq, Eq)]
pub enum Offer {
    Resume { new_id: Option<String> },
    Snapshot { id: String, offset: u64 },
}

impl Journal {
    pub(super) async fn shake_hands(&self, link: &mut Link) -> Result<Offer, LinkError> {
        let config = self.node.config();
        let mut ask = async |command: &[&[u8]]| {
            net::send(&mut link.stream, &net::encoded(command), config.repl_timeout).await?;
            link.line(config.repl_timeout).await
        };

        let pong = ask(&[b"PING"]).await?;
        if !["+", "-NOAUTH", "-NOPERM"].iter().any(|start| pong.starts_with(start)) {
            return Err(LinkError::Unexpected(pong));
        }
        if let Some(login) = config.master_login() {
            let answer = ask(&login).await?;
            if !answer.starts_with('+') {
                return Err(LinkError::Unexpected(answer));
            }
        }
        // A master that does not know one of these options can do without it.
        let own_port = config.tls_port.filter(|_| config.tls_replication).unwrap_or(config.port);
        let port = config.replica_announce_port.unwrap_or(own_port).to_string();
        ask(&[b"REPLCONF", b"listening-port", port.as_bytes()]).await?;
        if let Some(ip) = &config.replica_announce_ip {
            ask(&[b"REPLCONF", b"ip-address", ip.as_bytes()]).await?;
        }
        ask(&[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"]).await?;

        let (id, next_offset) = match &*self.history.borrow() {
            history if history.is_kept() => (history.id.clone(), (history.offset + 1).to_string()),
            _ => ("?".into(), "-1".into()),
        };
        let mut psync = vec![b"PSYNC", id.as_bytes(), next_offset.as_bytes()];
        psync.extend(self.is_promoting_master().then_some(&b"FAILOVER"[..]));
        let answer = ask(&psync).await?;
        let offer =
            Offer::parse(&answer).filter(|it| id != "?" || matches!(it, Offer::Snapshot { .. }));
        offer.ok_or(LinkError::Unexpected(answer))
    }
}

impl Offer {
    fn parse(line: &str) -> Option<Self> {
        let id = |text: &str| {
            let is_valid = text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            is_valid.then(|| text.to_owned())
        };
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["+CONTINUE"] => Some(Self::Resume { new_id: None }),
            ["+CONTINUE", new_id] => Some(Self::Resume { new_id: Some(id(new_id)?) }),
            ["+FULLRESYNC", name, offset] => {
                let offset = offset.parse::<i64>().ok()?.try_into().ok()?;
                Some(Self::Snapshot { id: id(name)?, offset })
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_well_formed_offers_are_taken() {
        let id = "0123456789".repeat(4);
        let snapshot = Offer::Snapshot { id: id.clone(), offset: 7 };
        assert_eq!(Offer::parse(&format!("+FULLRESYNC {id} 7")), Some(snapshot));
        assert_eq!(Offer::parse("+CONTINUE"), Some(Offer::Resume { new_id: None }));
        for line in
            ["-LOADING", "+CONTINUE x", "+FULLRESYNC short 7", &format!("+FULLRESYNC {id} -1")]
        {
            assert_eq!(Offer::parse(line), None, "{line}");
        }
    }
}
