//! Keywords, names and paths.

use std::ffi::OsStr;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use slotwise_storage::EvictionPolicy;

use super::{BadValue, Syntax, malformed};
use crate::config::error::os_message;
use crate::config::{DisklessLoad, EndpointType, LogLevel, Permission};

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

impl<T> OneOf<T> {
    fn keywords(&self) -> String {
        self.0.iter().map(|(keyword, _)| *keyword).collect::<Vec<_>>().join(", ")
    }
}

impl<T: Copy + PartialEq> Syntax<T> for OneOf<T> {
    fn parse(&self, text: &[u8]) -> Result<T, BadValue> {
        let found =
            self.0.iter().find(|(keyword, _)| text.eq_ignore_ascii_case(keyword.as_bytes()));
        found.map(|&(_, value)| value).ok_or_else(|| {
            malformed(format!("argument(s) must be one of the following: {}", self.keywords()))
        })
    }

    fn show(&self, value: &T) -> Vec<u8> {
        let found = self.0.iter().find(|(_, known)| known == value);
        found.expect("every variant has a keyword").0.into()
    }

    fn allowed(&self) -> String {
        format!("one of {}", self.keywords())
    }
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

/// A switch that cannot be turned on, and the reason.
pub struct OnlyNo(pub &'static str);

impl Syntax<bool> for OnlyNo {
    fn parse(&self, text: &[u8]) -> Result<bool, BadValue> {
        if YesNo.parse(text)? { Err(BadValue::Unusable(self.0.into())) } else { Ok(false) }
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        YesNo.show(value)
    }

    fn allowed(&self) -> String {
        "no".into()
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

pub fn as_path(text: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(text))
}

pub struct FilePath;

impl Syntax<PathBuf> for FilePath {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        if as_path(text).file_name().is_none() || text.contains(&0) {
            return Err(malformed("argument must name a file"));
        }
        Ok(as_path(text).into())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }

    fn allowed(&self) -> String {
        "a path, absolute or relative to dir".into()
    }
}

/// The name of a file in `dir`. Redis's error repeats the name of the setting.
pub struct FileName(pub &'static str);

impl Syntax<PathBuf> for FileName {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        if text.iter().any(|byte| b"/\\".contains(byte)) {
            return Err(malformed(format!("{} can't be a path, just a filename", self.0)));
        }
        FilePath.parse(text)
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        FilePath.show(value)
    }

    fn allowed(&self) -> String {
        "a file name without a folder".into()
    }
}

/// Kept absolute. Redis changes its working directory, so a relative path starts at the old value.
pub struct Folder;

impl Syntax<PathBuf> for Folder {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, BadValue> {
        // A working directory that is gone does no harm if `dir` goes on to name another.
        Ok(path::absolute(as_path(text)).unwrap_or_else(|_| as_path(text).into()))
    }

    fn update(&self, value: &mut PathBuf, text: &[u8]) -> Result<(), BadValue> {
        if text.is_empty() {
            return Err(malformed("No such file or directory"));
        }
        // Only a folder has a `.` in it.
        let folder = value.join(as_path(text)).join(".").canonicalize();
        *value = folder.map_err(|error| BadValue::Unusable(os_message(&error)))?;
        Ok(())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        FilePath.show(value)
    }

    fn allowed(&self) -> String {
        "a folder that exists".into()
    }
}

/// An empty string leaves the setting unset.
pub struct OrEmpty<S>(pub S);

impl<T, S: Syntax<T>> Syntax<Option<T>> for OrEmpty<S> {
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
