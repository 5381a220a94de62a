//! CPU discovery and thread placement.
