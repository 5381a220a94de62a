//! Certificates and keys, as rustls needs them for clients, replication and the bus.

pub mod operator;
mod verifier;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion, version};

use self::verifier::SignedByOurAuthority;
use crate::config::{ClientCertificates, Config, TlsVersions};

/// It is replaced whole when a TLS setting is set. Links that are open keep what they began with.
#[derive(Clone, Default)]
pub struct Tls {
    /// Present if `tls-port` is set.
    pub for_clients: Option<Arc<ServerConfig>>,
    /// Present under `tls-cluster`. Whoever may join the bus rules the cluster, so a node always
    /// asks for a certificate.
    pub for_bus: Option<Arc<ServerConfig>>,
    /// For links of the bus and of MIGRATE, under `tls-cluster`.
    pub to_nodes: Option<Arc<ClientConfig>>,
    /// Under `tls-replication`.
    pub to_master: Option<Arc<ClientConfig>>,
}

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("TLS is on, so '{0}' must be set")]
    Missing(&'static str),
    #[error("cannot use {} for '{setting}': {cause}", path.display())]
    Unusable { setting: &'static str, path: PathBuf, cause: String },
}

/// A file, and the setting that names it.
struct Source {
    setting: &'static str,
    path: PathBuf,
}

impl Tls {
    pub fn load(config: &Config) -> Result<Self, TlsError> {
        let dials = config.tls_cluster || config.tls_replication;
        if config.tls_port.is_none() && !dials {
            return Ok(Self::default());
        }
        let checks_peers = dials || config.tls_auth_clients != ClientCertificates::Ignored;
        let roots = if checks_peers { authorities(config)? } else { RootCertStore::empty() };
        let roots = Arc::new(roots);
        let outgoing = dials.then(|| client_config(config, &roots)).transpose()?;
        let server = |demand| server_config(config, &roots, demand);
        Ok(Self {
            for_clients: config.tls_port.map(|_| server(config.tls_auth_clients)).transpose()?,
            for_bus: config
                .tls_cluster
                .then(|| server(ClientCertificates::Required))
                .transpose()?,
            to_nodes: outgoing.clone().filter(|_| config.tls_cluster),
            to_master: outgoing.filter(|_| config.tls_replication),
        })
    }
}

fn server_config(
    config: &Config,
    roots: &Arc<RootCertStore>,
    demand: ClientCertificates,
) -> Result<Arc<ServerConfig>, TlsError> {
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider());
    let verifier = match demand {
        ClientCertificates::Ignored => Ok(WebPkiClientVerifier::no_client_auth()),
        ClientCertificates::Optional => verifier.allow_unauthenticated().build(),
        ClientCertificates::Required => verifier.build(),
    };
    let builder = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config))
        .expect("the provider has both versions")
        .with_client_cert_verifier(verifier.expect("there is an authority"));
    let (certificate, key) = identity(config)?;
    let server = builder.with_single_cert(certificate.certificates()?, key.private_key()?);
    server.map(Arc::new).map_err(|error| certificate.unusable(error))
}

fn client_config(
    config: &Config,
    roots: &Arc<RootCertStore>,
) -> Result<Arc<ClientConfig>, TlsError> {
    let (certificate, key) = match config.tls_client_cert_file {
        None => identity(config)?,
        Some(_) => (
            Source::named("tls-client-cert-file", &config.tls_client_cert_file, config)?,
            Source::named("tls-client-key-file", &config.tls_client_key_file, config)?,
        ),
    };
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config))
        .expect("the provider has both versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(SignedByOurAuthority::new(roots.clone())));
    let client = builder.with_client_auth_cert(certificate.certificates()?, key.private_key()?);
    client.map(Arc::new).map_err(|error| certificate.unusable(error))
}

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, as the OpenSSL of our peers does"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn identity(config: &Config) -> Result<(Source, Source), TlsError> {
    let certificate = Source::named("tls-cert-file", &config.tls_cert_file, config)?;
    Ok((certificate, Source::named("tls-key-file", &config.tls_key_file, config)?))
}

fn versions(config: &Config) -> Vec<&'static SupportedProtocolVersion> {
    match config.tls_protocols.unwrap_or_default() {
        TlsVersions::Only12 => vec![&version::TLS12],
        TlsVersions::Only13 => vec![&version::TLS13],
        TlsVersions::Both => vec![&version::TLS13, &version::TLS12],
    }
}

fn authorities(config: &Config) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    let file = Source::named("tls-ca-cert-file", &config.tls_ca_cert_file, config);
    if let Ok(file) = &file {
        for certificate in file.certificates()? {
            roots.add(certificate).map_err(|error| file.unusable(error))?;
        }
    }
    let Ok(folder) = Source::named("tls-ca-cert-dir", &config.tls_ca_cert_dir, config) else {
        return file.map(|_| roots);
    };
    for path in hashed_files(&folder.path).map_err(|error| folder.unusable(error))? {
        roots.add_parsable_certificates(Source { path, ..folder }.certificates()?);
    }
    if roots.is_empty() { Err(folder.unusable("run `openssl rehash` on it")) } else { Ok(roots) }
}

/// OpenSSL trusts only the files of a folder that are named as `openssl rehash` names them. Other
/// certificates may lie beside them, and must not become authorities here.
fn hashed_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let is_hashed = |path: &PathBuf| {
        let name = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(hash, number)| {
            hash.len() == 8
                && u32::from_str_radix(hash, 16).is_ok()
                && number.parse::<u32>().is_ok()
        })
    };
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    Ok(paths.collect::<io::Result<Vec<_>>>()?.into_iter().filter(is_hashed).collect())
}

impl Source {
    fn named(
        setting: &'static str,
        path: &Option<PathBuf>,
        config: &Config,
    ) -> Result<Self, TlsError> {
        let path = path.as_ref().ok_or(TlsError::Missing(setting))?;
        Ok(Self { setting, path: config.dir.join(path) })
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, TlsError> {
        let all = CertificateDer::pem_file_iter(&self.path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let all = all.map_err(|error| self.unusable(error))?;
        if all.is_empty() {
            Err(self.unusable("it holds no certificate in PEM form"))
        } else {
            Ok(all)
        }
    }

    /// A parser's complaint may quote the file, so only an error of reading is passed on.
    fn private_key(&self) -> Result<PrivateKeyDer<'static>, TlsError> {
        let text = fs::read(&self.path).map_err(|error| self.unusable(error))?;
        PrivateKeyDer::from_pem_slice(&text)
            .or(Err(self.unusable("it holds no unencrypted key in PEM form")))
    }

    fn unusable(&self, cause: impl ToString) -> TlsError {
        TlsError::Unusable {
            setting: self.setting,
            path: self.path.clone(),
            cause: cause.to_string(),
        }
    }
}
