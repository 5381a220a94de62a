//! Commands that tell how the node is doing.

use slotwise_commands::DiagnosticsCommand;
use slotwise_protocol::Reply;

use super::{Invocation, Served};

pub fn serve(command: DiagnosticsCommand, _: &mut Invocation<'_>, _: &mut Reply<'_>) -> Served {
    match command {}
}
