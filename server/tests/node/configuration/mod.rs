//! Configuration files as operators have them, and the process as a service.
