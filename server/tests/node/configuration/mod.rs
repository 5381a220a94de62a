//! Configuration files as operators have them, and the process as a service.

mod files;
mod service;
mod swap;
