//! Scripts and functions, run against a small fake server.

mod functions;
mod host;
mod libs;
mod replies;
mod runs;
mod sandbox;
