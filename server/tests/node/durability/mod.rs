//! The append-only file.

mod crashes;
mod damage;
mod full_disk;
mod interchange;
mod replicas;
mod rewrites;
mod waiting;

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use crate::support::{Process, Server, ServerBuilder, encode, eventually, field};

impl ServerBuilder {
    fn appending(self, appendfsync: &str) -> Self {
        self.set("appendonly", "yes").set("appendfsync", appendfsync)
    }
}

impl Server {
    fn aof_folder(&self) -> PathBuf {
        self.dir().join("appendonlydir")
    }

    /// `ending` is what follows `appendonly.aof.`.
    fn aof(&self, ending: &str) -> PathBuf {
        self.aof_folder().join(format!("appendonly.aof.{ending}"))
    }

    fn aof_files(&self) -> BTreeMap<String, Vec<u8>> {
        let entries = fs::read_dir(self.aof_folder()).unwrap().map(Result::unwrap);
        let read = |it: fs::DirEntry| (it.file_name().into_string().unwrap(), fs::read(it.path()));
        entries.map(read).map(|(name, bytes)| (name, bytes.unwrap())).collect()
    }

    fn put_aof_files(&self, files: BTreeMap<String, Vec<u8>>) {
        fs::create_dir_all(self.aof_folder()).unwrap();
        for (name, bytes) in files {
            fs::write(self.aof_folder().join(name), bytes).unwrap();
        }
    }

    #[track_caller]
    fn await_rewrite(&self) {
        eventually("no rewrite is left", || {
            let info = self.call("INFO persistence");
            let is_off = |name| field(info.text(), name) == Some("0");
            is_off("aof_rewrite_in_progress") && is_off("aof_rewrite_scheduled")
        });
    }

    #[track_caller]
    fn rewrite(&self) {
        assert_eq!(self.call("BGREWRITEAOF"), "Background append only file rewriting started");
        self.await_rewrite();
        assert_eq!(self.info("aof_last_bgrewrite_status"), "ok");
    }

    /// Returns why the server does not start.
    #[track_caller]
    fn refusal(&self) -> String {
        let mut process = Process::spawn(&mut self.command());
        assert_eq!(process.wait().code(), Some(1));
        process.stderr()
    }
}

/// Commands that are separated by commas, as a file has them.
fn resp(commands: &str) -> Vec<u8> {
    commands.split(", ").flat_map(|it| encode(&it.split(' ').collect::<Vec<_>>())).collect()
}
