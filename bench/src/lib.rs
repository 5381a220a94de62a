//! A load generator for Redis-compatible nodes and clusters.
