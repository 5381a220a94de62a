//! A worker's view of the registry, and the Lua states that it runs programs on.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use ahash::HashMap;
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Protocol};

use crate::error::Error;
use crate::interpreter::{Machine, Memory};
use crate::program::{Code, Program, Script, Sha};
use crate::registry::{Generations, Registry};
use crate::run::Run;

/// After the command's name, the program and the number of keys.
const FIRST_KEY: usize = 3;
/// A second machine is needed only while a run is suspended, so more than a few are seldom used.
const MAX_IDLE_MACHINES: usize = 4;

/// How a request names its program. The `_RO` commands do so in the same ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Eval,
    EvalSha,
    Fcall,
}

#[derive(Clone, Debug)]
pub struct Invocation {
    pub program: Program,
    /// The positions of the declared keys among the request's arguments.
    pub keys: Range<usize>,
}

/// The machines that no run is using.
#[derive(Default)]
pub(crate) struct Pool {
    idle: RefCell<Vec<Machine>>,
    memory: Cell<Memory>,
}

impl Pool {
    pub fn put_back(&self, machine: Machine) {
        let mut idle = self.idle.borrow_mut();
        if idle.len() < MAX_IDLE_MACHINES {
            idle.push(machine);
        }
        self.measure(&idle);
    }

    fn measure(&self, idle: &[Machine]) {
        let each = idle.iter().map(|machine| machine.interpreter.memory());
        self.memory.set(each.fold(Memory::default(), |sum, memory| Memory {
            scripts: sum.scripts + memory.scripts,
            functions: sum.functions + memory.functions,
        }));
    }
}

/// It makes no Lua state until one is needed. Any number of its runs may be suspended at once:
/// each has Lua states and a stack to itself.
pub struct Engine {
    registry: Arc<Registry>,
    seen: Generations,
    scripts: HashMap<Sha, Program>,
    /// By their names in lower case.
    functions: HashMap<Box<[u8]>, Program>,
    lower_case_name: Vec<u8>,
    pool: Rc<Pool>,
}

impl Engine {
    pub fn new(registry: Arc<Registry>) -> Self {
        Self {
            seen: registry.generations(),
            registry,
            scripts: HashMap::default(),
            functions: HashMap::default(),
            lower_case_name: Vec::new(),
            pool: Rc::default(),
        }
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// What the Lua states held when they were last at rest.
    pub fn memory(&self) -> Memory {
        self.pool.memory.get()
    }

    /// Finds the program of a request that has at least three arguments. EVAL caches its script.
    pub fn look_up(&mut self, verb: Verb, args: Args<'_>) -> Result<Invocation, Error> {
        self.refresh();
        let (program, keys) = match verb {
            Verb::Eval => {
                let keys = keys(args, Error::NotAnInteger)?;
                (self.load_script(args.at(1))?, keys)
            }
            Verb::EvalSha => {
                let sha = Sha::parse(args.at(1)).ok_or(Error::NoScript)?;
                let keys = keys(args, Error::NotAnInteger)?;
                (self.script(sha).ok_or(Error::NoScript)?, keys)
            }
            Verb::Fcall => {
                let program = self.function(args.at(1)).ok_or(Error::NoFunction)?;
                (program, keys(args, Error::BadKeyCount)?)
            }
        };
        Ok(Invocation { program, keys })
    }

    /// Copies the keys and arguments of the request that was looked up. Nothing runs until the
    /// first [`Run::resume`]. `protocol` is the client's.
    pub fn start(&mut self, invocation: &Invocation, args: Args<'_>, protocol: Protocol) -> Run {
        let mut machine = self.take_machine();
        let exchange = machine.interpreter.exchange();
        exchange.input.clear();
        args.iter_from(invocation.keys.start).for_each(|arg| exchange.input.push(arg));
        exchange.key_count = invocation.keys.len();
        exchange.client_protocol = protocol;
        exchange.memory_limit = self.registry.memory_limit();
        Run::new(invocation.program.clone(), machine, Rc::clone(&self.pool))
    }

    /// Frees what has been flushed, deleted or replaced. Every look-up does so, and a worker that
    /// runs no scripts may call it now and then. With no change it costs two loads.
    #[inline]
    pub fn refresh(&mut self) {
        let current = self.registry.generations();
        if current != self.seen {
            self.catch_up(current);
        }
    }

    #[cold]
    fn catch_up(&mut self, current: Generations) {
        if current.scripts != self.seen.scripts {
            self.scripts = HashMap::default();
        }
        if current.libraries != self.seen.libraries {
            self.functions = HashMap::default();
        }
        self.seen = current;
        let mut idle = self.pool.idle.borrow_mut();
        idle.iter_mut().for_each(|machine| machine.interpreter.catch_up(current, &self.registry));
        self.pool.measure(&idle);
    }

    pub(crate) fn load_script(&mut self, source: &[u8]) -> Result<Program, Error> {
        let sha = Sha::of(source);
        if let Some(program) = self.script(sha) {
            return Ok(program);
        }
        let script = Script::new(sha, source)?;
        let mut machine = self.take_machine();
        let compiled = machine.compile_script(&script, self.registry.memory_limit());
        self.pool.put_back(machine);
        compiled?;
        Ok(self.adopt(sha, self.registry.add_script(sha, script)))
    }

    fn script(&mut self, sha: Sha) -> Option<Program> {
        let known = self.scripts.get(&sha).cloned();
        known.or_else(|| Some(self.adopt(sha, self.registry.script(&sha)?)))
    }

    fn adopt(&mut self, sha: Sha, script: Arc<Script>) -> Program {
        let program = Program(Rc::new(Code::Script(script)));
        self.scripts.insert(sha, program.clone());
        program
    }

    fn function(&mut self, name: &[u8]) -> Option<Program> {
        const KEPT_BYTES: usize = 256;
        let key = &mut self.lower_case_name;
        key.clear();
        key.shrink_to(KEPT_BYTES);
        key.extend(name.iter().map(u8::to_ascii_lowercase));
        self.functions.get(&key[..]).cloned().or_else(|| {
            let program = Program(Rc::new(self.registry.libraries().function(key)?));
            self.functions.insert(key[..].into(), program.clone());
            Some(program)
        })
    }

    fn take_machine(&self) -> Machine {
        let idle = self.pool.idle.borrow_mut().pop();
        let mut machine = idle.unwrap_or_else(|| self.registry.new_machine());
        machine.interpreter.catch_up(self.seen, &self.registry);
        machine
    }
}

fn keys(args: Args<'_>, not_a_number: Error) -> Result<Range<usize>, Error> {
    let count = parse_i64(args.at(FIRST_KEY - 1)).ok_or(not_a_number)?;
    let count = usize::try_from(count).or(Err(Error::NegativeKeyCount))?;
    if count > args.len() - FIRST_KEY {
        return Err(Error::TooManyKeys);
    }
    Ok(FIRST_KEY..FIRST_KEY + count)
}
