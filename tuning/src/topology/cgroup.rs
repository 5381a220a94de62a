//! What the process's control groups allow, in both cgroup versions.

use std::num::NonZeroUsize;
use std::path::Path;

use crate::{CpuList, Root};

/// The whole CPUs that the tightest quota pays for, and at least one.
pub fn quota(root: &Root) -> Option<NonZeroUsize> {
    let of_group = |group: &String| {
        let (time, period): (usize, usize) = match root.read(&format!("{group}/cpu.max")) {
            Ok(text) => {
                let (time, period) = text.trim().split_once(' ')?;
                (time.parse().ok()?, period.parse().ok()?)
            }
            Err(_) => (
                root.value(&format!("{group}/cpu.cfs_quota_us"))?,
                root.value(&format!("{group}/cpu.cfs_period_us"))?,
            ),
        };
        NonZeroUsize::new(time.checked_div(period)?.max(1))
    };
    groups(root, "cpu").iter().filter_map(of_group).min()
}

pub fn cpuset(root: &Root) -> Option<CpuList> {
    groups(root, "cpuset").iter().find_map(|group| {
        let read = |file| root.value::<CpuList>(&format!("{group}/{file}"));
        read("cpuset.cpus.effective").or_else(|| read("cpuset.effective_cpus"))
    })
}

/// The directories of the process's group and of those above it, innermost first. A container
/// often has only the outermost, which is then its own.
fn groups(root: &Root, controller: &str) -> Vec<String> {
    let memberships = root.read("/proc/self/cgroup").unwrap_or_else(|_| "0::/".to_owned());
    let mut groups = Vec::new();
    for line in memberships.lines() {
        let mut fields = line.splitn(3, ':').skip(1);
        let (Some(controllers), Some(path)) = (fields.next(), fields.next()) else { continue };
        let mount = match controllers {
            "" => "/sys/fs/cgroup".to_owned(),
            _ if controllers.split(',').any(|name| name == controller) => {
                format!("/sys/fs/cgroup/{controller}")
            }
            _ => continue,
        };
        groups.extend(Path::new(path).ancestors().map(|path| format!("{mount}{}", path.display())));
    }
    groups
}
