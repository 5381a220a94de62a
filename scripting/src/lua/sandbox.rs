//! Builds a Lua state that scripts can neither change nor escape.
//!
//! `sandbox.lua` puts stand-ins before the shared tables. The guards here wrap those of Lua's own
//! functions that would bypass a stand-in, load bytecode, overflow the stack or evade the hook.

use super::vm::{ALL_RESULTS, HOOK_PERIOD};
use super::{Fault, Frame, MAX_MEMORY_BYTES, Native, REGISTRY, Raise, Return, Returned};
use super::{Slot, Value, Vm};
use crate::session::Session;
use crate::{api, libs};

const READ_ONLY: &str = "Attempt to modify a readonly table";
/// The most values that a Lua function can be given or return.
const MAX_VALUES: i64 = 8000;
/// Lua's matcher recurses once for each repetition or capture in a pattern.
const MAX_PATTERN_DEPTH: usize = 8000;
/// How many bytes a string function is taken to get through in the time of one instruction.
const BYTES_PER_INSTRUCTION: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Scripts,
    Functions,
}

/// The values that a state keeps in its registry, under negative keys. Compiled code has the
/// positive ones.
#[derive(Clone, Copy)]
pub enum Kept {
    /// The real table behind `_G`.
    Globals = 1,
    /// What stands behind `_G` while a library's top level runs.
    LoadingGlobals,
    EnvironmentMetatable,
    ErrorHandler,
    StockNext,
    GuardedNext,
    /// The functions that the loading library has registered.
    Callbacks,
}

impl From<Kept> for Value<'_> {
    fn from(kept: Kept) -> Self {
        Self::Number(-f64::from(kept as u8))
    }
}

const BASE_GUARDS: &[(&str, Native)] = &[
    ("collectgarbage", collect_garbage),
    ("load", load),
    ("loadstring", load_string),
    ("next", |frame| read_through(frame, 2)),
    ("pairs", pairs),
    ("pcall", pcall),
    ("rawget", |frame| read_through(frame, 1)),
    ("rawset", write),
    ("setfenv", set_environment),
    ("setmetatable", write),
    ("unpack", unpack),
    ("xpcall", xpcall),
];
const LIBRARY_GUARDS: &[(&str, &[(&str, Native)])] = &[
    ("coroutine", &[("create", new_coroutine), ("wrap", new_coroutine)]),
    ("math", api::RANDOM),
    ("table", &[("insert", insert), ("remove", write), ("sort", write)]),
    (
        "string",
        &[
            ("find", find),
            ("gfind", search),
            ("gmatch", search),
            ("gsub", search),
            ("match", search),
            ("rep", repeat),
        ],
    ),
];

pub fn new(purpose: Purpose) -> Vm {
    let mut vm = Vm::new();
    let built =
        vm.enter(&Session::unattended(None), MAX_MEMORY_BYTES, |frame| build(frame, purpose));
    built.expect("a new state is far below the memory limit");
    vm.collect_garbage();
    vm
}

/// Chooses which globals scripts see.
pub fn expose(frame: &mut Frame<'_>, globals: Kept) {
    let metatable = frame.kept(Kept::EnvironmentMetatable);
    frame.push_small("__index".into());
    frame.kept(globals);
    frame.store(metatable);
    frame.truncate(metatable - 1);
}

fn build(frame: &mut Frame<'_>, purpose: Purpose) -> Result<(), Raise> {
    let loaded = frame.lookup(REGISTRY, "_LOADED")?;
    let globals = frame.lookup(loaded, "_G")?;
    let hooks = [("refuse_read", refuse_read as Native), ("refuse_write", refuse_write)];
    let hooks = frame.push_natives(&hooks, Value::Nil)?;
    for name in ["getmetatable", "setmetatable", "setfenv"] {
        frame.push(name)?;
        frame.lookup(globals, name)?;
        frame.store(hooks);
    }

    frame.push(Kept::StockNext)?;
    frame.lookup(globals, "next")?;
    frame.store(REGISTRY);
    guard(frame, globals, BASE_GUARDS)?;
    for &(name, guards) in LIBRARY_GUARDS {
        let library = frame.lookup(globals, name)?;
        guard(frame, library, guards)?;
        frame.truncate(hooks);
    }
    frame.push(Kept::GuardedNext)?;
    frame.lookup(globals, "next")?;
    frame.store(REGISTRY);
    frame.push(Kept::ErrorHandler)?;
    frame.push(Value::Nil)?;
    frame.bind(note_location);
    frame.store(REGISTRY);

    let redis = api::push_redis(frame, purpose)?;
    frame.set(globals, "redis", Value::Table(redis))?;
    for (name, open) in libs::ALL {
        frame.truncate(hooks);
        let library = open(frame)?;
        frame.set(globals, name, Value::Table(library))?;
    }

    frame.compile(include_bytes!("sandbox.lua"), b"@sandbox").expect("the sandbox compiles");
    let seal = frame.top();
    frame.copy(REGISTRY);
    frame.copy(hooks);
    api::push_loading_redis(frame)?;
    frame.call(seal, 3, None).expect("the sandbox seals the state");
    let results = [Kept::Globals, Kept::LoadingGlobals, Kept::EnvironmentMetatable];
    (seal..).zip(results).try_for_each(|(slot, kept)| frame.set(REGISTRY, kept, Value::Table(slot)))
}

/// Replaces each function with its guard, to which it is bound.
fn guard(frame: &mut Frame<'_>, library: Slot, guards: &[(&str, Native)]) -> Result<(), Raise> {
    for &(name, native) in guards {
        frame.push(name)?;
        frame.lookup(library, name)?;
        frame.bind(native);
        frame.store(library);
    }
    Ok(())
}

fn note_location(frame: &mut Frame<'_>) -> Returned {
    frame.session().failed_at.set(frame.location(1));
    Ok(Return::Values(frame.arg_count()))
}

fn refuse_read(frame: &mut Frame<'_>) -> Returned {
    let Some(name) = frame.as_text(2) else {
        let complaint = "Second argument to luaProtectedTableError must be a string or number";
        return Err(Raise::message(complaint));
    };
    let preamble = b"Script attempted to access nonexistent global variable '";
    Err(Raise::message([preamble, super::until_nul(&name), b"'"].concat()))
}

fn refuse_write(_: &mut Frame<'_>) -> Returned {
    Err(Raise::message(READ_ONLY))
}

/// If the first argument is a stand-in, pushes the table behind it.
fn push_real_table(frame: &mut Frame<'_>) -> Option<Slot> {
    let Value::Table(table) = frame.arg(1) else { return None };
    let real = frame.copy(table);
    frame.fetch(REGISTRY);
    matches!(frame.get(real), Value::Table(_)).then_some(real)
}

fn write(frame: &mut Frame<'_>) -> Returned {
    match push_real_table(frame) {
        Some(_) => Err(frame.raise(READ_ONLY)),
        None => Ok(Return::Stock),
    }
}

fn read_through(frame: &mut Frame<'_>, results: Slot) -> Returned {
    let Some(real) = push_real_table(frame) else { return Ok(Return::Stock) };
    let stock = frame.push_bound();
    frame.copy(real);
    frame.push(frame.arg(2))?;
    frame.call(stock, results, None).or(Err(Raise::Top))?;
    Ok(Return::Values(results))
}

/// An ordinary table is traversed by Lua's own `next`, which is quicker than the guard.
fn pairs(frame: &mut Frame<'_>) -> Returned {
    let Value::Table(table) = frame.arg(1) else { return Err(frame.wrong_type(1, "table")) };
    let next = if push_real_table(frame).is_some() { Kept::GuardedNext } else { Kept::StockNext };
    frame.kept(next);
    frame.copy(table);
    frame.push(Value::Nil)?;
    Ok(Return::Values(3))
}

/// Later scripts would inherit the environment of level 0, or that of a shared function.
fn set_environment(frame: &mut Frame<'_>) -> Returned {
    let is_shared = match frame.arg(1) {
        Value::Function(function) => {
            let mark = frame.copy(function);
            frame.fetch(REGISTRY);
            frame.get(mark) != Value::Nil
        }
        _ => frame.as_number(1).is_some_and(|level| level.trunc() == 0.0),
    };
    frame.truncate(frame.arg_count());
    if is_shared { Err(frame.raise(READ_ONLY)) } else { Ok(Return::Stock) }
}

/// Redis's gives the text of an error reply in place of its table.
fn pcall(frame: &mut Frame<'_>) -> Returned {
    if frame.arg_count() == 0 {
        return Ok(Return::Stock);
    }
    Ok(Return::Attempt(|frame| {
        let text = match frame.arg(2) {
            Value::Table(error) => Some(frame.lookup(error, "err")?),
            _ => None,
        };
        frame.push(false)?;
        frame.copy(text.filter(|&text| frame.as_text(text).is_some()).unwrap_or(2));
        Ok(Return::Values(2))
    }))
}

/// Lua's own pushes its verdict above the results, where it has reserved no room.
fn xpcall(frame: &mut Frame<'_>) -> Returned {
    if frame.arg_count() < 2 {
        return Ok(Return::Stock);
    }
    let verdict = frame.push(true)?;
    let function = frame.copy(1);
    if frame.call(function, ALL_RESULTS, Some(2)).is_ok() {
        return Ok(Return::Values(frame.top() - verdict + 1));
    }
    frame.push(false)?;
    frame.copy(function);
    Ok(Return::Values(2))
}

/// Lua's own count of the values can overflow.
fn unpack(frame: &mut Frame<'_>) -> Returned {
    if !matches!(frame.arg(1), Value::Table(_)) {
        return Ok(Return::Stock);
    }
    let bound = |position| Ok(frame.optional_integer_arg(position)?.map(|at| i64::from(at as i32)));
    let (first, last) = (bound(2)?.unwrap_or(1), bound(3)?);
    if last.unwrap_or(frame.table_len(1) as i64) - first >= MAX_VALUES {
        return Err(Raise::message("too many results to unpack"));
    }
    Ok(Return::Stock)
}

/// Lua moves every index from the position up, even those far below the first element.
fn insert(frame: &mut Frame<'_>) -> Returned {
    let position = frame.as_number(2).filter(|_| frame.arg_count() == 3);
    if position.is_some_and(|at| i64::from(super::to_integer(at) as i32) < -MAX_VALUES) {
        return Err(Raise::argument(2, "position out of bounds"));
    }
    write(frame)
}

/// A new coroutine starts a new count, so it pays in advance for what the hook will not see.
fn new_coroutine(frame: &mut Frame<'_>) -> Returned {
    frame.spend(HOOK_PERIOD as usize)?;
    Ok(Return::Stock)
}

/// A stopped collector would stay so for later scripts, and no script can tell that it runs on.
fn collect_garbage(frame: &mut Frame<'_>) -> Returned {
    if frame.arg(1) == "stop".into() {
        return frame.give(Value::Number(0.0));
    }
    if frame.arg(1) != "count".into() {
        frame.spend(usize::MAX)?;
    }
    Ok(Return::Stock)
}

fn find(frame: &mut Frame<'_>) -> Returned {
    let is_plain = !matches!(frame.arg(4), Value::Nil | Value::Bool(false));
    if is_plain { scan(frame) } else { search(frame) }
}

fn search(frame: &mut Frame<'_>) -> Returned {
    if let Value::Text(pattern) = frame.arg(2)
        && pattern.len() > MAX_PATTERN_DEPTH
        && pattern.iter().filter(|byte| b"?*+-()".contains(byte)).count() > MAX_PATTERN_DEPTH
    {
        return Err(Raise::message("pattern too complex"));
    }
    scan(frame)
}

fn scan(frame: &mut Frame<'_>) -> Returned {
    if let Value::Text(subject) = frame.arg(1) {
        frame.spend(subject.len() / BYTES_PER_INSTRUCTION)?;
    }
    Ok(Return::Stock)
}

/// Lua's own goes byte by byte, and through every repetition of an empty string.
fn repeat(frame: &mut Frame<'_>) -> Returned {
    let text = frame.text_arg(1)?;
    let count = usize::try_from(frame.integer_arg(2)? as i32).unwrap_or(0);
    let bytes = text.len().saturating_mul(count);
    frame.afford(bytes)?;
    frame.spend(bytes / BYTES_PER_INSTRUCTION)?;
    frame.give(&text.repeat(count)[..])
}

fn load_string(frame: &mut Frame<'_>) -> Returned {
    let source = frame.text_arg(1)?;
    compile(frame, &source, &source)
}

/// Reads all the pieces first, since Lua's parser is not safe from a reader that collects garbage.
fn load(frame: &mut Frame<'_>) -> Returned {
    let Value::Function(reader) = frame.arg(1) else { return Err(frame.wrong_type(1, "function")) };
    let mut source = Vec::new();
    loop {
        frame.spend(1)?;
        let piece = frame.copy(reader);
        if let Err(fault) = frame.call(piece, 1, None) {
            return not_loaded(frame, fault);
        }
        match frame.as_text(piece) {
            Some(text) if !text.is_empty() => {
                frame.afford(source.len() + text.len())?;
                source.extend_from_slice(&text);
            }
            None if frame.get(piece) != Value::Nil => {
                frame.push("reader function must return a string")?;
                return not_loaded(frame, Fault::Error);
            }
            _ => return compile(frame, &source, b"=(load)"),
        }
        frame.truncate(piece - 1);
    }
}

fn compile(frame: &mut Frame<'_>, source: &[u8], default_name: &[u8]) -> Returned {
    let name = if frame.arg(2) == Value::Nil { default_name.into() } else { frame.text_arg(2)? };
    frame.spend(source.len())?;
    match frame.compile(source, &name) {
        Ok(()) => Ok(Return::Values(1)),
        Err(fault) => not_loaded(frame, fault),
    }
}

fn not_loaded(frame: &mut Frame<'_>, fault: Fault) -> Returned {
    if fault == Fault::Memory {
        return Err(Raise::Memory);
    }
    let error = frame.top();
    frame.push(Value::Nil)?;
    frame.copy(error);
    Ok(Return::Values(2))
}
