//! The Lua C API behind safe types. This is the crate's only unsafe code.
//!
//! `mlua`'s own safe layer does not fit: its callbacks raise userdata where scripts expect strings
//! and tables, and it can refer to no more values in all than a script may pass to a single call.
//!
//! Three invariants make the calls here sound.
//!
//! 1. **No Lua error crosses a Rust frame that has anything to drop.** A native returns its error,
//!    and [`trampoline`] raises it. What a [`Frame`] does unprotected cannot raise: the allocator
//!    refuses nothing while Rust has control, table access is raw, keys are checked, no table can
//!    outgrow [`MAX_MEMORY_BYTES`], and no finalizer exists as scripts cannot make userdata.
//! 2. **Every slot is checked**: that it exists, that it holds a table where one is needed, and
//!    that the stack has room before a push.
//! 3. **A borrowed string stays on the stack.** Whatever pops takes `&mut self`, and nothing pops
//!    at or below `floor`, which covers the arguments and the key of a traversal.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::{CStr, CString, c_int, c_void};
use std::rc::Rc;
use std::{mem, ptr, slice};

use mlua::ffi::{self, lua_State};

use super::value::{Fault, Native, Raise, Return, Slot, Value};
use crate::session::{Location, Session};

/// A table needs more than this before Lua raises "table overflow".
pub const MAX_MEMORY_BYTES: usize = 2 << 30;
pub const REGISTRY: Slot = ffi::LUA_REGISTRYINDEX;
pub const ALL_RESULTS: Slot = ffi::LUA_MULTRET;
/// Each coroutine counts its own instructions, so the hook adds them up in small amounts.
pub const HOOK_PERIOD: c_int = 1000;
/// Lua's default for both the pause and the step of its collector, in percent.
const COLLECTOR_PACE: c_int = 200;
/// The upvalues of a native: its address, and the value bound to it.
const ADDRESS: c_int = ffi::lua_upvalueindex(1);
const BOUND: c_int = ffi::lua_upvalueindex(2);

/// What every callback can find from its `lua_State`.
struct Shared {
    used: Cell<usize>,
    limit: Cell<usize>,
    lua_has_control: Cell<bool>,
    /// The [`Session`] that [`Vm::enter`] has borrowed. Lua code runs at no other time.
    session: Cell<*const c_void>,
}

pub struct Vm {
    state: *mut lua_State,
    shared: Rc<Shared>,
    used_after_collection: usize,
}

impl Vm {
    /// A state with the base, coroutine, table, string and math libraries, and no sandbox yet.
    pub fn new() -> Self {
        let shared = Rc::new(Shared {
            used: Cell::new(0),
            limit: Cell::new(MAX_MEMORY_BYTES),
            lua_has_control: Cell::new(false),
            session: Cell::new(ptr::null()),
        });
        // SAFETY: `shared` outlives the state, which `drop` closes. No allocation is refused here.
        let state = unsafe {
            let state = ffi::lua_newstate(allocate, Rc::as_ptr(&shared).cast_mut().cast());
            for open in
                [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math]
            {
                assert_eq!(ffi::lua_cpcall(state, open, ptr::null_mut()), ffi::LUA_OK);
            }
            state
        };
        Self { state, shared, used_after_collection: 0 }
    }

    pub fn used_bytes(&self) -> usize {
        self.shared.used.get()
    }

    /// Lends out an empty stack. Whatever a script did to the hook or the collector is undone.
    pub fn enter<T>(
        &mut self,
        session: &Session<'_>,
        memory_limit: usize,
        work: impl FnOnce(&mut Frame<'_>) -> T,
    ) -> T {
        self.shared.limit.set(memory_limit.min(MAX_MEMORY_BYTES));
        self.shared.session.set(ptr::from_ref(session).cast());
        // SAFETY: the state is at rest, and the session is borrowed until the frame is gone.
        let result = unsafe {
            ffi::lua_sethook(self.state, Some(hook), ffi::LUA_MASKCOUNT, HOOK_PERIOD);
            let result = work(&mut Frame::new(self.state, ffi::LUA_MINSTACK));
            ffi::lua_settop(self.state, 0);
            ffi::lua_gc(self.state, ffi::LUA_GCSETPAUSE, COLLECTOR_PACE);
            ffi::lua_gc(self.state, ffi::LUA_GCSETSTEPMUL, COLLECTOR_PACE);
            result
        };
        self.used_after_collection = self.used_after_collection.min(self.used_bytes());
        // The collector moves only when Lua allocates, so it would sit on one large run's garbage.
        if self.used_bytes() > 4 * self.used_after_collection + memory_limit.min(8 << 20) / 2 {
            self.collect_garbage();
        }
        result
    }

    pub fn collect_garbage(&mut self) {
        // SAFETY: the state is at rest, and a collection cannot raise (1).
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
        self.used_after_collection = self.used_bytes();
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: no frame outlives `enter`, so nothing refers to the state.
        unsafe { ffi::lua_close(self.state) }
    }
}

/// The stack of one call from Lua to Rust, or of one [`Vm::enter`].
pub struct Frame<'f> {
    state: *mut lua_State,
    shared: &'f Shared,
    arguments: Slot,
    floor: Slot,
    top: Slot,
    ceiling: Slot,
}

impl<'f> Frame<'f> {
    /// # Safety
    /// `state` belongs to a [`Vm`] that is entered for all of `'f`, and has `room` free slots.
    unsafe fn new(state: *mut lua_State, room: Slot) -> Self {
        let mut shared = ptr::null_mut();
        // SAFETY: the allocator's argument is the `Shared` that `Vm::new` gave it.
        let (top, shared) = unsafe {
            ffi::lua_getallocf(state, &raw mut shared);
            (ffi::lua_gettop(state), &*shared.cast::<Shared>())
        };
        Self { state, shared, arguments: top, floor: top, top, ceiling: top + room }
    }

    pub fn session(&self) -> &'f Session<'f> {
        // SAFETY: `enter` borrows the session for longer than any frame lives.
        unsafe { &*self.shared.session.get().cast() }
    }

    pub fn arg_count(&self) -> Slot {
        self.arguments
    }

    pub fn top(&self) -> Slot {
        self.top
    }

    /// Fails if Lua's memory and `bytes` more would pass the limit.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<(), Raise> {
        let fits = self.shared.used.get().saturating_add(bytes) <= self.shared.limit.get();
        if fits { Ok(()) } else { Err(Raise::Memory) }
    }

    /// Makes room for `slots` more values. A frame starts with 20, and can hold 8,000.
    #[must_use]
    pub fn reserve(&mut self, slots: Slot) -> bool {
        // SAFETY: growing the stack cannot raise (1).
        let fits = self.top + slots <= self.ceiling
            || unsafe { ffi::lua_checkstack(self.state, slots) } != 0;
        if fits {
            self.ceiling = self.ceiling.max(self.top + slots);
        }
        fits
    }

    /// Nil if there is no such slot.
    #[inline]
    pub fn get(&self, slot: Slot) -> Value<'_> {
        // SAFETY: nothing is popped while `self` is borrowed (3).
        unsafe { self.read(slot, self.top) }
    }

    /// Nil if there is no such argument.
    #[inline]
    pub fn arg(&self, position: Slot) -> Value<'f> {
        // SAFETY: arguments are never popped (3).
        unsafe { self.read(position, self.arguments) }
    }

    /// # Safety
    /// The slots up to `last` exist, and keep their strings for all of `'a`.
    #[inline]
    unsafe fn read<'a>(&self, slot: Slot, last: Slot) -> Value<'a> {
        if !(1..=last).contains(&slot) {
            return Value::Nil;
        }
        // SAFETY: the slot exists, and is read as the type that it has.
        unsafe {
            match ffi::lua_type(self.state, slot) {
                ffi::LUA_TNIL => Value::Nil,
                ffi::LUA_TBOOLEAN => Value::Bool(ffi::lua_toboolean(self.state, slot) != 0),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, slot)),
                ffi::LUA_TSTRING => {
                    let mut len = 0;
                    let start = ffi::lua_tolstring(self.state, slot, &raw mut len);
                    Value::Text(slice::from_raw_parts(start.cast(), len))
                }
                ffi::LUA_TTABLE => Value::Table(slot),
                ffi::LUA_TFUNCTION => Value::Function(slot),
                ffi::LUA_TTHREAD => Value::Thread(slot),
                _ => Value::Null,
            }
        }
    }

    /// A number, or a string that Lua reads as one.
    pub fn as_number(&self, slot: Slot) -> Option<f64> {
        let slot = (1..=self.top).contains(&slot).then_some(slot)?;
        // SAFETY: the slot exists, and neither call changes it.
        unsafe {
            (ffi::lua_isnumber(self.state, slot) != 0).then(|| ffi::lua_tonumber(self.state, slot))
        }
    }

    /// What `#` gives for a table, and 0 for anything else.
    pub fn table_len(&self, slot: Slot) -> usize {
        let Value::Table(table) = self.get(slot) else { return 0 };
        // SAFETY: the slot holds a table, whose length is read without a metamethod.
        unsafe { ffi::lua_objlen(self.state, table) }
    }

    /// Pushes regardless of the memory limit, so it is for values of a small, fixed size.
    #[inline]
    pub fn push_small(&mut self, value: Value<'_>) -> Slot {
        if let Value::Table(slot) | Value::Function(slot) | Value::Thread(slot) = value {
            assert!(slot == REGISTRY || (1..=self.top).contains(&slot));
        }
        let (state, pushed) = (self.state, self.claim());
        // SAFETY: there is room, a copied slot exists (2), and allocating cannot raise (1).
        unsafe {
            match value {
                Value::Nil => ffi::lua_pushnil(state),
                Value::Bool(value) => ffi::lua_pushboolean(state, value.into()),
                Value::Number(value) => ffi::lua_pushnumber(state, value),
                Value::Text(text) => ffi::lua_pushlstring_(state, text.as_ptr().cast(), text.len()),
                Value::Null => ffi::lua_pushlightuserdata(state, ptr::null_mut()),
                Value::Table(slot) | Value::Function(slot) | Value::Thread(slot) => {
                    ffi::lua_pushvalue(state, slot);
                }
            }
        }
        pushed
    }

    /// The sizes are hints.
    pub fn push_table(&mut self, elements: usize, fields: usize) -> Result<Slot, Raise> {
        // An element takes 16 bytes. A field takes 40, and their number is rounded up.
        self.afford(elements.saturating_mul(16).saturating_add(fields.saturating_mul(80)))?;
        let table = self.claim();
        // SAFETY: there is room (2), and a table that is within the limit cannot raise (1).
        unsafe { ffi::lua_createtable(self.state, elements as c_int, fields as c_int) };
        Ok(table)
    }

    /// Replaces the value on top with a function to which it is bound. If `native` returns
    /// [`Return::Stock`], that value must be one of Lua's own functions that has no upvalues.
    pub fn bind(&mut self, native: Native) {
        assert!(self.top > self.floor && self.top < self.ceiling);
        // SAFETY: there is a value to pop and room for one more (2).
        unsafe {
            ffi::lua_pushlightuserdata(self.state, native as *mut c_void);
            ffi::lua_insert(self.state, -2);
            ffi::lua_pushcclosure(self.state, trampoline, 2);
        }
    }

    /// Pushes the value that is bound to the running native.
    pub fn push_bound(&mut self) -> Slot {
        let mut running = mem::MaybeUninit::uninit();
        let bound = self.claim();
        // SAFETY: there is room (2), and a function is running, which can only be a native.
        unsafe {
            assert!(ffi::lua_getstack(self.state, 0, running.as_mut_ptr()) != 0);
            ffi::lua_pushvalue(self.state, BOUND);
        }
        bound
    }

    /// Pops every slot above `top`.
    #[inline]
    pub fn truncate(&mut self, top: Slot) {
        assert!((self.floor..=self.top).contains(&top));
        self.top = top;
        // SAFETY: the stack only shrinks, and not below the floor (3).
        unsafe { ffi::lua_settop(self.state, top) }
    }

    /// Replaces the key on top with its value in `table`.
    #[inline]
    pub fn fetch(&mut self, table: Slot) {
        assert!(self.is_table(table) && self.top > self.floor);
        // SAFETY: it is a table (2), the key is above the floor (3), and the access is raw (1).
        unsafe { ffi::lua_rawget_(self.state, table) }
    }

    /// Pops a value and the key below it into `table`, which must not be in a traversal.
    #[inline]
    pub fn store(&mut self, table: Slot) {
        assert!(self.is_table(table) && self.top - 2 >= self.floor);
        let key = self.get(self.top - 1);
        assert!(!matches!(key, Value::Nil) && !matches!(key, Value::Number(key) if key.is_nan()));
        self.top -= 2;
        // SAFETY: it is a table (2), both are above the floor (3), and the key is valid (1).
        unsafe { ffi::lua_rawset(self.state, table) }
    }

    /// Calls `visit` with the slots of each key and value, until it returns false. Says whether it
    /// never did. It takes two slots of room, and pops whatever `visit` leaves.
    pub fn all_pairs(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<bool, Raise>,
    ) -> Result<bool, Raise> {
        assert!(self.is_table(table) && self.top + 2 <= self.ceiling);
        let key = self.push_small(Value::Nil);
        let floor = mem::replace(&mut self.floor, key);
        let mut verdict = Ok(true);
        // SAFETY: the floor keeps the table and the key that `lua_next` last gave (1, 3).
        while matches!(verdict, Ok(true)) && unsafe { ffi::lua_next(self.state, table) } != 0 {
            self.top = key + 1;
            verdict = visit(self, key, key + 1);
            self.truncate(key);
        }
        self.floor = floor;
        self.truncate(key - 1);
        verdict
    }

    /// Pushes the function that `source` compiles to. It is always read as text, never as bytecode.
    pub fn compile(&mut self, source: &[u8], chunk_name: &[u8]) -> Result<(), Fault> {
        if source.first() == ffi::LUA_SIGNATURE.first() {
            return self.compile(&[b" ", source].concat(), chunk_name);
        }
        let name = CString::new(super::frame::until_nul(chunk_name)).expect("it has no NUL");
        self.claim();
        // SAFETY: there is room (2), and the parser catches its own errors (1).
        self.protected(|state| unsafe {
            ffi::luaL_loadbuffer(state, source.as_ptr().cast(), source.len(), name.as_ptr())
        })
    }

    /// Replaces `function` and the arguments above it with its results.
    pub fn call(
        &mut self,
        function: Slot,
        results: Slot,
        handler: Option<Slot>,
    ) -> Result<(), Fault> {
        assert!(function > self.floor && function <= self.top);
        assert!((ALL_RESULTS..=self.ceiling - function).contains(&results));
        assert!(handler.is_none_or(|handler| (1..function).contains(&handler)));
        let arguments = self.top - function;
        // SAFETY: the slots exist above the floor (2, 3), and the call is protected (1).
        self.protected(|state| unsafe {
            ffi::lua_pcall(state, arguments, results, handler.unwrap_or(0))
        })
    }

    /// Where the function at `level` of the call stack is, or its caller if it is not Lua code.
    pub fn location(&self, level: c_int) -> Option<Location> {
        // SAFETY: zeroes are a valid record, and `S` fills `what` and `source` with C strings.
        let describe = |level| unsafe {
            let mut info: ffi::lua_Debug = mem::zeroed();
            (ffi::lua_getstack(self.state, level, &raw mut info) != 0).then(|| {
                ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &raw mut info);
                let source = CStr::from_ptr(info.source).to_bytes().to_vec();
                (CStr::from_ptr(info.what) == c"C", Location { source, line: info.currentline })
            })
        };
        let (is_native, location) = describe(level)?;
        if is_native { describe(level + 1).map(|caller| caller.1) } else { Some(location) }
    }

    fn protected(&mut self, run: impl FnOnce(*mut lua_State) -> c_int) -> Result<(), Fault> {
        self.shared.lua_has_control.set(true);
        let status = run(self.state);
        self.shared.lua_has_control.set(false);
        // SAFETY: the state is live.
        self.top = unsafe { ffi::lua_gettop(self.state) };
        match status {
            ffi::LUA_OK => Ok(()),
            ffi::LUA_ERRMEM => Err(Fault::Memory),
            _ => Err(Fault::Error),
        }
    }

    #[inline]
    fn claim(&mut self) -> Slot {
        assert!(self.top < self.ceiling, "a native reserves the slots that it uses");
        self.top += 1;
        self.top
    }

    #[inline]
    fn is_table(&self, slot: Slot) -> bool {
        slot == REGISTRY || matches!(self.get(slot), Value::Table(_))
    }
}

/// How a native ended, with nothing left to drop. An error's value is on top of the stack.
#[derive(Clone, Copy)]
enum Exit {
    Return(Return),
    Message,
    Argument(Slot),
    Top,
    Memory,
}

fn run_native(mut frame: Frame<'_>, native: Native) -> Exit {
    frame.shared.lua_has_control.set(false);
    let result = native(&mut frame);
    // The native's borrows are over, so its arguments may make way for a message.
    frame.floor = 0;
    let mut leave = |text: &[u8], exit| {
        frame.truncate(0);
        frame.push_small(Value::Text(text));
        exit
    };
    let exit = match result {
        Err(Raise::Message(text)) => leave(&text, Exit::Message),
        Err(Raise::Argument(position, text)) => leave(text.as_bytes(), Exit::Argument(position)),
        Err(Raise::Top) => Exit::Top,
        Err(Raise::Memory) => Exit::Memory,
        Ok(returned) => Exit::Return(returned),
    };
    match exit {
        Exit::Top => assert!(frame.top > 0),
        Exit::Return(Return::Attempt(_)) if frame.arguments == 0 => panic!("nothing to call"),
        Exit::Return(Return::Values(count)) => assert!((0..=frame.top).contains(&count)),
        Exit::Return(_) => frame.truncate(frame.arguments),
        _ => {}
    }
    frame.shared.lua_has_control.set(true);
    exit
}

unsafe extern "C-unwind" fn trampoline(state: *mut lua_State) -> c_int {
    // SAFETY: only `bind` makes this a Lua function, with these upvalues, and Lua gives a call
    // `LUA_MINSTACK` slots. This frame has nothing to drop when an error leaves it (1).
    unsafe {
        let native = mem::transmute::<*mut c_void, Native>(ffi::lua_touserdata(state, ADDRESS));
        let mut exit = run_native(Frame::new(state, ffi::LUA_MINSTACK), native);
        loop {
            match exit {
                Exit::Return(Return::Values(count)) => return count,
                Exit::Return(Return::Stock) => {
                    return ffi::lua_tocfunction(state, BOUND).expect("a function is bound")(state);
                }
                Exit::Return(Return::Attempt(on_error)) => {
                    ffi::lua_pushboolean(state, 1);
                    ffi::lua_insert(state, 1);
                    if ffi::lua_pcall(state, ffi::lua_gettop(state) - 2, ALL_RESULTS, 0) == 0 {
                        return ffi::lua_gettop(state);
                    }
                    exit = run_native(Frame::new(state, ffi::LUA_MINSTACK - 1), on_error);
                }
                Exit::Message => {
                    return ffi::luaL_error(state, c"%s".as_ptr(), ffi::lua_tostring(state, -1));
                }
                Exit::Argument(at) => {
                    return ffi::luaL_argerror(state, at, ffi::lua_tostring(state, -1));
                }
                Exit::Top => ffi::lua_error(state),
                Exit::Memory => raise_memory_error(state),
            }
        }
    }
}

/// A stopped script fails at every instruction, so no `pcall` can carry on. The error is a memory
/// error since any other would call the handler of an `xpcall`, with hooks turned off.
unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua code runs only within `enter`. Nothing is left to drop when the error is raised.
    unsafe {
        let is_stopped = Frame::new(state, 0).spend(HOOK_PERIOD as usize).is_err();
        let period = if is_stopped { 1 } else { HOOK_PERIOD };
        ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, period);
        if is_stopped {
            raise_memory_error(state);
        }
    }
}

/// # Safety
/// Lua has control, and no frame up to its protected call has anything to drop.
unsafe fn raise_memory_error(state: *mut lua_State) -> ! {
    // SAFETY: the allocator refuses this size, so nothing is pushed.
    unsafe { ffi::lua_newuserdata(state, MAX_MEMORY_BYTES) };
    unreachable!("the allocation is over every limit");
}

unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old: usize,
    new: usize,
) -> *mut c_void {
    // SAFETY: `shared` is what `Vm::new` passed. Lua 5.1 gives the size that `block` was allocated
    // with, which is zero just if it is null, and needs no more alignment than a double's.
    unsafe {
        let shared = &*shared.cast::<Shared>();
        let used = (shared.used.get() - old).saturating_add(new);
        if new > old && used > shared.limit.get() && shared.lua_has_control.get() {
            return ptr::null_mut();
        }
        shared.used.set(used);
        let layout = |size| Layout::from_size_align_unchecked(size, align_of::<f64>());
        let moved = match (old, new) {
            (0, 0) => return ptr::null_mut(),
            (_, 0) => {
                alloc::dealloc(block.cast(), layout(old));
                return ptr::null_mut();
            }
            (0, _) => alloc::alloc(layout(new)),
            _ => alloc::realloc(block.cast(), layout(old), new),
        };
        if moved.is_null() {
            alloc::handle_alloc_error(layout(new));
        }
        moved.cast()
    }
}
