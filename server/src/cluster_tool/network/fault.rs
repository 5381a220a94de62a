//! What can go wrong between us and a node, and what to do about it.

use std::io;

use super::Address;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{address} {fault}")]
pub struct NodeError {
    pub address: Address,
    pub fault: Fault,
}

/// Each reads as a sentence after the node's address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("cannot be reached: {0}")]
    Unreachable(String),
    #[error("does not answer in time")]
    Silent,
    #[error("broke the connection: {0}")]
    Broken(String),
    #[error("did not let us in: {0}")]
    Login(String),
    #[error("is loading its data")]
    Loading,
    #[error("is not in cluster mode")]
    NotInClusterMode,
    #[error("refused {command}: {answer}")]
    Refused { command: String, answer: String },
    #[error("gave an answer to {0} that cannot be read")]
    Unintelligible(&'static str),
    #[error("is no longer at that address")]
    Displaced,
}

impl Fault {
    pub fn of_answer(command: &str, answer: &str) -> Self {
        match answer.split(' ').next() {
            Some("NOAUTH" | "WRONGPASS") => Self::Login(answer.trim_end_matches('.').into()),
            Some("LOADING") => Self::Loading,
            _ if command == "AUTH" => Self::Login(answer.trim_end_matches('.').into()),
            _ if answer.contains("cluster support disabled") => Self::NotInClusterMode,
            _ => Self::Refused { command: command.into(), answer: answer.into() },
        }
    }

    pub fn remedy(&self) -> &'static str {
        match self {
            Self::Unreachable(_) => "start the node, or check its address and the firewall",
            Self::Silent => "see whether it is frozen or needs --tls, or raise --timeout",
            Self::Broken(_) => {
                "see its log, and check that --tls and the certificates suit its port"
            }
            Self::Login(_) => "check --user and --password, or SLOTWISE_USER and SLOTWISE_PASSWORD",
            Self::Loading => "wait until it has finished",
            Self::NotInClusterMode => "start it with `cluster-enabled yes`",
            Self::Refused { answer, .. } if answer.starts_with("NOPERM") => {
                "log in as a user who may run that command"
            }
            Self::Refused { .. } => "put that right, and run this command again",
            Self::Unintelligible(_) => "check that it is a Slotwise, Redis or Valkey node",
            Self::Displaced => "start it with its own nodes.conf",
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Self::Silent,
            io::ErrorKind::UnexpectedEof => Self::Broken("it was closed".into()),
            _ => Self::Broken(error.to_string()),
        }
    }
}
