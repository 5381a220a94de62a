//! Reading and changing streams.
