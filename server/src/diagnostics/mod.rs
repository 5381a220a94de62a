//! What the node tells those who watch it.

use crate::config::Config;
use crate::node::Node;
use crate::startup::StartupError;

/// What the threads share of it.
#[derive(Default)]
pub struct Diagnostics;

/// The socket of `metrics-port`.
pub struct MetricsEndpoint;

impl MetricsEndpoint {
    pub fn bind(_: &Config) -> Result<Option<Self>, StartupError> {
        Ok(None)
    }

    /// Starts to serve, once the node's other threads run.
    pub fn serve(self, _: &'static Node) -> std::io::Result<()> {
        Ok(())
    }
}
