//! What the node tells those who watch it.
