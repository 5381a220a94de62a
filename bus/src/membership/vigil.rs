//! A replica's watch over its master.
//!
//! The node timeout runs from a ping, and a voter may go half a timeout without sending one. So a
//! replica pings its master often, and has the voters do so too when an answer is late.

use std::time::Duration;

use crate::Bus;
use crate::topology::Node;

const PING_PERIOD: Duration = Duration::from_secs(1);
const LATE: Duration = Duration::from_millis(300);

impl Bus {
    pub(crate) fn keep_vigil(&mut self) {
        let Some(master) = self.topology.my_master().filter(|it| self.fails_fast(it)) else {
            return;
        };
        let (id, waiting_since) = (master.id, master.pings.waiting_since);
        if self.now.since(master.heard_at) > PING_PERIOD && waiting_since.is_none() {
            self.ping(id);
        } else if self.is_late(master) && self.doubt_shared != waiting_since {
            self.doubt_shared = waiting_since;
            self.tell_voters_of(id);
        }
    }

    fn is_late(&self, master: &Node) -> bool {
        master.is_reachable() && self.silence(master) > LATE
    }
}
