//! What the servers say that they use.

use slotwise_protocol::frame::Frame;

use crate::{Address, Client, Error, Target};

/// Totals over some masters. A figure is missing if any of them does not give it.
pub struct Usage {
    pub masters: usize,
    /// User and system time of all threads since the servers started.
    pub cpu_seconds: Option<f64>,
    pub resident_bytes: Option<f64>,
    pub keys: Option<i64>,
}

impl Usage {
    pub fn sample(target: &Target, masters: &[Address]) -> Result<Self, Error> {
        let each: Vec<_> =
            masters.iter().map(|master| Self::of(&target.at(master))).collect::<Result<_, _>>()?;
        Ok(Self {
            masters: masters.len(),
            cpu_seconds: each.iter().map(|usage| usage.cpu_seconds).sum(),
            resident_bytes: each.iter().map(|usage| usage.resident_bytes).sum(),
            keys: each.iter().map(|usage| usage.keys).sum(),
        })
    }

    fn of(node: &Target) -> Result<Self, Error> {
        let mut client = Client::connect(node)?;
        let cpu = client.call(&["INFO", "cpu"])?;
        let cpu_seconds = ["used_cpu_sys", "used_cpu_user"].map(|name| field(&cpu, name));
        let resident_bytes = field(&client.call(&["INFO", "memory"])?, "used_memory_rss");
        let keys = match client.call(&["DBSIZE"])? {
            Frame::Integer(keys) => Some(keys),
            _ => None,
        };
        Ok(Self { masters: 1, cpu_seconds: cpu_seconds.into_iter().sum(), resident_bytes, keys })
    }

    pub fn resident_bytes_per_key(&self) -> Option<f64> {
        Some(self.resident_bytes? / self.keys.filter(|&keys| keys > 0)? as f64)
    }
}

fn field(info: &Frame<'_>, name: &str) -> Option<f64> {
    let Frame::Bulk(text) = info else { return None };
    let mut lines = str::from_utf8(text).ok()?.lines();
    lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?.parse().ok()
}
