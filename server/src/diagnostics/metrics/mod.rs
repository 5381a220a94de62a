//! `metrics-port`: Prometheus metrics and a readiness probe.
//!
//! A thread of its own serves them. It takes no shard's lock and waits only briefly for any other
//! thread, so it answers when the node cannot.

mod exposition;
mod families;
mod http;
mod survey;

use std::net::TcpListener;
use std::{io, thread};

use self::http::{Response, Status};
use self::survey::Survey;
use crate::config::Config;
use crate::node::{ListenError, Node, listen};

/// The sockets of `metrics-port`.
pub struct MetricsEndpoint(Vec<TcpListener>);

impl MetricsEndpoint {
    pub fn bind(config: &Config) -> Result<Option<Self>, ListenError> {
        let open = |port| listen(config, port, "metrics-port").map(Self);
        config.metrics_port.map(open).transpose()
    }

    /// Starts to serve, once the node's other threads run.
    pub fn serve(self, node: &'static Node) -> io::Result<()> {
        let mut survey = Survey::new(node);
        let serve = move || http::serve(&self.0, |path| respond(&mut survey, path));
        thread::Builder::new().name("metrics".into()).spawn(serve).map(drop)
    }
}

fn respond(survey: &mut Survey, path: &[u8]) -> Response {
    match path {
        b"/metrics" => {
            survey.refresh();
            Response::new(Status::Ok, families::page(survey))
        }
        b"/ready" => {
            survey.refresh_cluster();
            match survey.hindrance() {
                None => Response::new(Status::Ok, "ready\n"),
                Some(reason) => {
                    Response::new(Status::Unavailable, format!("not ready: {reason}\n"))
                }
            }
        }
        _ => Response::new(Status::NotFound, "There are /metrics and /ready.\n"),
    }
}
