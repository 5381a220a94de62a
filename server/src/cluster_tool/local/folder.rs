//! The folder of a local cluster: one inside it for each node, and a record of the layout.

use std::fs;
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};

use clap::Parser;
use tempfile::TempDir;

use super::layout::Layout;
use super::{Error, Options};
use crate::cluster_tool::Command;
use crate::files::Replacement;

/// Holds the options that made the cluster. It exists only once the cluster has formed.
const RECORD: &str = "cluster-local.options";
pub const NODE_CONFIG: &str = "redis.conf";
pub const NODE_LOG: &str = "node.log";

pub struct Folder {
    pub path: PathBuf,
    pub layout: Layout,
    temporary: Option<TempDir>,
    /// The folders made for a cluster that has yet to form, and could not be resumed.
    unformed: Vec<PathBuf>,
}

impl Folder {
    pub fn open(options: &Options) -> Result<Self, Error> {
        let (path, temporary) = match &options.dir {
            Some(dir) => (path::absolute(dir).map_err(unusable(dir))?, None),
            None => {
                let temporary = TempDir::with_prefix("slotwise-")
                    .map_err(|error| Error::System("make a temporary folder", error))?;
                (temporary.path().into(), Some(temporary))
            }
        };
        if let Some(layout) = recorded_layout(&path.join(RECORD))? {
            if layout.overridden_by(options) != layout {
                return Err(Error::OtherLayout(path, layout));
            }
            return Ok(Self { path, layout, temporary, unformed: Vec::new() });
        }

        let layout = Layout::choose(options)?;
        fs::create_dir_all(&path).map_err(unusable(&path))?;
        let mut folder = Self { path, layout, temporary, unformed: Vec::new() };
        for port in layout.ports() {
            let node = folder.of_node(port);
            // Fails on a folder that is already there, so only our own are ever removed.
            fs::create_dir(&node).map_err(unusable(&node))?;
            folder.unformed.push(node.clone());
            fs::write(node.join(NODE_CONFIG), folder.node_config(port)).map_err(unusable(&node))?;
        }
        Ok(folder)
    }

    pub fn of_node(&self, port: u16) -> PathBuf {
        self.path.join(format!("node-{port}"))
    }

    pub fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    pub fn is_formed(&self) -> bool {
        self.unformed.is_empty()
    }

    pub fn record_as_formed(&mut self) -> Result<(), Error> {
        let path = self.path.join(RECORD);
        let write = || {
            let mut record = Replacement::create(&path)?;
            writeln!(record, "{}", self.layout)?;
            record.commit()
        };
        write().map_err(unusable(&path))?;
        self.unformed.clear();
        Ok(())
    }

    /// Short timeouts, so that replicas attach at once and a failover is quick to watch.
    fn node_config(&self, port: u16) -> String {
        let snapshots = if self.is_temporary() { "save \"\"\n" } else { "" };
        format!(
            "port {port}\nbind 127.0.0.1\ncluster-enabled yes\ncluster-node-timeout 5000\n\
             repl-diskless-sync-delay 0\n{snapshots}"
        )
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        for node in &self.unformed {
            let _ = fs::remove_dir_all(node);
        }
    }
}

fn recorded_layout(record: &Path) -> Result<Option<Layout>, Error> {
    let text = match fs::read_to_string(record) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text.map_err(unusable(record))?,
    };
    match Command::try_parse_from(["local"].into_iter().chain(text.split_whitespace())) {
        Ok(Command::Local(
            options @ Options { masters: Some(_), replicas: Some(_), port: Some(1..), .. },
        )) => Layout::choose(&options).map(Some),
        _ => Err(Error::DamagedRecord(record.into())),
    }
}

fn unusable(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Folder(path.into(), cause)
}
