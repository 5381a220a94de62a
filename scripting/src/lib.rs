//! Redis's Lua scripts and functions, as a state machine without I/O.
//!
//! A node has one [`Registry`], which holds the script cache and the function libraries. Each
//! worker has an [`Engine`], which compiles them on first use. [`Engine::look_up`] turns a request
//! into an [`Invocation`], whose [`Program`] the server checks against its own state.
//! [`Engine::start`] makes a [`Run`], which hands every command back to the server as a [`Step`].
//! The SCRIPT and FUNCTION commands are in [`subcommands`].
//!
//! ```
//! use std::sync::Arc;
//!
//! use slotwise_protocol::{OwnedArgs, Protocol};
//! use slotwise_scripting::{Engine, Registry, Resume, Step, Verb};
//!
//! let mut engine = Engine::new(Arc::new(Registry::default()));
//! let request = ["EVAL", "return redis.call('GET', KEYS[1]) .. '!'", "1", "greeting"];
//! let request: OwnedArgs = request.into_iter().collect();
//! let invocation = engine.look_up(Verb::Eval, request.view())?;
//!
//! let mut run = engine.start(&invocation, request.view(), Protocol::Resp2);
//! let mut input = Resume::Continue;
//! let outcome = loop {
//!     input = match run.resume(input) {
//!         Step::Call(call) => {
//!             assert_eq!(call.args.at(1), b"greeting");
//!             Resume::Reply(b"$5\r\nhello\r\n")
//!         }
//!         Step::CheckAcl(_) => Resume::Permitted(Some(true)),
//!         Step::Paused => Resume::Continue,
//!         Step::Done(outcome) => break outcome,
//!     };
//! };
//! assert_eq!(outcome.reply(), b"$6\r\nhello!\r\n");
//! # Ok::<(), slotwise_scripting::Error>(())
//! ```
//!
//! What lives inside Lua belongs to one engine: a library's local variables, the options of
//! `cjson` and the state of `math.random`.
//!
//! A run pauses between Lua instructions and inside this crate's own libraries. It cannot pause
//! inside one call to Lua's C code, of which three can take long: a string pattern that
//! backtracks, `table.sort` without a Lua comparator, and compiling a huge source. An instruction
//! or a call that copies a huge string or table counts as one, so a loop of them pauses seldom.

mod api;
mod engine;
mod error;
mod interpreter;
mod library;
mod libs;
mod lua;
mod program;
mod registry;
mod run;
mod session;
mod shebang;
pub mod subcommands;

pub use engine::{Engine, Invocation, Verb};
pub use error::Error;
pub use interpreter::Memory;
pub use library::{Libraries, Policy, TimeLimit};
pub use program::{Conduct, Flags, Program};
pub use registry::{CacheSize, Registry};
pub use run::{Call, Outcome, Resume, Run, Step};
pub use session::Replication;
