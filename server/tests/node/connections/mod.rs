//! A connection from its greeting to its end.

mod access;
mod clients;
mod limits;
