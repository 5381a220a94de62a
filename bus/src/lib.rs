//! The Redis Cluster bus as a state machine, with its simulator.
