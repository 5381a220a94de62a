//! Values of several words.

use std::str::FromStr;
use std::time::Duration;

use slotwise_tuning::CpuList;

use super::numbers::parse_size;
use super::{Address, BadValue, Shape, Syntax, malformed};
use crate::config::{
    BindAddress, MasterAddress, OutputLimit, OutputLimits, Percentile, SavePoint, TlsVersions,
};

const MAX_BIND_ADDRESSES: usize = 16;
const HOST: Address = Address(255);

pub fn split_list(text: &[u8]) -> Vec<&[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect()
}

fn join_list(items: impl Iterator<Item = String>) -> Vec<u8> {
    items.collect::<Vec<_>>().join(" ").into()
}

/// Inside a list Redis also takes a `+` and leading zeros.
fn number<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

fn seconds(word: &[u8]) -> Option<Duration> {
    number::<i64>(word)?.try_into().ok().map(Duration::from_secs)
}

pub struct Words;

impl Syntax<Vec<u8>> for Words {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, BadValue> {
        Ok(split_list(text).join(&b' '))
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }

    fn allowed(&self) -> String {
        "any words".into()
    }
}

pub struct Addresses;

impl Syntax<Vec<BindAddress>> for Addresses {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<Vec<BindAddress>, BadValue> {
        let words = split_list(text);
        if words.len() > MAX_BIND_ADDRESSES {
            return Err(malformed("Too many bind addresses specified."));
        }
        let parse_one = |word: &[u8]| {
            let host = match word.strip_prefix(b"-").unwrap_or(word) {
                b"*" => "*".into(),
                b"::*" => "::*".into(),
                [] | [b'-', ..] => return Err(malformed("Invalid bind address")),
                host => HOST.parse(host)?,
            };
            Ok(BindAddress { host, optional: word.starts_with(b"-") })
        };
        words.into_iter().map(parse_one).collect()
    }

    fn show(&self, value: &Vec<BindAddress>) -> Vec<u8> {
        join_list(value.iter().map(BindAddress::to_string))
    }

    fn allowed(&self) -> String {
        format!(
            "up to {MAX_BIND_ADDRESSES} addresses, where `*` is all of IPv4 and `::*` all of IPv6"
        )
    }
}

pub struct HostAndPort;

impl Syntax<Option<MasterAddress>> for HostAndPort {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<Option<MasterAddress>, BadValue> {
        let [host, port] = split_list(text)[..] else {
            return Err(malformed("wrong number of arguments"));
        };
        if host.eq_ignore_ascii_case(b"no") && port.eq_ignore_ascii_case(b"one") {
            return Ok(None);
        }
        let port = number(port).ok_or_else(|| malformed("Invalid master port"))?;
        Ok(Some(MasterAddress { host: HOST.parse(host)?, port }))
    }

    fn show(&self, value: &Option<MasterAddress>) -> Vec<u8> {
        join_list(value.iter().map(|master| format!("{} {}", master.host, master.port)))
    }

    fn allowed(&self) -> String {
        "a host and a port, or the words no one".into()
    }
}

pub struct SavePoints;

impl Syntax<Vec<SavePoint>> for SavePoints {
    const SHAPE: Shape = Shape::Series(2);

    fn parse(&self, text: &[u8]) -> Result<Vec<SavePoint>, BadValue> {
        let parse_one = |pair: &[&[u8]]| {
            let [after, changes] = pair else { return None };
            let after = seconds(after).filter(|after| !after.is_zero())?;
            Some(SavePoint { after, changes: number(changes)? })
        };
        let points: Option<_> = split_list(text).chunks(2).map(parse_one).collect();
        points.ok_or_else(|| malformed("Invalid save parameters"))
    }

    fn show(&self, value: &Vec<SavePoint>) -> Vec<u8> {
        join_list(value.iter().map(|point| format!("{} {}", point.after.as_secs(), point.changes)))
    }

    fn allowed(&self) -> String {
        "pairs of seconds and changes, or \"\" for none".into()
    }
}

pub struct LimitsByClass;

impl Syntax<OutputLimits> for LimitsByClass {
    const SHAPE: Shape = Shape::Parts(4);

    fn parse(&self, text: &[u8]) -> Result<OutputLimits, BadValue> {
        let mut limits = OutputLimits::default();
        self.update(&mut limits, text).map(|()| limits)
    }

    fn update(&self, value: &mut OutputLimits, text: &[u8]) -> Result<(), BadValue> {
        let fault = |what| malformed(format!("{what} in buffer limit configuration."));
        let words = split_list(text);
        let (groups, []) = words.as_chunks() else {
            return Err(fault("Wrong number of arguments"));
        };
        for [class, hard, soft, period] in groups {
            let limit = match &class.to_ascii_lowercase()[..] {
                b"normal" => &mut value.normal,
                b"replica" | b"slave" => &mut value.replica,
                b"pubsub" => &mut value.pubsub,
                _ => return Err(fault("Invalid client class specified")),
            };
            *limit = output_limit(hard, soft, period)
                .ok_or_else(|| fault("Error in hard, soft or soft_seconds setting"))?;
        }
        Ok(())
    }

    fn show(&self, value: &OutputLimits) -> Vec<u8> {
        let classes =
            [("normal", value.normal), ("slave", value.replica), ("pubsub", value.pubsub)];
        join_list(classes.iter().map(|(class, limit)| {
            let (hard, soft) = (limit.hard_bytes.unwrap_or(0), limit.soft_bytes.unwrap_or(0));
            format!("{class} {hard} {soft} {}", limit.soft_period.as_secs())
        }))
    }

    fn allowed(&self) -> String {
        "a class (normal, replica or pubsub), a hard size, a soft size and seconds".into()
    }
}

fn output_limit(hard: &[u8], soft: &[u8], period: &[u8]) -> Option<OutputLimit> {
    let size = |word| usize::try_from(parse_size(word)?).ok();
    Some(OutputLimit {
        hard_bytes: Some(size(hard)?).filter(|&bytes| bytes > 0),
        soft_bytes: Some(size(soft)?).filter(|&bytes| bytes > 0),
        soft_period: seconds(period)?,
    })
}

pub struct Percentiles;

impl Syntax<Vec<Percentile>> for Percentiles {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<Vec<Percentile>, BadValue> {
        const WHAT: &str = "latency-tracking-info-percentiles parameters";
        let parse_one = |word| match number::<f64>(word).filter(|number| !number.is_nan()) {
            Some(percentile @ 0.0..=100.0) => Ok(Percentile(percentile)),
            Some(_) => Err(malformed(format!("{WHAT} should sit between [0.0,100.0]"))),
            None => Err(malformed(format!("Invalid {WHAT}"))),
        };
        split_list(text).into_iter().map(parse_one).collect()
    }

    fn show(&self, value: &Vec<Percentile>) -> Vec<u8> {
        join_list(value.iter().map(Percentile::to_string))
    }

    fn allowed(&self) -> String {
        "numbers from 0 to 100, or \"\" for none".into()
    }
}

pub struct VersionNames;

impl Syntax<TlsVersions> for VersionNames {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<TlsVersions, BadValue> {
        let parse_one = |word: &[u8]| match &word.to_ascii_lowercase()[..] {
            b"tlsv1.2" => Ok(TlsVersions::Only12),
            b"tlsv1.3" => Ok(TlsVersions::Only13),
            b"tlsv1" | b"tlsv1.1" => {
                Err(BadValue::Unusable("this node speaks nothing older than TLSv1.2".into()))
            }
            _ => Err(malformed(format!("argument must be {}", self.allowed()))),
        };
        let named: Vec<_> =
            split_list(text).into_iter().map(parse_one).collect::<Result<_, _>>()?;
        let union = |one, other| if one == other { one } else { TlsVersions::Both };
        Ok(named.into_iter().reduce(union).unwrap_or_default())
    }

    fn show(&self, value: &TlsVersions) -> Vec<u8> {
        match value {
            TlsVersions::Only12 => "TLSv1.2",
            TlsVersions::Only13 => "TLSv1.3",
            TlsVersions::Both => "TLSv1.2 TLSv1.3",
        }
        .into()
    }

    fn allowed(&self) -> String {
        "TLSv1.2, TLSv1.3 or both".into()
    }
}

pub struct Cpus;

impl Syntax<CpuList> for Cpus {
    const SHAPE: Shape = Shape::List;

    fn parse(&self, text: &[u8]) -> Result<CpuList, BadValue> {
        let cpus = number(text).filter(|cpus| *cpus != CpuList::default());
        cpus.ok_or_else(|| malformed(format!("argument must be {}", self.allowed())))
    }

    fn show(&self, value: &CpuList) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        "a list of CPUs such as 0-3,8".into()
    }
}
