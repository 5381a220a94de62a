//! `redis.register_function`.

use ahash::HashSet;

use super::failure::raise;
use crate::library::Function;
use crate::lua::{Frame, Kept, Raise, Return, Returned, Slot, Value};
use crate::program::{Flags, Profile};
use crate::shebang::valid_name;

/// The functions that a library has registered so far.
#[derive(Default)]
pub struct Declarations {
    pub functions: Vec<Function>,
    lower_case_names: HashSet<String>,
    /// What they take outside Lua, which counts towards its memory limit.
    bytes: usize,
}

#[derive(Default)]
struct Request {
    name: Option<Vec<u8>>,
    description: Option<Vec<u8>>,
    flags: Flags,
    has_callback: bool,
}

/// Why the arguments are refused.
type Complaint = &'static str;

pub fn register_function(frame: &mut Frame<'_>) -> Returned {
    let mut declarations = frame.session().declarations.borrow_mut();
    let Some(declarations) = declarations.as_mut() else {
        let complaint = "ERR redis.register_function can only be called on FUNCTION LOAD command";
        return Err(raise(frame, complaint));
    };
    let callbacks = frame.kept(Kept::Callbacks);
    let index = (declarations.functions.len() + 1) as f64;
    let keep =
        |frame: &mut Frame<'_>, callback| frame.set(callbacks, index, Value::Function(callback));
    let request = match (frame.arg_count(), frame.arg(1)) {
        (1, Value::Table(table)) => named_arguments(frame, table, keep)?,
        (1, _) => Err("calling redis.register_function with a single argument is only applicable \
                       to Lua table (representing named arguments)."),
        (2, _) => match (frame.text_arg(1), frame.arg(2)) {
            (Err(_), _) => Err("first argument to redis.register_function must be a string"),
            (Ok(name), Value::Function(callback)) => {
                keep(frame, callback)?;
                Ok(Request { name: Some(name.into()), has_callback: true, ..Request::default() })
            }
            _ => Err("second argument to redis.register_function must be a function"),
        },
        _ => Err("wrong number of arguments to redis.register_function"),
    };
    if let Err(message) = request.map_err(refusal).and_then(|request| declarations.add(request)) {
        return Err(raise(frame, &message));
    }
    frame.afford(declarations.bytes)?;
    Ok(Return::Values(0))
}

fn refusal(complaint: Complaint) -> String {
    format!("ERR {complaint}")
}

impl Declarations {
    fn add(&mut self, request: Request) -> Result<(), String> {
        let Request { name, description, flags, has_callback } = request;
        let Some(name) = name else {
            return Err(refusal("redis.register_function must get a function name argument"));
        };
        if !has_callback {
            return Err(refusal("redis.register_function must get a callback argument"));
        }
        let name = valid_name(&name).map_err(|error| error.to_string())?;
        if !self.lower_case_names.insert(name.to_ascii_lowercase()) {
            return Err(refusal("Function already exists in the library"));
        }
        self.bytes += size_of::<Function>() + name.len() + description.as_ref().map_or(0, Vec::len);
        let (profile, description) = (Profile::new(name, Some(flags)), description.map(Vec::into));
        self.functions.push(Function { profile, description });
        Ok(())
    }
}

fn named_arguments(
    frame: &mut Frame<'_>,
    table: Slot,
    keep: impl Fn(&mut Frame<'_>, Slot) -> Result<(), Raise>,
) -> Result<Result<Request, Complaint>, Raise> {
    let mut request = Request::default();
    let mut verdict = Ok(());
    frame.all_pairs(table, |frame, key, value| {
        let key = frame.as_text(key).map(|key| key.to_ascii_lowercase());
        let text = frame.as_text(value).map(Vec::from);
        verdict = match (key.as_deref(), frame.get(value)) {
            (Some(b"function_name"), _) => text
                .map(|text| request.name = Some(text))
                .ok_or("function_name argument given to redis.register_function must be a string"),
            (Some(b"description"), _) => text
                .map(|text| request.description = Some(text))
                .ok_or("description argument given to redis.register_function must be a string"),
            (Some(b"callback"), Value::Function(callback)) => {
                request.has_callback = true;
                Ok(keep(frame, callback)?)
            }
            (Some(b"callback"), _) => {
                Err("callback argument given to redis.register_function must be a function")
            }
            (Some(b"flags"), Value::Table(list)) => {
                flags(frame, list).map(|flags| request.flags = flags).ok_or("unknown flag given")
            }
            (Some(b"flags"), _) => {
                Err("flags argument to redis.register_function must be a table \
                                        representing function flags")
            }
            (Some(_), _) => Err("unknown argument given to redis.register_function"),
            (None, _) => Err("named argument key given to redis.register_function is not a string"),
        };
        Ok(verdict.is_ok())
    })?;
    Ok(verdict.map(|()| request))
}

fn flags(frame: &mut Frame<'_>, list: Slot) -> Option<Flags> {
    let mut flags = Flags::empty();
    for index in 1.. {
        let name = frame.element(list, index);
        if frame.get(name) == Value::Nil {
            break;
        }
        flags |= Flags::named(&frame.as_text(name)?.to_ascii_lowercase())?;
        frame.truncate(name - 1);
    }
    Some(flags)
}
