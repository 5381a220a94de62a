//! Settings and users that are accepted come back from the files that the node writes for them.
//! The input is read as a configuration file, as CONFIG SETs, as an ACL file and as ACL SETUSERs.
//!
//! Of all directives, only `include` and `dir` touch the file system as they load, and none resolves
//! a host. No text is loaded unless those two stay in the scratch folder.

#![no_main]

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use slotwise::config::{Config, ConfigError};
use slotwise_commands::acl::{ChannelDefault, Users};
use slotwise_fuzz::Bounded;
use slotwise_protocol::words;

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

static SCRATCH: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap().keep().canonicalize().unwrap();
    fs::write(folder.join("extra.conf"), "maxmemory 1gb\nsave 60 5\n").unwrap();
    folder
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check_users(input);
    if stays_in_scratch(input) {
        check_settings(input);
    }
});

fn line_ending(text: &[u8]) -> u8 {
    if text.contains(&b'\n') { b'\n' } else { b'\r' }
}

fn stays_in_scratch(text: &[u8]) -> bool {
    let ending = line_ending(text);
    text.split_inclusive(|&byte| byte == ending).filter_map(directive).all(|(name, values)| {
        let allowed: &[&[u8]] = match &name.to_ascii_lowercase()[..] {
            b"include" => &[b"extra.conf", b"e*.conf", b"missing.conf"],
            b"dir" => &[b".", SCRATCH.as_os_str().as_bytes()],
            _ => return true,
        };
        values.iter().all(|value| allowed.contains(&&value[..]))
    })
}

fn directive(line: &[u8]) -> Option<(Vec<u8>, Vec<Vec<u8>>)> {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
    let mut words = words::split(line).ok()?.into_iter();
    Some((words.next()?, words.collect()))
}

/// A first line makes the scratch folder the one in which relative paths start.
fn load(text: &[u8]) -> Result<Config, ConfigError> {
    let ending = char::from(line_ending(text));
    let first_line = format!("dir \"{}\"{ending}", SCRATCH.as_os_str().as_bytes().escape_ascii());
    let text = [first_line.as_bytes(), text].concat();
    assert!(stays_in_scratch(&text), "the node wrote a path that it was not given");
    let file = SCRATCH.join("node.conf");
    fs::write(&file, text).unwrap();
    Config::from_command_line([file])
}

fn check_settings(text: &[u8]) {
    static DEFAULT: LazyLock<Config> = LazyLock::new(|| load(b"").unwrap());
    match load(text) {
        Ok(config) => {
            assert_eq!(load(&config.for_detached_process().1).unwrap(), config);
            // A rewrite waits for the disk, so only some inputs get one.
            if text.len().is_multiple_of(8) {
                check_rewrite(&config);
            }
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
    }
    for (name, values) in text.split(|&byte| byte == b'\n').filter_map(directive).take(4) {
        if let Ok(changed) = DEFAULT.with([(&name, values.join(&b' '))], false) {
            let shown = changed.get([&name]);
            let again =
                DEFAULT.with(shown.clone(), false).expect("CONFIG SET takes what GET gives");
            assert_eq!(again.get([&name]), shown);
        }
    }
}

fn check_rewrite(config: &Config) {
    load(b"port 7000\nsave 1 2\ninclude extra.conf\n").unwrap();
    config.rewrite().unwrap();
    let text = fs::read(config.file.as_ref().unwrap()).unwrap();
    assert_eq!(load(&text).unwrap().get(["*"]), config.get(["*"]));
}

fn check_users(text: &[u8]) {
    match Users::new(None).with_file(text, ChannelDefault::None) {
        Ok(users) => check_users_file(&users),
        Err(bad) => assert!((1..=text.split(|&it| it == b'\n').count()).contains(&bad.line)),
    }
    let mut users = Users::new(None);
    let lines = text.split(|&byte| byte == b'\n').filter_map(directive);
    for (_, words) in lines.filter(|(name, _)| name == b"user") {
        let Some((name, rules)) = words.split_first() else { continue };
        let before = users.to_file();
        match users.set(name, rules.iter().map(Vec::as_slice), ChannelDefault::All) {
            Ok(()) => check_users_file(&users),
            Err(_) => assert_eq!(users.to_file(), before, "rules apply all or none"),
        }
    }
}

fn check_users_file(users: &Users) {
    let file = users.to_file();
    let shown = file.escape_ascii().to_string();
    for channels in [ChannelDefault::All, ChannelDefault::None] {
        let loaded = Users::new(None).with_file(&file, channels);
        let loaded = loaded.unwrap_or_else(|bad| panic!("{bad:?} in {shown}"));
        assert_eq!(loaded.to_file().escape_ascii().to_string(), shown);
    }
}
