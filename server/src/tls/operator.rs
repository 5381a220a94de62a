//! TLS for `slotwise cluster`, which trusts a node on the same terms as other nodes do.

use std::path::Path;
use std::sync::Arc;

use rustls::{ClientConfig, RootCertStore};

use super::verifier::SignedByOurAuthority;
use super::{Source, TlsError, provider};

/// `identity` is a certificate and its key, for nodes that ask for one.
pub fn client_config(
    authority: &Path,
    identity: Option<(&Path, &Path)>,
) -> Result<Arc<ClientConfig>, TlsError> {
    let source = |setting, path: &Path| Source { setting, path: path.into() };
    let (authority, mut roots) = (source("--cacert", authority), RootCertStore::empty());
    for certificate in authority.certificates()? {
        roots.add(certificate).map_err(|error| authority.unusable(error))?;
    }
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("the provider has both versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(SignedByOurAuthority::new(Arc::new(roots))));
    let Some((certificate, key)) = identity else {
        return Ok(Arc::new(builder.with_no_client_auth()));
    };
    let (certificate, key) = (source("--cert", certificate), source("--key", key));
    let client = builder.with_client_auth_cert(certificate.certificates()?, key.private_key()?);
    client.map(Arc::new).map_err(|error| certificate.unusable(error))
}
