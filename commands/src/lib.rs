//! The command table and the data commands, a module for each family. No I/O.
//!
//! Every command has one [`Spec`]. Arity checks, routing and COMMAND all read it, so no handler
//! repeats them. A data command's spec names its handler; one that needs a connection, a file or
//! the bus names a [`NodeCommand`] for the server to run.

#![forbid(unsafe_code)]

pub mod acl;
mod bitmap;
mod call;
mod deadline;
mod dump;
mod error;
mod geo;
#[cfg(test)]
mod harness;
mod hash;
mod hyperloglog;
mod introspection;
mod keys;
mod list;
mod long_double;
mod multi_pop;
mod node;
mod object;
mod options;
mod ranks;
mod sample;
mod scan;
mod set;
mod sort;
mod sorted_set;
mod spec;
mod stream;
mod string;
mod table;
mod vocabulary;
mod wait;

pub use call::{Call, Environment, Handler};
pub use error::{CommandError, Outcome};
pub use node::*;
pub use spec::{Action, Arity, Categories, Flags, Spec};
pub use table::CommandTable;
pub use vocabulary::{RenameError, Vocabulary};
pub use wait::{Until, Wait};

/// The commands of each module of a family.
type Family = &'static [&'static [Spec]];

/// The most used come first, so that they get the buckets that they hash to.
const FAMILIES: &[Family] = &[
    string::FAMILY,
    keys::FAMILY,
    hash::FAMILY,
    set::FAMILY,
    list::FAMILY,
    sorted_set::FAMILY,
    stream::FAMILY,
    bitmap::FAMILY,
    hyperloglog::FAMILY,
    geo::FAMILY,
    sort::FAMILY,
    object::FAMILY,
    dump::FAMILY,
    node::FAMILY,
    introspection::FAMILY,
];
