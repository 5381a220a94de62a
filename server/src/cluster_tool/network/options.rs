//! The options with which every command connects.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;

use super::{DEFAULT_TIMEOUT, Login, Network};
use crate::cluster_tool::Error;
use crate::tls;

#[derive(clap::Args)]
#[command(next_help_heading = "Connecting")]
pub struct ConnectionOptions {
    /// The user to log in as [env: SLOTWISE_USER]
    #[arg(long)]
    user: Option<String>,
    /// The password, which other users of this host can see here [env: SLOTWISE_PASSWORD, REDISCLI_AUTH]
    #[arg(long, short = 'a', allow_hyphen_values = true)]
    password: Option<String>,
    /// Connect with TLS
    #[arg(long, requires = "cacert")]
    tls: bool,
    /// The authority that signed the nodes' certificates
    #[arg(long, value_name = "FILE", requires = "tls")]
    cacert: Option<PathBuf>,
    /// A certificate to show to the nodes
    #[arg(long, value_name = "FILE", requires_all = ["tls", "key"])]
    cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// How long a node may take to answer
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_TIMEOUT.as_secs())]
    #[arg(value_parser = value_parser!(u64).range(1..=3600))]
    timeout: u64,
}

impl ConnectionOptions {
    pub fn network(&self) -> Result<Network, Error> {
        let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
        let user = self.user.clone().or_else(|| variable("SLOTWISE_USER"));
        let password = (self.password.clone())
            .or_else(|| variable("SLOTWISE_PASSWORD"))
            .or_else(|| variable("REDISCLI_AUTH"));
        if user.is_some() && password.is_none() {
            let remedy = "a user needs a password; give --password or set SLOTWISE_PASSWORD";
            return Err(Error::Usage(remedy.into()));
        }
        let identity = self.cert.as_deref().zip(self.key.as_deref());
        let authority = self.cacert.as_deref().filter(|_| self.tls);
        Ok(Network {
            login: password.map(|password| Login { user, password }),
            tls: authority.map(|it| tls::operator::client_config(it, identity)).transpose()?,
            timeout: Duration::from_secs(self.timeout),
            ..Network::default()
        })
    }
}
