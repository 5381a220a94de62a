//! The functions and constants of the `redis` table.

use slotwise_protocol::{Protocol, REDIS_VERSION, double};

use super::failure::{push_error, raise};
use super::from_resp::push_reply;
use super::register::register_function;
use crate::lua::{Frame, Native, Purpose, Raise, Return, Returned, Slot, Value};
use crate::program::Sha;
use crate::session::{Answer, Question, Replication};

/// What a command is taken to cost in Lua instructions, so that a loop of calls pauses often too.
const CALL_COST: usize = 100;
const REPL_AOF: i32 = 1;
const REPL_REPLICA: i32 = 2;
const REPL_ALL: i32 = REPL_AOF | REPL_REPLICA;
const NOT_ONE_STRING: &[u8] = b"ERR wrong number or type of arguments";

const RUNNING: &[(&str, Native)] = &[
    ("acl_check_cmd", acl_check_cmd),
    ("call", |frame| call(frame, Err(Raise::Top))),
    ("error_reply", error_reply),
    ("log", log),
    ("pcall", |frame| call(frame, Ok(Return::Values(1)))),
    ("set_repl", set_repl),
    ("setresp", set_resp),
    ("sha1hex", sha1_hex),
    ("status_reply", status_reply),
];
/// The first two do what they do in Redis when no debugger is attached.
const SCRIPTS_ONLY: &[(&str, Native)] = &[
    ("breakpoint", |frame| frame.give(false)),
    ("debug", |_| Ok(Return::Values(0))),
    ("replicate_commands", |frame| frame.give(true)),
];
const LOADING: &[(&str, Native)] = &[("log", log), ("register_function", register_function)];

pub fn push_redis(frame: &mut Frame<'_>, purpose: Purpose) -> Result<Slot, Raise> {
    let extra = if purpose == Purpose::Scripts { SCRIPTS_ONLY } else { &[] };
    let table = push_with_constants(frame, &[RUNNING, extra].concat())?;
    let targets = [
        ("REPL_NONE", 0),
        ("REPL_AOF", REPL_AOF),
        ("REPL_SLAVE", REPL_REPLICA),
        ("REPL_REPLICA", REPL_REPLICA),
        ("REPL_ALL", REPL_ALL),
    ];
    targets.into_iter().try_for_each(|(name, bits)| frame.set(table, name, f64::from(bits)))?;
    Ok(table)
}

/// The table that a library's top level sees.
pub fn push_loading_redis(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    push_with_constants(frame, LOADING)
}

fn push_with_constants(frame: &mut Frame<'_>, natives: &[(&str, Native)]) -> Result<Slot, Raise> {
    let table = frame.push_natives(natives, Value::Nil)?;
    for (level, name) in (0..).zip(["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"]) {
        frame.set(table, name, f64::from(level))?;
    }
    let parts = REDIS_VERSION.split('.').map(|part| part.parse::<f64>().expect("it is a number"));
    frame.set(table, "REDIS_VERSION_NUM", parts.fold(0.0, |sum, part| sum * 256.0 + part))?;
    frame.set(table, "REDIS_VERSION", REDIS_VERSION)?;
    Ok(table)
}

/// `on_error` is how the call ends once an error's table is on top of the stack.
fn call(frame: &mut Frame<'_>, on_error: Returned) -> Returned {
    frame.spend(CALL_COST)?;
    if !gather_command(frame)? {
        return on_error;
    }
    let session = frame.session();
    frame.ask(Question::Call(session.protocol.get(), session.replication.get()))?;
    let exchange = session.exchange();
    push_reply(frame, &mut &exchange.reply[..])?;
    // A pause that this makes due is taken at the next chance.
    session.spend(exchange.reply.len() / 8);
    if exchange.reply.starts_with(b"-") { on_error } else { Ok(Return::Values(1)) }
}

/// Copies the arguments to the exchange. If they are no command, pushes an error and says so.
fn gather_command(frame: &mut Frame<'_>) -> Result<bool, Raise> {
    let mut complaint = "ERR Please specify at least one argument for this redis lib call";
    let command = &mut frame.session().exchange().command;
    command.clear();
    for position in 1..=frame.arg_count() {
        match frame.arg(position) {
            Value::Text(text) => {
                frame.afford(command.byte_count())?;
                command.push(text);
            }
            Value::Number(number) => command.push(&double::shortest(number)),
            _ => {
                complaint = "ERR Lua redis lib command arguments must be strings or integers";
                command.clear();
                break;
            }
        }
    }
    if command.view().is_empty() {
        push_error(frame, complaint.as_bytes())?;
    }
    Ok(!command.view().is_empty())
}

fn acl_check_cmd(frame: &mut Frame<'_>) -> Returned {
    if !gather_command(frame)? {
        return Err(Raise::Top);
    }
    match frame.ask(Question::Acl)? {
        Answer::Permitted(Some(verdict)) => frame.give(verdict),
        _ => Err(raise(frame, "ERR Invalid command passed to redis.acl_check_cmd()")),
    }
}

fn only_string<'f>(frame: &Frame<'f>) -> Option<&'f [u8]> {
    match frame.arg(1) {
        Value::Text(text) if frame.arg_count() == 1 => Some(text),
        _ => None,
    }
}

fn error_reply(frame: &mut Frame<'_>) -> Returned {
    let message = only_string(frame).unwrap_or(NOT_ONE_STRING);
    push_error(frame, message.strip_prefix(b"-").unwrap_or(message))?;
    Ok(Return::Values(1))
}

fn status_reply(frame: &mut Frame<'_>) -> Returned {
    if let Some(status) = only_string(frame) {
        let table = frame.push_table(0, 1)?;
        frame.set(table, "ok", status)?;
    } else {
        push_error(frame, NOT_ONE_STRING)?;
    }
    Ok(Return::Values(1))
}

fn sha1_hex(frame: &mut Frame<'_>) -> Returned {
    if frame.arg_count() != 1 {
        return Err(raise(frame, "ERR wrong number of arguments"));
    }
    let text = frame.text_arg(1).unwrap_or_default();
    frame.spend(text.len())?;
    frame.give(&Sha::of(&text).0[..])
}

/// The one argument of `redis.<name>`. What is no number counts as zero.
fn setting(frame: &mut Frame<'_>, name: &str) -> Result<i32, Raise> {
    if frame.arg_count() != 1 {
        return Err(raise(frame, &format!("ERR redis.{name}() requires one argument.")));
    }
    Ok(frame.as_number(1).unwrap_or(0.0) as i32)
}

fn set_resp(frame: &mut Frame<'_>) -> Returned {
    let protocol = match setting(frame, "setresp")? {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err(raise(frame, "ERR RESP version must be 2 or 3.")),
    };
    frame.session().protocol.set(protocol);
    Ok(Return::Values(0))
}

fn set_repl(frame: &mut Frame<'_>) -> Returned {
    let bits = setting(frame, "set_repl")?;
    if bits & !REPL_ALL != 0 {
        let complaint =
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
        return Err(raise(frame, complaint));
    }
    let targets = Replication { aof: bits & REPL_AOF != 0, replicas: bits & REPL_REPLICA != 0 };
    frame.session().replication.set(targets);
    Ok(Return::Values(0))
}

fn log(frame: &mut Frame<'_>) -> Returned {
    if frame.arg_count() < 2 {
        return Err(raise(frame, "ERR redis.log() requires two arguments or more."));
    }
    let Some(level) = frame.as_number(1) else {
        return Err(raise(frame, "ERR First argument must be a number (log level)."));
    };
    let words: Vec<_> = (2..=frame.arg_count()).filter_map(|at| frame.text_arg(at).ok()).collect();
    let bytes = words.iter().map(|word| word.len()).sum();
    frame.afford(bytes)?;
    frame.spend(CALL_COST + bytes)?;
    let line = || crate::error::lossy(&words.join(&b' '));
    match level as i32 {
        0 => tracing::trace!("{}", line()),
        1 => tracing::debug!("{}", line()),
        2 => tracing::info!("{}", line()),
        3 => tracing::warn!("{}", line()),
        _ => return Err(raise(frame, "ERR Invalid debug level.")),
    }
    Ok(Return::Values(0))
}
