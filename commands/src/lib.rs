//! The command table and the data commands, a module for each family. No I/O.
//!
//! Every command has one [`Spec`]. Arity checks, routing and COMMAND all read it, so no handler
//! repeats them. A data command's spec names its handler; one that needs a connection, a file or
//! the bus names a [`NodeCommand`] for the server to run.

#![forbid(unsafe_code)]

mod call;
mod error;
mod node;
mod spec;
mod string;
mod table;

pub use call::{Call, Environment, Handler};
pub use error::{CommandError, Outcome};
pub use node::*;
pub use spec::{Action, Arity, Flags, Spec};
pub use table::CommandTable;
