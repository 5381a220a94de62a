//! ACL.

use slotwise_commands::AclCommand;
use slotwise_protocol::Reply;

use super::{Invocation, Served};

pub fn serve(command: AclCommand, _: &mut Invocation<'_>, _: &mut Reply<'_>) -> Served {
    match command {}
}
