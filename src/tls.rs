//! TLS as every part of postern uses it: rustls on ring, TLS 1.2 and 1.3.

use std::sync::Arc;

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::danger::ClientCertVerifier,
};

/// Must precede any use of rustls by a dependency.
pub fn install_provider() {
    // Fails only when one is installed already.
    let _ = CryptoProvider::clone(&provider()).install_default();
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with gcc alone"
)]
pub fn provider() -> Arc<CryptoProvider> {
    use rustls::crypto::ring::{default_provider, kx_group::*};
    Arc::new(CryptoProvider {
        // Each waiting push needs a handshake, and with P-384 one takes a millisecond.
        kx_groups: vec![X25519, SECP256R1, SECP384R1],
        ..default_provider()
    })
}

/// A client that trusts `roots` alone, or else the system's authorities.
pub fn client(roots: Option<RootCertStore>) -> ClientConfig {
    let roots = roots.unwrap_or_else(|| {
        let mut system = RootCertStore::empty();
        system.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        system
    });
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring has cipher suites for TLS 1.2 and 1.3")
        .with_root_certificates(roots)
        .with_no_client_auth()
}

/// A server that demands client certificates if it is given a verifier for them.
pub fn server(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    clients: Option<Arc<dyn ClientCertVerifier>>,
) -> Result<ServerConfig, rustls::Error> {
    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    match clients {
        Some(verifier) => builder.with_client_cert_verifier(verifier),
        None => builder.with_no_client_auth(),
    }
    .with_single_cert(chain, key)
}

/// `None` unless `pem` holds at least one certificate, and none that is damaged.
pub fn certificates(pem: &str) -> Option<Vec<CertificateDer<'static>>> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    all.ok().filter(|all| !all.is_empty())
}

pub fn private_key(pem: &str) -> Option<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()
}
