//! The keys of a profile, their ranges and their defaults.

use std::time::Duration;

use toml::de::DeTable;

use super::section::{Fault, Section};
use super::{HostGoals, Isolated, NicNode, Profile, Rules, Siblings, nearest};

const VERSION: usize = 1;
/// The keys of each section. The top of the file is the section without a name.
const KEYS: [(&str, &[&str]); 4] = [
    ("", &["version", "placement", "worker", "host"]),
    (
        "placement",
        &[
            "pin",
            "smt-siblings",
            "service-cpus",
            "interrupt-cpus",
            "isolated-cpus",
            "nic-node",
            "nic",
        ],
    ),
    ("worker", &["spin-microseconds", "local-memory"]),
    (
        "host",
        &[
            "governor",
            "huge-pages",
            "huge-page-defrag",
            "steer-interrupts",
            "somaxconn",
            "memlock-kib",
            "open-files",
            "user",
        ],
    ),
];
/// The default of `fs.nr_open`. A higher limit in `limits.d` can make logins fail.
const MAX_OPEN_FILES: usize = 1 << 20;

pub fn parse(name: &str, text: &str) -> Result<Profile, Fault> {
    let table = DeTable::parse(text).map_err(|error| Fault {
        offset: error.span().map_or(0, |span| span.start),
        problem: format!("not valid TOML: {}", error.message()),
    })?;
    let top = Section(Some(table.get_ref()));
    // The version comes first, since a newer one explains any key that is unknown here.
    let version = top.number("version", 1..=u16::MAX.into())?;
    if let Some(version) = version.filter(|&version| version > VERSION) {
        let problem = format!(
            "format version {version} needs a newer Slotwise: this one reads up to version {VERSION}"
        );
        return Err(top.fault("version", problem));
    }
    refuse_unknown_keys(&top)?;
    if version.is_none() {
        return Err(
            top.fault("version", format!("a profile must begin with 'version = {VERSION}'"))
        );
    }
    let worker = top.section("worker")?;
    let spin = worker.number("spin-microseconds", 0..=1_000_000)?.unwrap_or(0);
    Ok(Profile {
        name: name.to_owned(),
        placement: rules(&top.section("placement")?)?,
        spin: Duration::from_micros(spin as u64),
        local_memory: worker.flag("local-memory")?.unwrap_or(false),
        host: host_goals(&top.section("host")?)?,
    })
}

fn rules(section: &Section<'_>) -> Result<Rules, Fault> {
    let siblings = [("use", Siblings::Use), ("idle", Siblings::Idle)];
    let isolated =
        [("ignore", Isolated::Ignore), ("prefer", Isolated::Prefer), ("avoid", Isolated::Avoid)];
    let nic_node =
        [("ignore", NicNode::Ignore), ("prefer", NicNode::Prefer), ("only", NicNode::Only)];
    let rules = Rules {
        pin: section.flag("pin")?.unwrap_or(true),
        siblings: section.choice("smt-siblings", &siblings)?.unwrap_or(Siblings::Use),
        service_cpus: section.number("service-cpus", 0..=2)?.unwrap_or(1),
        interrupt_cpus: section.number("interrupt-cpus", 0..=1024)?.unwrap_or(0),
        isolated: section.choice("isolated-cpus", &isolated)?.unwrap_or(Isolated::Ignore),
        nic_node: section.choice("nic-node", &nic_node)?.unwrap_or(NicNode::Ignore),
        nic: section.name("nic")?,
    };
    let needs_pinning = [
        ("interrupt-cpus", rules.interrupt_cpus > 0),
        ("isolated-cpus", rules.isolated == Isolated::Prefer),
        ("nic-node", rules.nic_node != NicNode::Ignore),
    ];
    match needs_pinning.iter().find(|(_, needs)| *needs && !rules.pin) {
        Some((key, _)) => Err(section.fault(key, format!("this '{key}' needs 'pin = true'"))),
        None => Ok(rules),
    }
}

fn host_goals(section: &Section<'_>) -> Result<HostGoals, Fault> {
    let defrag = ["always", "defer", "defer+madvise", "madvise", "never"].map(|mode| (mode, mode));
    Ok(HostGoals {
        governor: section.name("governor")?,
        huge_pages: section.flag("huge-pages")?.unwrap_or(false),
        huge_page_defrag: section.choice("huge-page-defrag", &defrag)?,
        steer_interrupts: section.flag("steer-interrupts")?.unwrap_or(false),
        somaxconn: section.number("somaxconn", 1..=i32::MAX as usize)?,
        memlock_kib: section.number("memlock-kib", 1..=i32::MAX as usize)?,
        open_files: section.number("open-files", 1..=MAX_OPEN_FILES)?,
        user: section.name("user")?,
    })
}

fn refuse_unknown_keys(top: &Section<'_>) -> Result<(), Fault> {
    for (name, known) in KEYS {
        let section = if name.is_empty() { Section(top.0) } else { top.section(name)? };
        let unknown = section.keys().filter(|(key, _)| !known.contains(key));
        let Some((key, offset)) = unknown.min_by_key(|(_, offset)| *offset) else { continue };
        let every_key = || KEYS.iter().flat_map(|(_, keys)| keys.iter().copied());
        let meant = every_key().find(|misplaced| *misplaced == key);
        let meant = meant.or(nearest(key, known.iter().copied())).or(nearest(key, every_key()));
        let home = meant.and_then(|meant| KEYS.iter().find(|(_, keys)| keys.contains(&meant)));
        let advice = match meant.zip(home.map(|home| home.0)) {
            Some((meant, home)) if home == name => format!("did you mean '{meant}'?"),
            Some((meant, "")) => format!("'{meant}' belongs at the top of the file"),
            Some((meant, home)) => format!("'{meant}' belongs under [{home}]"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        let problem = format!("unknown key '{}': {advice}", key.escape_debug());
        return Err(Fault { offset, problem });
    }
    Ok(())
}
