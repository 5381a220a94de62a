//! Compiles and calls programs, in one Lua state for scripts and another for functions.

use ahash::HashSet;
use corosensei::stack::DefaultStack;

use crate::api::{self, Declarations, Failure, Random};
use crate::error::{Error, lossy};
use crate::library::{Function, Library, TimeLimit};
use crate::lua::{Fault, Frame, Kept, Purpose, REGISTRY, Raise, Slot, Value, Vm, sandbox};
use crate::program::{Code, CodeId, Program, Script};
use crate::registry::{Generations, Registry};
use crate::session::{Answer, Exchange, Session, Supervisor, Yielder};
use crate::shebang;

/// Lua nests at most 200 C calls, of up to 9 KiB each. The innermost may recurse over 8,000 levels
/// of data or a pattern of as many items. Only the pages that are touched take memory.
const STACK_BYTES: usize = 32 << 20;

/// The bytes that an engine's Lua states hold, for INFO.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    pub scripts: usize,
    pub functions: usize,
}

/// All that one run needs. Lua code runs on this stack and never on the thread's.
pub struct Machine {
    pub stack: DefaultStack,
    pub interpreter: Box<Interpreter>,
}

impl Machine {
    pub fn new(random_stream: u64) -> Self {
        let interpreter = Interpreter {
            scripts: None,
            functions: None,
            libraries: Vec::new(),
            seen: Generations::default(),
            random: Random::stream(random_stream),
            exchange: None,
        };
        let stack = DefaultStack::new(STACK_BYTES).expect("there is address space for a stack");
        Self { stack, interpreter: Box::new(interpreter) }
    }

    pub fn compile_script(&mut self, script: &Script, memory_limit: usize) -> Result<(), Error> {
        let compiled = corosensei::on_stack(&mut self.stack, || {
            let vm = self.interpreter.vm(Purpose::Scripts);
            vm.enter(&Session::unattended(None), memory_limit, |frame| push_script(frame, script))
        });
        compiled.map(drop).map_err(|setback| setback.into_error(Error::CompilingScript))
    }

    /// Runs a library's top level to learn its functions.
    pub fn examine_library(
        &mut self,
        source: &[u8],
        memory_limit: usize,
        time_limit: TimeLimit,
    ) -> Result<Library, Error> {
        let name = shebang::library_name(source)?;
        let session = Session::unattended(time_limit.deadline());
        let functions = corosensei::on_stack(&mut self.stack, || {
            let vm = self.interpreter.vm(Purpose::Functions);
            vm.enter(&session, memory_limit, |frame| declare(frame, source))
        });
        if session.is_stopped() {
            return Err(Error::Registering("ERR FUNCTION LOAD timeout".into()));
        }
        let functions = functions.map_err(|setback| setback.into_error(Error::Registering))?;
        if functions.is_empty() {
            return Err(Error::EmptyLibrary);
        }
        Ok(Library { id: CodeId::unique(), name, source: source.into(), functions })
    }
}

pub struct Interpreter {
    scripts: Option<Vm>,
    functions: Option<Vm>,
    /// Those whose callbacks `functions` keeps.
    libraries: Vec<CodeId>,
    seen: Generations,
    random: Random,
    exchange: Option<Box<Exchange>>,
}

impl Interpreter {
    pub fn exchange(&mut self) -> &mut Exchange {
        self.exchange.get_or_insert_default()
    }

    pub fn lend_exchange(&mut self) -> Box<Exchange> {
        self.exchange.take().unwrap_or_default()
    }

    pub fn last_exchange(&self) -> &Exchange {
        self.exchange.as_ref().expect("a run gives the exchange back")
    }

    pub fn memory(&self) -> Memory {
        let bytes = |vm: &Option<Vm>| vm.as_ref().map_or(0, Vm::used_bytes);
        Memory { scripts: bytes(&self.scripts), functions: bytes(&self.functions) }
    }

    /// Forgets the code that the registry no longer has.
    #[inline]
    pub fn catch_up(&mut self, current: Generations, registry: &Registry) {
        if current.scripts != self.seen.scripts {
            self.scripts = None;
        }
        if current.libraries != self.seen.libraries {
            self.forget_libraries(registry);
        }
        self.seen = current;
    }

    #[cold]
    fn forget_libraries(&mut self, registry: &Registry) {
        let current: HashSet<_> = registry.libraries().iter().map(|library| library.id).collect();
        if current.is_empty() {
            self.functions = None;
            self.libraries.clear();
        }
        let Some(vm) = &mut self.functions else { return };
        let forgotten = vm.enter(&Session::unattended(None), Registry::MAX_MEMORY_LIMIT, |frame| {
            let mut gone = self.libraries.extract_if(.., |id| !current.contains(id));
            gone.try_for_each(|id| frame.set(REGISTRY, key(id), Value::Nil))
        });
        if forgotten.is_err() {
            self.functions = None;
            self.libraries.clear();
        }
    }

    /// Leaves the program's reply in the exchange.
    pub fn run(
        &mut self,
        program: &Program,
        yielder: &Yielder,
        answer: Answer,
        exchange: Box<Exchange>,
    ) {
        let memory_limit = exchange.memory_limit;
        let session = Session::new(Supervisor::Server(yielder), Some(exchange));
        session.random.set(self.random);
        if answer == Answer::Stop {
            session.stop();
        }
        let purpose = if program.is_function() { Purpose::Functions } else { Purpose::Scripts };
        let mut loaded = None;
        let result = self.vm(purpose).enter(&session, memory_limit, |frame| {
            frame.spend(0)?;
            let result = call(frame, &program.0, &mut loaded);
            if purpose == Purpose::Scripts && session.exchange().input.is_large() {
                release_input(frame);
            }
            result
        });
        self.libraries.extend(loaded);
        let failure = match result {
            _ if session.is_stopped() => Some(Failure::killed(&session)),
            Ok(()) => None,
            Err(Setback::Failed(failure)) => Some(failure),
            Err(Setback::Refused(error)) => Some(Failure::own(error.to_string())),
            Err(Setback::OutOfMemory) => {
                self.vm(purpose).collect_garbage();
                Some(Failure::own(OUT_OF_MEMORY))
            }
        };
        if let Some(failure) = failure {
            failure.write(program.name(), &mut session.exchange());
        }
        self.random = session.random.get();
        self.exchange = session.take_exchange();
    }

    fn vm(&mut self, purpose: Purpose) -> &mut Vm {
        let vm = match purpose {
            Purpose::Scripts => &mut self.scripts,
            Purpose::Functions => &mut self.functions,
        };
        vm.get_or_insert_with(|| sandbox::new(purpose))
    }
}

const OUT_OF_MEMORY: &str = "ERR not enough memory: the script exceeded the Lua memory limit";

enum Setback {
    Refused(Error),
    Failed(Failure),
    OutOfMemory,
}

impl Setback {
    fn into_error(self, wrap: fn(String) -> Error) -> Error {
        match self {
            Self::Refused(error) => error,
            Self::Failed(failure) => wrap(lossy(&failure.message)),
            Self::OutOfMemory => wrap(OUT_OF_MEMORY.into()),
        }
    }

    /// The error value, if there is one, is on top of the stack.
    fn of(fault: Fault, frame: &mut Frame<'_>) -> Self {
        match fault {
            Fault::Error => Failure::thrown(frame).map_or_else(Self::from, Self::Failed),
            Fault::Memory => Self::OutOfMemory,
        }
    }
}

/// Outside a call nothing else is raised, except to stop the run, which the session records.
impl From<Raise> for Setback {
    fn from(_: Raise) -> Self {
        Self::OutOfMemory
    }
}

fn key(id: CodeId) -> Value<'static> {
    Value::Number(id.0 as f64)
}

fn call(frame: &mut Frame<'_>, code: &Code, loaded: &mut Option<CodeId>) -> Result<(), Setback> {
    let handler = frame.kept(Kept::ErrorHandler);
    let function = match code {
        Code::Script(script) => {
            let function = push_script(frame, script)?;
            let (keys, args) = push_input(frame)?;
            let globals = frame.kept(Kept::Globals);
            frame.set(globals, "KEYS", Value::Table(keys))?;
            frame.set(globals, "ARGV", Value::Table(args))?;
            frame.truncate(function);
            function
        }
        Code::Function { library, index } => {
            let mut callbacks = frame.lookup(REGISTRY, key(library.id))?;
            if matches!(frame.get(callbacks), Value::Nil) {
                callbacks = load_library(frame, library)?;
                *loaded = Some(library.id);
            }
            let function = frame.element(callbacks, index + 1);
            push_input(frame)?;
            function
        }
    };
    frame.call(function, 1, Some(handler)).map_err(|fault| Setback::of(fault, frame))?;
    Ok(api::write_result(frame, function)?)
}

fn push_script(frame: &mut Frame<'_>, script: &Script) -> Result<Slot, Setback> {
    let cached = frame.lookup(REGISTRY, key(script.id))?;
    if matches!(frame.get(cached), Value::Function(_)) {
        return Ok(cached);
    }
    let function = compile(frame, &script.source, b"@user_script", Error::CompilingScript)?;
    frame.set(REGISTRY, key(script.id), Value::Function(function))?;
    Ok(function)
}

fn push_input(frame: &mut Frame<'_>) -> Result<(Slot, Slot), Raise> {
    let exchange = frame.session().exchange();
    let input = exchange.input.view();
    let keys = frame.push_list(input.iter_from(0).take(exchange.key_count))?;
    Ok((keys, frame.push_list(input.iter_from(exchange.key_count))?))
}

/// `KEYS` and `ARGV` would otherwise hold on to their strings until the next script runs.
fn release_input(frame: &mut Frame<'_>) {
    frame.truncate(0);
    let globals = frame.kept(Kept::Globals);
    for name in ["KEYS", "ARGV"] {
        frame.push_small(name.into());
        frame.push_small(false.into());
        frame.store(globals);
    }
}

fn compile(
    frame: &mut Frame<'_>,
    source: &[u8],
    chunk_name: &[u8],
    wrap: fn(String) -> Error,
) -> Result<Slot, Setback> {
    match (frame.compile(shebang::code(source), chunk_name), frame.get(frame.top())) {
        (Ok(()), _) => Ok(frame.top()),
        (Err(Fault::Error), Value::Text(message)) => Err(Setback::Refused(wrap(lossy(message)))),
        (Err(_), _) => Err(Setback::OutOfMemory),
    }
}

/// Pushes the callbacks of a library that is new to this state, and keeps them.
fn load_library(frame: &mut Frame<'_>, library: &Library) -> Result<Slot, Setback> {
    let declared = declare(frame, &library.source)?;
    let name = |function: &Function| function.profile.name.clone();
    if !declared.iter().map(name).eq(library.functions.iter().map(name)) {
        let complaint = "the library registers other functions each time it is loaded";
        return Err(Setback::Refused(Error::Registering(complaint.into())));
    }
    let callbacks = frame.top();
    frame.set(REGISTRY, key(library.id), Value::Table(callbacks))?;
    Ok(callbacks)
}

/// Runs a library's top level, and leaves the list of its callbacks on top of the stack.
fn declare(frame: &mut Frame<'_>, source: &[u8]) -> Result<Vec<Function>, Setback> {
    let callbacks = frame.push_table(0, 0)?;
    frame.set(REGISTRY, Kept::Callbacks, Value::Table(callbacks))?;
    let top_level = compile(frame, source, b"@user_function", Error::CompilingLibrary)?;
    sandbox::expose(frame, Kept::LoadingGlobals);
    frame.session().declarations.replace(Some(Declarations::default()));
    let result = frame.call(top_level, 0, None);
    let declarations = frame.session().declarations.take().unwrap_or_default();
    sandbox::expose(frame, Kept::Globals);
    result.map_err(|fault| Setback::of(fault, frame))?;
    frame.set(REGISTRY, Kept::Callbacks, false)?;
    Ok(declarations.functions)
}
