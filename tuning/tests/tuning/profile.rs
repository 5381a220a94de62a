use std::time::Duration;

use slotwise_tuning::Profile;
use slotwise_tuning::profile::{BUILT_IN, HostGoals, Isolated, NicNode, Rules, Siblings};

use crate::tree::{Tree, assert_has};

const VERSION_1: &str = include_str!("fixtures/version-1.toml");

fn parse(bytes: impl AsRef<[u8]>) -> Result<Profile, String> {
    Profile::parse("my.toml", bytes.as_ref()).map_err(|error| error.to_string())
}

#[test]
fn a_stored_version_1_profile_keeps_its_meaning() {
    let expected = Profile {
        name: "my.toml".into(),
        placement: Rules {
            pin: true,
            siblings: Siblings::Idle,
            service_cpus: 2,
            interrupt_cpus: 3,
            isolated: Isolated::Avoid,
            nic_node: NicNode::Only,
            nic: Some("eth0".into()),
        },
        spin: Duration::from_micros(1500),
        local_memory: true,
        host: HostGoals {
            governor: Some("schedutil".into()),
            huge_pages: true,
            huge_page_defrag: Some("defer+madvise"),
            steer_interrupts: true,
            somaxconn: Some(8192),
            memlock_kib: Some(32768),
            open_files: Some(100_000),
            user: Some("slotwise".into()),
        },
    };
    assert_eq!(parse(VERSION_1), Ok(expected));
}

#[test]
fn version_1_keeps_its_defaults() {
    let expected = Profile {
        name: "my.toml".into(),
        placement: Rules {
            pin: true,
            siblings: Siblings::Use,
            service_cpus: 1,
            interrupt_cpus: 0,
            isolated: Isolated::Ignore,
            nic_node: NicNode::Ignore,
            nic: None,
        },
        spin: Duration::ZERO,
        local_memory: false,
        host: HostGoals::default(),
    };
    assert_eq!(parse("version = 1"), Ok(expected));
}

#[test]
fn a_profile_reads_the_same_however_an_editor_saves_it() {
    let windows = format!("\u{FEFF}{}", VERSION_1.replace('\n', "\r\n"));
    for bytes in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# caf\xE9\n", VERSION_1.as_bytes()].concat(),
        windows.into_bytes(),
    ] {
        assert_eq!(parse(bytes).unwrap(), parse(VERSION_1).unwrap());
    }
}

#[test]
fn an_error_gives_the_file_the_line_and_the_remedy() {
    for (body, line, advice) in [
        ("[placement]\nsmt_sibling = 'use'", 3, "'smt_sibling': did you mean 'smt-siblings'?"),
        ("[placment]", 2, "did you mean 'placement'?"),
        ("[worker]\r\n\r\nspin = 5", 4, "did you mean 'spin-microseconds'?"),
        ("pin = true", 2, "'pin' belongs under [placement]"),
        ("[worker]\nzzz = 1", 3, "the keys here are spin-microseconds, local-memory"),
        ("[placement]\npin = 'yes'", 3, "'pin' must be true or false"),
        ("[placement]\nsmt-siblings = 'off'", 3, "must be one of \"use\", \"idle\""),
        ("[placement]\nservice-cpus = 3", 3, "a whole number from 0 to 2"),
        ("[worker]\nspin-microseconds = -1", 3, "a whole number from 0 to 1000000"),
        ("[host]\nuser = 'two words'", 3, "'user' must be a quoted name"),
        ("[placement]\npin = false\nnic-node = 'only'", 4, "'nic-node' needs 'pin = true'"),
        ("host = 1", 2, "'host' must be a section"),
        ("[host]\ngovernor = performance", 3, "not valid TOML"),
        ("[host]\nsomaxconn = 1\nsomaxconn = 2", 4, "duplicate key"),
    ] {
        let error = parse(format!("version = 1\n{body}")).unwrap_err();
        assert_has(&error, &[&format!("my.toml, line {line}: "), advice]);
    }
    assert_has(&parse("").unwrap_err(), &["line 1: a profile must begin with 'version = 1'"]);
    assert_has(&parse("new = 1\nversion = 2").unwrap_err(), &["line 2", "needs a newer Slotwise"]);
}

#[test]
fn a_profile_that_cannot_be_found_is_explained() {
    let error = |name| Profile::load(name).unwrap_err().to_string();
    assert_has(&error("latancy"), &["no tuning profile 'latancy' (did you mean 'latency'?)"]);
    assert_has(&error("gone.toml"), &["cannot read the tuning profile gone.toml: No such file"]);
}

#[test]
fn a_printed_built_in_profile_loads_as_a_file() {
    let tree = Tree::new(1, 1, 1);
    for (name, _) in BUILT_IN {
        tree.write("copy.toml", tree.tune(&format!("profile {name}"), 0));
        let copy = Profile::load(tree.path("copy.toml").to_str().unwrap()).unwrap();
        assert_eq!(Profile { name: name.into(), ..copy }, Profile::load(name).unwrap());
    }
}
