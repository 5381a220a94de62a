//! Compares the host's settings with the profile's goals. It only reads.

use std::collections::BTreeSet;

use slotwise_tuning::{CpuList, Root};

use super::target::Target;
use crate::count;
use crate::plan::Plan;

const CPUFREQ: &str = "/sys/devices/system/cpu/cpufreq";
const HUGE_PAGES: &str = "/sys/kernel/mm/transparent_hugepage";
const LIMITS: &str = "/etc/security/limits.d";
/// What a thread's rings count against the limit on locked memory.
const LOCKED_KIB_PER_THREAD: usize = 110;

pub struct Finding {
    pub subject: &'static str,
    pub verdict: Verdict,
}

pub enum Verdict {
    Met(String),
    /// The profile has no goal for it, or the host does not show it.
    Skipped(String),
    /// `changes` are the part of the remedy that `apply` can carry out.
    Short {
        found: String,
        remedy: String,
        changes: Vec<Change>,
    },
}

pub struct Change {
    pub target: Target,
    pub value: String,
}

impl Change {
    fn kernel(path: String, value: impl ToString) -> Self {
        Self { target: Target::Kernel(path), value: value.to_string() }
    }
}

pub fn survey(root: &Root, plan: &Plan) -> Vec<Finding> {
    let goals = &plan.goals;
    let huge_pages = |file, wanted: &str, is_enough: &dyn Fn(&str) -> bool| {
        kernel_value(root, format!("{HUGE_PAGES}/{file}"), wanted, is_enough)
    };
    let somaxconn = |wanted: usize| {
        let is_enough = |found: &str| found.parse().is_ok_and(|found: usize| found >= wanted);
        kernel_value(root, "/proc/sys/net/core/somaxconn".into(), &wanted.to_string(), &is_enough)
    };
    let rings_kib = (plan.layout.workers.len() + 2) * LOCKED_KIB_PER_THREAD;
    let user = goals.user.as_deref().unwrap_or("*");
    let is_on = |mode: &str| matches!(mode, "madvise" | "always");
    let verdicts = [
        ("governor", goals.governor.as_ref().map(|name| governor(root, name, &plan.busy_cpus()))),
        ("huge pages", goals.huge_pages.then(|| huge_pages("enabled", "madvise", &is_on))),
        ("defrag", goals.huge_page_defrag.map(|mode| huge_pages("defrag", mode, &|m| m == mode))),
        ("IRQ affinity", goals.steer_interrupts.then(|| irq_affinity(root, plan))),
        ("irqbalance", goals.steer_interrupts.then(|| irqbalance(root, plan))),
        ("somaxconn", goals.somaxconn.map(somaxconn)),
        ("memlock", goals.memlock_kib.map(|kib| MEMLOCK.judge(root, kib.max(rings_kib), user))),
        ("open files", goals.open_files.map(|files| OPEN_FILES.judge(root, files, user))),
    ];
    let no_goal = || Verdict::Skipped("the profile leaves it alone".to_owned());
    verdicts
        .map(|(subject, verdict)| Finding { subject, verdict: verdict.unwrap_or_else(no_goal) })
        .into()
}

fn kernel_value(
    root: &Root,
    path: String,
    wanted: &str,
    is_enough: &dyn Fn(&str) -> bool,
) -> Verdict {
    let change = Change::kernel(path.clone(), wanted);
    match change.target.get(root) {
        Ok(Some(found)) if is_enough(&found) => Verdict::Met(found),
        Ok(Some(found)) => Verdict::Short {
            found: format!("{found}, wanted {wanted}"),
            remedy: format!("echo {wanted} > {path}"),
            changes: vec![change],
        },
        Ok(None) => Verdict::Skipped(format!("this host has no {path}")),
        Err(error) => Verdict::Skipped(format!("cannot read {path}: {error}")),
    }
}

fn governor(root: &Root, wanted: &str, busy: &CpuList) -> Verdict {
    let (mut governed, mut wrong) = (CpuList::default(), CpuList::default());
    let (mut others, mut changes, mut offered) = (BTreeSet::new(), Vec::new(), None);
    for policy in root.numbered(CPUFREQ, "policy") {
        let file = |name| format!("{CPUFREQ}/policy{policy}/{name}");
        let cpus = root.value(&file("affected_cpus")).unwrap_or(CpuList::from_iter([policy]));
        let cpus = cpus.filter(|cpu| busy.contains(cpu));
        let found = root.value::<String>(&file("scaling_governor"));
        let Some(found) = found.filter(|_| !cpus.is_empty()) else { continue };
        governed = governed.union(&cpus);
        if found == wanted {
            continue;
        }
        wrong = wrong.union(&cpus);
        others.insert(found);
        match root.value::<String>(&file("scaling_available_governors")) {
            Some(names) if !names.split(' ').any(|name| name == wanted) => offered = Some(names),
            _ => changes.push(Change::kernel(file("scaling_governor"), wanted)),
        }
    }
    if governed.is_empty() {
        return Verdict::Skipped("this host shows no frequency scaling".to_owned());
    }
    if wrong.is_empty() {
        return Verdict::Met(format!("{wanted} on {}", governed.in_words()));
    }
    let others = Vec::from_iter(others).join(" and ");
    let remedy = match offered {
        Some(names) => format!("load that governor's module, or name one of these: {names}"),
        None => format!("cpupower -c {wrong} frequency-set -g {wanted}"),
    };
    let found = format!("{others} on {}, wanted {wanted}", wrong.in_words());
    Verdict::Short { found, remedy, changes }
}

fn irq_affinity(root: &Root, plan: &Plan) -> Verdict {
    let (mut visible, mut changes) = (0, Vec::new());
    for (irq, cpu) in plan.steered() {
        let path = format!("/proc/irq/{irq}/smp_affinity_list");
        let Some(found) = root.value::<CpuList>(&path) else { continue };
        visible += 1;
        if !found.iter().eq([cpu]) {
            changes.push(Change::kernel(path, cpu));
        }
    }
    let interrupts = count(visible, "NIC interrupt");
    match changes.first() {
        None if visible == 0 => nothing_to_steer(),
        None => Verdict::Met(format!("{interrupts} as planned")),
        Some(first) => Verdict::Short {
            found: format!("{} of {interrupts} not as planned", changes.len()),
            remedy: format!(
                "set each as `slotwise-tune plan` shows, such as: echo {} > {}",
                first.value,
                first.target.path()
            ),
            changes,
        },
    }
}

fn irqbalance(root: &Root, plan: &Plan) -> Verdict {
    if plan.steered().next().is_none() {
        return nothing_to_steer();
    }
    let name = |pid| root.value::<String>(&format!("/proc/{pid}/comm"));
    let mut processes = root.numbered("/proc", "").into_iter();
    match processes.find(|&pid| name(pid).as_deref() == Some("irqbalance")) {
        None => Verdict::Met("not running".to_owned()),
        Some(pid) => Verdict::Short {
            found: format!("running as process {pid}, and it moves interrupts"),
            remedy: "systemctl disable --now irqbalance".to_owned(),
            changes: Vec::new(),
        },
    }
}

fn nothing_to_steer() -> Verdict {
    Verdict::Skipped("no NIC interrupt is visible, or no worker is pinned".to_owned())
}

/// A resource limit, as this process has it and a node started from the same shell would.
struct Limit {
    /// Its row in `/proc/self/limits`, and which of the row's values counts.
    row: &'static str,
    column: usize,
    /// Its type and name in `limits.conf`, and the size of the unit there.
    kind: &'static str,
    item: &'static str,
    scale: usize,
    unit: &'static str,
}

const MEMLOCK: Limit = Limit {
    row: "Max locked memory",
    column: 0,
    kind: "-",
    item: "memlock",
    scale: 1024,
    unit: " KiB",
};
/// Only the hard limit counts, since a node raises its own soft limit.
const OPEN_FILES: Limit =
    Limit { row: "Max open files", column: 1, kind: "hard", item: "nofile", scale: 1, unit: "" };

impl Limit {
    fn judge(&self, root: &Root, wanted: usize, user: &str) -> Verdict {
        let Self { row, column, kind, item, scale, unit } = *self;
        let table = root.read("/proc/self/limits").unwrap_or_default();
        let values = table.lines().find_map(|line| line.strip_prefix(row));
        let found = match values.and_then(|values| values.split_whitespace().nth(column)) {
            Some("unlimited") => return Verdict::Met("unlimited".to_owned()),
            found => found.and_then(|found| found.parse::<usize>().ok()).map(|found| found / scale),
        };
        let found = match found {
            None => return Verdict::Skipped("/proc/self/limits does not show it".to_owned()),
            Some(found) if found >= wanted => return Verdict::Met(format!("{found}{unit}")),
            Some(found) => format!("{found}{unit}, wanted {wanted}{unit}"),
        };
        let path = format!("{LIMITS}/90-slotwise-{item}.conf");
        let line = format!("{user} {kind} {item} {wanted}");
        let value = format!("{line}\n");
        let service = format!(
            "set Limit{}={} in the node's systemd unit",
            item.to_uppercase(),
            wanted * scale
        );
        let (remedy, changes) = if !root.exists(LIMITS) {
            (format!("{service}, or raise its container's {item} ulimit"), Vec::new())
        } else if root.read(&path).is_ok_and(|text| text == value) {
            (format!("log in again for {path} to count, or {service}"), Vec::new())
        } else {
            let remedy = format!("put '{line}' in {path} and log in again, or {service}");
            (remedy, vec![Change { target: Target::File(path), value }])
        };
        Verdict::Short { found, remedy, changes }
    }
}
