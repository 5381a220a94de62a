//! Writes the sysfs and procfs of an untuned host.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use slotwise_tuning::{CpuList, Root, Topology};
use tempfile::TempDir;

pub const SOMAXCONN: &str = "proc/sys/net/core/somaxconn";
pub const HUGE_PAGES: &str = "sys/kernel/mm/transparent_hugepage/enabled";

pub struct Tree(TempDir);

impl Tree {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Each socket is a NUMA node. As on x86, all first threads are numbered before the second ones.
    pub fn new(sockets: usize, cores_each: usize, threads: usize) -> Self {
        let (tree, cores) = (Self::empty(), sockets * cores_each);
        let all: CpuList = (0..cores * threads).collect();
        let socket_of = |cpu| cpu % cores / cores_each;
        let cpus = "sys/devices/system/cpu";
        for cpu in all.iter() {
            let siblings = all.filter(|other| other % cores == cpu % cores);
            tree.write(&format!("{cpus}/cpu{cpu}/topology/thread_siblings_list"), siblings);
            tree.write(&format!("{cpus}/cpu{cpu}/topology/physical_package_id"), socket_of(cpu));
            let policy = format!("{cpus}/cpufreq/policy{cpu}");
            tree.write(&format!("{policy}/affected_cpus"), cpu);
            tree.write(&format!("{policy}/scaling_governor"), "powersave");
            tree.write(&format!("{policy}/scaling_available_governors"), "performance powersave");
        }
        for node in 0..sockets {
            let members = all.filter(|cpu| socket_of(cpu) == node);
            tree.write(&format!("sys/devices/system/node/node{node}/cpulist"), members);
        }
        tree.write(&format!("{cpus}/online"), &all);
        tree.write(&format!("{cpus}/present"), &all);
        tree.write(&format!("{cpus}/isolated"), "");
        tree.set_mask(&all.to_string());
        tree.write("sys/class/net/lo/operstate", "unknown");
        tree.write(HUGE_PAGES, "always madvise [never]");
        tree.write("sys/kernel/mm/transparent_hugepage/defrag", "always defer [madvise] never");
        tree.write(SOMAXCONN, 128);
        tree.write("proc/sys/kernel/random/boot_id", "first-boot");
        tree.write(
            "proc/interrupts",
            "  CPU0\n  0:  9  IO-APIC  2-edge  timer\nNMI:  0  Non-maskable",
        );
        tree.write("etc/security/limits.d/other.conf", "* soft core 0");
        tree.set_limits("65536", "4096");
        tree
    }

    pub fn set_mask(&self, cpus: &str) {
        self.write("proc/self/status", format!("Name:\tsh\nCpus_allowed_list:\t{cpus}"));
    }

    pub fn set_limits(&self, locked_bytes: &str, files: &str) {
        let rows = format!(
            "Max open files  1024  {files}  files\nMax locked memory  {locked_bytes}  {locked_bytes}  bytes"
        );
        self.write("proc/self/limits", rows);
    }

    /// Its queues have the interrupts from 100 up, and its link has 99.
    pub fn with_nic(self, node: i32, queues: usize) -> Self {
        let queues_names = (0..queues).map(|queue| format!("eth0-TxRx-{queue}"));
        self.add_nic(
            "eth0",
            "0000:01:00.0",
            node,
            99,
            ["eth0".into()].into_iter().chain(queues_names),
        );
        (0..queues)
            .for_each(|n| self.write(&format!("sys/class/net/eth0/queues/rx-{n}/rps_cpus"), 0));
        self
    }

    /// `device` is a PCI address, or a path below one.
    pub fn add_nic(
        &self,
        name: &str,
        device: &str,
        node: i32,
        first_irq: usize,
        irq_names: impl IntoIterator<Item = String>,
    ) {
        let slot = format!("sys/devices/pci/{}", device.split('/').next().unwrap());
        self.write(&format!("{slot}/numa_node"), node);
        self.write(&format!("sys/devices/pci/{device}/net/{name}/operstate"), "up");
        self.link(&format!("sys/devices/pci/{device}/net/{name}/device"), "../..");
        self.link(
            &format!("sys/class/net/{name}"),
            format!("../../devices/pci/{device}/net/{name}"),
        );
        let (mut table, all) =
            (self.read("proc/interrupts"), self.read("sys/devices/system/cpu/online"));
        for (irq, irq_name) in (first_irq..).zip(irq_names) {
            self.write(&format!("{slot}/msi_irqs/{irq}"), "msix");
            self.write(&format!("proc/irq/{irq}/smp_affinity_list"), &all);
            table += &format!("\n{irq:>4}:  7  PCI-MSIX-0000:01:00.0  1-edge  {irq_name}");
        }
        self.write("proc/interrupts", table);
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: &str, line: impl Display) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), format!("{line}\n")).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap().trim().to_owned()
    }

    pub fn remove(&self, path: &str) {
        fs::remove_file(self.path(path)).or_else(|_| fs::remove_dir_all(self.path(path))).ok();
    }

    pub fn link(&self, path: &str, to: impl AsRef<Path>) {
        self.remove(path);
        symlink(to, self.path(path)).unwrap();
    }

    /// The text of every file, with a choice reduced to its selected word.
    pub fn snapshot(&self) -> BTreeMap<PathBuf, String> {
        let (mut files, mut directories) = (BTreeMap::new(), vec![self.path("")]);
        while let Some(directory) = directories.pop() {
            for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
                let kind = entry.file_type().unwrap();
                if kind.is_dir() {
                    directories.push(entry.path());
                } else if kind.is_file() {
                    let text = fs::read_to_string(entry.path()).unwrap();
                    let value = text.split(['[', ']']).nth(1).unwrap_or(text.trim());
                    files.insert(entry.path(), value.to_owned());
                }
            }
        }
        files
    }

    pub fn topology(&self) -> Topology {
        Topology::read(&Root::at(self.0.path()).unwrap())
    }

    /// The only way in which the tests run the binary, so it always has `--root`. Returns what it
    /// printed.
    #[track_caller]
    pub fn tune(&self, arguments: &str, status: i32) -> String {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise-tune"));
        command.current_dir(self.0.path()).arg("--root").arg(self.0.path());
        let output = command.args(arguments.split(' ')).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}:\n{text}");
        text
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no '{part}' in:\n{text}");
    }
}
