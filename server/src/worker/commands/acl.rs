//! ACL.

use slotwise_commands::acl::Users;
use slotwise_commands::{AclCommand, Categories};
use slotwise_protocol::{Args, Reply};

use super::permissions::enforce;
use super::{Answer, Halt, Invocation, Served, fail, ok};
use crate::access::{FileError, channel_default};
use crate::node::random_bytes;
use crate::{clock, runtime};

const DEFAULT_PASSWORD_BITS: i64 = 256;
const MAX_PASSWORD_BITS: usize = 4096;
const DEFAULT_LOG_ENTRIES: i64 = 10;

const NO_FILE: &str = "This Redis instance is not configured to use an ACL file. Set aclfile, or \
    keep the users in the configuration file with CONFIG REWRITE.";

pub fn serve(command: AclCommand, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (users, args) = (&call.node.access.users, call.args);
    match command {
        AclCommand::Cat | AclCommand::GenPass | AclCommand::Log if args.len() > 3 => {
            return Err(call.unknown_form().into());
        }
        AclCommand::Cat => Categories::list(args.get(2), reply)?,
        AclCommand::GenPass => reply.bulk(generate_password(call)?),
        AclCommand::Log => return log(call, reply),
        AclCommand::WhoAmI => reply.bulk(call.session().login.name()),
        AclCommand::Users => reply.bulks(users.read().iter().map(|user| user.name())),
        AclCommand::List => reply.bulks(users.read().iter().map(|user| user.line())),
        AclCommand::GetUser => match users.read().get(args.at(2)) {
            Some(user) => user.describe(reply),
            None => reply.null(),
        },
        AclCommand::DryRun => return dry_run(call, &users.read(), reply),
        AclCommand::SetUser => {
            let channels = channel_default(&call.node.config());
            users.write().set(args.at(2), args.iter_from(3), channels)?;
            return confirm_when_enforced(call, |reply| reply.ok());
        }
        AclCommand::DelUser => {
            let deleted = users.write().delete(args.iter_from(2))?;
            return confirm_when_enforced(call, move |reply| reply.integer(deleted));
        }
        AclCommand::Load => return load(call),
        AclCommand::Save => return save(call),
    }
    Ok(Answer::Written)
}

fn confirm_when_enforced(
    call: &mut Invocation<'_>,
    write: impl FnOnce(&mut Reply<'_>) + Send + 'static,
) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    // The rest of a transaction runs before this worker reads its mail.
    call.worker.review_logins(ticket);
    enforce(node, ticket, move || ticket.answer(node, write));
    Ok(Answer::Pending)
}

fn generate_password(call: &Invocation<'_>) -> Result<String, Halt> {
    let bits = if call.args.len() == 3 { call.integer(2)? } else { DEFAULT_PASSWORD_BITS };
    let Ok(bits @ 1..=MAX_PASSWORD_BITS) = usize::try_from(bits) else {
        return fail(format!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive \
             number up to {MAX_PASSWORD_BITS}"
        ));
    };
    // The kernel fills a request as small as this whole, even when a signal comes.
    let bytes = std::iter::repeat_with(random_bytes::<32>).flatten();
    Ok(bytes.take(bits.div_ceil(4)).map(|byte| format!("{:x}", byte % 16)).collect())
}

fn log(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let log = &call.node.access.log;
    let count = match call.args.len() {
        2 => DEFAULT_LOG_ENTRIES,
        _ if call.keyword(2) == "reset" => {
            log.lock().clear();
            return ok(reply);
        }
        _ => call.integer(2)?,
    };
    log.lock().describe(count.try_into().unwrap_or(0), clock::now(), reply);
    Ok(Answer::Written)
}

fn dry_run(call: &Invocation<'_>, users: &Users, reply: &mut Reply<'_>) -> Served {
    let Some(user) = users.get(call.args.at(2)) else {
        return fail(format!("User '{}' not found", call.text(2)));
    };
    let (bytes, spans) = call.args.parts();
    let request = Args::new(bytes, &spans[3..]);
    let Ok(spec) = call.node.access.vocabulary.identify(request) else {
        return fail(format!("Command '{}' not found", call.text(3)));
    };
    spec.check_arity(request)?;
    match user.check(spec, request) {
        Ok(()) => reply.ok(),
        Err(denial) => reply.bulk(denial.explain(user)),
    }
    Ok(Answer::Written)
}

fn load(call: &Invocation<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let Some(file) = &node.access.file else { return fail(NO_FILE) };
    let work = move || file.load(&node.access.users, &node.config());
    use_disk(call, work, move |loaded| match loaded {
        Ok(()) => enforce(node, ticket, move || ticket.answer(node, |reply| reply.ok())),
        Err(error) => ticket.answer(node, |reply| {
            reply.error(format_args!(
                "ERR {error}. WARNING: ACL errors detected, no change to the previously active ACL \
                 rules was performed"
            ));
        }),
    })
}

fn save(call: &Invocation<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let Some(file) = &node.access.file else { return fail(NO_FILE) };
    let work = move || file.save(&node.access.users);
    use_disk(call, work, move |saved| {
        ticket.answer(node, |reply| match saved {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(format_args!("ERR {error}")),
        });
    })
}

fn use_disk(
    call: &Invocation<'_>,
    work: impl FnOnce() -> Result<(), FileError> + Send + 'static,
    then: impl FnOnce(Result<(), FileError>) + Send + 'static,
) -> Served {
    call.ask_journal(|_, _| {
        runtime::spawn(async { then(runtime::in_background(work).await) }).detach();
    })
}
