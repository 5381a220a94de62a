//! Real client libraries, unmodified.
