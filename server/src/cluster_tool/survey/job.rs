//! An atomic slot migration, as CLUSTER GETSLOTMIGRATIONS lists it.

use slotwise_protocol::SlotSet;

use super::member::parse_range;
use crate::cluster_tool::network::Reply;

#[derive(Clone, Debug)]
pub struct Job {
    pub name: String,
    pub slots: SlotSet,
    pub target: String,
    pub state: String,
    pub message: String,
    /// In seconds since 1970.
    pub updated_at: i64,
}

impl Job {
    /// The jobs in which the node is the source, newest first.
    pub fn exports(reply: &Reply) -> Vec<Self> {
        let exports = reply.items().iter().filter(|job| job.field("operation").text() == "EXPORT");
        exports.map(Self::read).collect()
    }

    fn read(job: &Reply) -> Self {
        let text = |name| job.field(name).text().into_owned();
        let ranges = text("slot_ranges");
        let ranges = ranges.split_whitespace().filter_map(parse_range);
        Self {
            name: text("name"),
            slots: ranges.flat_map(|(first, last)| first.through(last)).collect(),
            target: text("target_node"),
            state: text("state"),
            message: text("message"),
            updated_at: job.field("last_update_time").integer(),
        }
    }

    pub fn is_running(&self) -> bool {
        !matches!(&*self.state, "success" | "failed" | "cancelled")
    }
}
