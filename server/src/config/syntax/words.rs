//! Keywords and names.

use std::net::IpAddr;

use slotwise_storage::EvictionPolicy;

use super::{BadValue, Shape, Syntax, malformed};
use crate::config::{
    AppendFsync, ClientCertificates, DefaultChannels, DisklessLoad, EndpointType, LogLevel,
    Permission, Supervisor, SyslogFacility,
};

pub const LOG_LEVELS: OneOf<LogLevel> = OneOf(&[
    ("debug", LogLevel::Debug),
    ("verbose", LogLevel::Verbose),
    ("notice", LogLevel::Notice),
    ("warning", LogLevel::Warning),
    ("nothing", LogLevel::Nothing),
]);

pub const PERMISSIONS: OneOf<Permission> = OneOf(&[
    ("no", Permission::Nobody),
    ("yes", Permission::Everybody),
    ("local", Permission::LocalClients),
]);

pub const DISKLESS_LOADS: OneOf<DisklessLoad> = OneOf(&[
    ("disabled", DisklessLoad::Disabled),
    ("on-empty-db", DisklessLoad::OnEmptyDb),
    ("swapdb", DisklessLoad::SwapDb),
]);

pub const ENDPOINT_TYPES: OneOf<EndpointType> = OneOf(&[
    ("ip", EndpointType::Ip),
    ("hostname", EndpointType::Hostname),
    ("unknown-endpoint", EndpointType::Unknown),
]);

pub const APPEND_FSYNCS: OneOf<AppendFsync> = OneOf(&[
    ("everysec", AppendFsync::EverySecond),
    ("always", AppendFsync::Always),
    ("no", AppendFsync::No),
]);

pub const DEFAULT_CHANNELS: OneOf<DefaultChannels> =
    OneOf(&[("allchannels", DefaultChannels::All), ("resetchannels", DefaultChannels::None)]);

pub const CLIENT_CERTIFICATES: OneOf<ClientCertificates> = OneOf(&[
    ("no", ClientCertificates::Ignored),
    ("yes", ClientCertificates::Required),
    ("optional", ClientCertificates::Optional),
]);

pub const SUPERVISORS: OneOf<Supervisor> = OneOf(&[
    ("upstart", Supervisor::Upstart),
    ("systemd", Supervisor::Systemd),
    ("auto", Supervisor::Auto),
    ("no", Supervisor::None),
]);

pub const SYSLOG_FACILITIES: OneOf<SyslogFacility> = OneOf(&[
    ("user", SyslogFacility(1)),
    ("local0", SyslogFacility(16)),
    ("local1", SyslogFacility(17)),
    ("local2", SyslogFacility(18)),
    ("local3", SyslogFacility(19)),
    ("local4", SyslogFacility(20)),
    ("local5", SyslogFacility(21)),
    ("local6", SyslogFacility(22)),
    ("local7", SyslogFacility(23)),
]);

pub const EVICTION_POLICIES: OneOf<EvictionPolicy> = OneOf(&{
    let (mut named, mut at) = ([("", EvictionPolicy::NoEviction); EvictionPolicy::ALL.len()], 0);
    while at < named.len() {
        named[at] = (EvictionPolicy::ALL[at].name(), EvictionPolicy::ALL[at]);
        at += 1;
    }
    named
});

const BOOLEANS: OneOf<bool> = OneOf(&[("yes", true), ("no", false)]);

pub struct OneOf<T: 'static>(&'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Syntax<T> for OneOf<T> {
    fn parse(&self, text: &[u8]) -> Result<T, BadValue> {
        position(self.0.iter().map(|(keyword, _)| *keyword), text).map(|at| self.0[at].1)
    }

    fn show(&self, value: &T) -> Vec<u8> {
        let found = self.0.iter().find(|(_, known)| known == value);
        found.expect("every variant has a keyword").0.into()
    }

    fn allowed(&self) -> String {
        format!("one of {}", listed(self.0.iter().map(|(keyword, _)| *keyword)))
    }
}

/// One of these words, for a setting that gives them no meaning.
pub struct Keyword(pub &'static [&'static str]);

impl Syntax<&'static str> for Keyword {
    fn parse(&self, text: &[u8]) -> Result<&'static str, BadValue> {
        position(self.0.iter().copied(), text).map(|at| self.0[at])
    }

    fn show(&self, value: &&'static str) -> Vec<u8> {
        (*value).into()
    }

    fn allowed(&self) -> String {
        format!("one of {}", self.0.join(", "))
    }
}

fn position<'a>(
    keywords: impl Iterator<Item = &'a str> + Clone,
    text: &[u8],
) -> Result<usize, BadValue> {
    let found = keywords.clone().position(|keyword| text.eq_ignore_ascii_case(keyword.as_bytes()));
    found.ok_or_else(|| {
        malformed(format!("argument(s) must be one of the following: {}", listed(keywords)))
    })
}

fn listed<'a>(keywords: impl Iterator<Item = &'a str>) -> String {
    keywords.collect::<Vec<_>>().join(", ")
}

pub struct YesNo;

impl Syntax<bool> for YesNo {
    fn parse(&self, text: &[u8]) -> Result<bool, BadValue> {
        BOOLEANS.parse(text).map_err(|_| malformed("argument must be 'yes' or 'no'"))
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        BOOLEANS.show(value)
    }

    fn allowed(&self) -> String {
        "yes or no".into()
    }
}

pub struct Utf8;

impl Syntax<String> for Utf8 {
    fn parse(&self, text: &[u8]) -> Result<String, BadValue> {
        String::from_utf8(text.into()).map_err(|_| malformed("argument must be UTF-8"))
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn allowed(&self) -> String {
        "any text".into()
    }
}

pub struct Text;

impl Syntax<Vec<u8>> for Text {
    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, BadValue> {
        Ok(text.into())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }

    fn allowed(&self) -> String {
        "any text".into()
    }
}

/// An IP address or a host name of at most this many characters. It ends up in nodes.conf and in
/// INFO, whose separators it therefore must not contain.
pub struct Address(pub usize);

impl Syntax<String> for Address {
    fn parse(&self, text: &[u8]) -> Result<String, BadValue> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
        if text.len() > self.0 || !text.iter().all(is_plain) {
            return Err(malformed(format!("argument must be {}", self.allowed())));
        }
        Ok(String::from_utf8_lossy(text).into())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn allowed(&self) -> String {
        format!("an address of up to {} characters", self.0)
    }
}

pub struct Ip;

impl Syntax<IpAddr> for Ip {
    fn parse(&self, text: &[u8]) -> Result<IpAddr, BadValue> {
        let ip = String::from_utf8_lossy(text).parse();
        ip.map_err(|_| malformed(format!("argument must be {}", self.allowed())))
    }

    fn show(&self, value: &IpAddr) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        "an IPv4 or IPv6 address".into()
    }
}

pub struct Hostname;

impl Syntax<String> for Hostname {
    fn parse(&self, text: &[u8]) -> Result<String, BadValue> {
        if text.len() >= 256 {
            return Err(malformed("Hostnames must be less than 256 characters"));
        }
        if !text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(byte)) {
            let reason = "Hostnames may only contain alphanumeric characters, hyphens or dots";
            return Err(malformed(reason));
        }
        Ok(String::from_utf8_lossy(text).into())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn allowed(&self) -> String {
        "up to 255 letters, digits, hyphens and dots".into()
    }
}

/// An empty string leaves the setting unset.
pub struct OrEmpty<S>(pub S);

impl<T, S: Syntax<T>> Syntax<Option<T>> for OrEmpty<S> {
    const SHAPE: Shape = S::SHAPE;

    fn parse(&self, text: &[u8]) -> Result<Option<T>, BadValue> {
        (!text.is_empty()).then(|| self.0.parse(text)).transpose()
    }

    fn show(&self, value: &Option<T>) -> Vec<u8> {
        value.as_ref().map(|value| self.0.show(value)).unwrap_or_default()
    }

    fn allowed(&self) -> String {
        self.0.allowed()
    }
}
