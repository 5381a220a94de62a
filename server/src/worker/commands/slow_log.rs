//! SLOWLOG.

use slotwise_commands::SlowLogCommand;
use slotwise_protocol::Reply;

use super::{Answer, Invocation, Served, fail};

const DEFAULT_COUNT: usize = 10;

pub fn serve(command: SlowLogCommand, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let entries = &mut call.node.slow_log.lock().entries;
    match command {
        SlowLogCommand::Len => reply.integer(entries.len()),
        SlowLogCommand::Reset => {
            entries.clear();
            reply.ok();
        }
        SlowLogCommand::Get => {
            let count = count(call)?.min(entries.len());
            reply.array(count);
            for (id, command) in entries.range(..count) {
                reply.array(6);
                reply.integer(*id);
                reply.integer(command.ended.as_secs());
                reply.integer(command.duration.as_micros());
                reply.bulks(command.args.view().iter_from(0));
                reply.bulk(&command.client_address);
                reply.bulk(&*command.client_name);
            }
        }
    }
    Ok(Answer::Written)
}

fn count(call: &Invocation<'_>) -> Result<usize, super::Halt> {
    match call.args.len() {
        2 => Ok(DEFAULT_COUNT),
        3 => match call.integer(2) {
            Ok(count @ -1..) => Ok(count.try_into().unwrap_or(usize::MAX)),
            _ => fail("count should be greater than or equal to -1"),
        },
        _ => Err(call.unknown_form().into()),
    }
}
