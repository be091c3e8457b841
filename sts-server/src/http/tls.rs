//! TLS as gemSpec_Krypt wants it: 1.2 or 1.3, ECDHE with AES-GCM, on NIST and brainpool curves.

use std::sync::Arc;

use anyhow::bail;
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{
    AlpnError, SslAcceptor, SslAcceptorBuilder, SslContext, SslMethod, SslOptions, SslRef, SslVersion,
    select_next_proto,
};
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509StoreContext};
use sts_core::keys::{Certificate, SoftwareKey};
use sts_host::tls::{CIPHERS, GROUPS};
use sts_host::tls_screen;

const TLS_1_3_CIPHERS: &str = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384";
/// OpenSSL's level for 112 bits, which refuses RSA under 2048 bits whatever the system's default.
const SECURITY_LEVEL: u32 = 2;

/// The server's key, its certificate, and the CA certificates to send along.
pub struct Identity {
    key: PKey<Private>,
    certificate: Certificate,
    issuers: Vec<Certificate>,
}

/// The DER certificate whose key the caller proved to have. It is not validated yet.
pub struct ClientCertificate(pub Arc<[u8]>);

impl Identity {
    /// Finds the key's own certificate wherever it stands in `chain`.
    pub fn new(key: &SoftwareKey, mut chain: Vec<Certificate>) -> anyhow::Result<Self> {
        let key = PKey::private_key_from_pkcs8(&key.to_der()?)?;
        let is_own = |certificate: &Certificate| {
            x509(certificate).and_then(|x509| x509.public_key()).is_ok_and(|public| public.public_eq(&key))
        };
        let Some(position) = chain.iter().position(is_own) else {
            bail!("it does not match the certificate; name the key that the certificate was issued for");
        };
        Ok(Self { certificate: chain.remove(position), issuers: chain, key })
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Whether a client that trusts the certificate would accept it from `host`.
    pub fn is_for_host(&self, host: &str) -> Result<bool, ErrorStack> {
        let certificate = x509(&self.certificate)?;
        let mut expected = X509VerifyParam::new()?;
        expected.set_flags(X509VerifyFlags::PARTIAL_CHAIN | X509VerifyFlags::NO_CHECK_TIME)?;
        match host.parse() {
            Ok(address) => expected.set_ip(address)?,
            Err(_) => expected.set_host(host)?,
        }
        let mut trusted = X509StoreBuilder::new()?;
        trusted.set_param(&expected)?;
        trusted.add_cert(certificate.clone())?;
        let (trusted, no_issuers) = (trusted.build(), Stack::new()?);
        X509StoreContext::new()?.init(&trusted, &certificate, &no_issuers, |context| context.verify_cert())
    }
}

/// The versions that `Settings` offer.
pub fn versions(identity: &Identity, clients: &[&Certificate]) -> &'static [&'static str] {
    if needs_tls_1_2(identity, clients) { &["1.2"] } else { &["1.2", "1.3"] }
}

/// The part of the server's side of TLS that a reload may change.
pub struct Settings {
    context: SslContext,
    newest_version: SslVersion,
    asks_for_certificate: bool,
}

impl Settings {
    /// `clients` are the registered client certificates. With `asks_users`, one is asked for even if there are none.
    pub fn new(identity: &Identity, clients: &[&Certificate], asks_users: bool) -> Result<Self, ErrorStack> {
        let mut builder = fixed_acceptor(identity)?;
        builder.set_alpn_select_callback(|_, offered| {
            select_next_proto(b"\x08http/1.1", offered).ok_or(AlpnError::NOACK)
        });
        let asks_for_certificate = asks_users || !clients.is_empty();
        // OpenSSL resumes a session only within its named context. One in which no certificate was
        // asked for would leave a newly registered client without its credential.
        builder.set_session_id_context(if asks_for_certificate { b"sts mutual" } else { b"sts" })?;
        if asks_for_certificate {
            tls_screen::share_traffic_keys(&mut builder);
        }
        Ok(Self {
            context: builder.build().into_context(),
            newest_version: if needs_tls_1_2(identity, clients) {
                SslVersion::TLS1_2
            } else {
                SslVersion::TLS1_3
            },
            asks_for_certificate,
        })
    }

    pub(super) fn apply(&self, connection: &mut SslRef) -> Result<(), ErrorStack> {
        connection.set_ssl_context(&self.context)?;
        // A connection does not take these two from its new context.
        connection.set_max_proto_version(Some(self.newest_version))?;
        if self.asks_for_certificate {
            super::client_chain::ask_for(connection);
        }
        Ok(())
    }
}

/// Always shows `identity`, and asks for no client certificate.
pub fn fixed_acceptor(identity: &Identity) -> Result<SslAcceptorBuilder, ErrorStack> {
    let mut builder = common()?;
    let certificate = x509(&identity.certificate)?;
    builder.set_certificate(&certificate)?;
    builder.set_private_key(&identity.key)?;
    for issuer in &identity.issuers {
        builder.add_extra_chain_cert(x509(issuer)?)?;
    }
    Ok(builder)
}

/// What holds for every handshake, whatever the configuration.
pub(super) fn common() -> Result<SslAcceptorBuilder, ErrorStack> {
    let mut builder = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
    builder.set_security_level(SECURITY_LEVEL);
    builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    builder.set_cipher_list(CIPHERS)?;
    builder.set_ciphersuites(TLS_1_3_CIPHERS)?;
    builder.set_groups_list(GROUPS)?;
    // One system call for a whole request, instead of two for each record.
    builder.set_read_ahead(true);
    // Without renegotiation, the certificate seen at the start holds for the whole connection.
    builder.set_options(SslOptions::NO_RENEGOTIATION | SslOptions::CIPHER_SERVER_PREFERENCE);
    builder.set_options(tls_screen::OPTIONS);
    Ok(builder)
}

/// OpenSSL 3.0 has no brainpool signatures in TLS 1.3, where such a client would arrive with no
/// certificate. The version is settled before the client says who it is, so it is capped for all.
fn needs_tls_1_2(identity: &Identity, clients: &[&Certificate]) -> bool {
    let is_brainpool = |certificate: &Certificate| certificate.key_description().starts_with("brainpool");
    is_brainpool(&identity.certificate) || clients.iter().copied().any(is_brainpool)
}

fn x509(certificate: &Certificate) -> Result<X509, ErrorStack> {
    X509::from_der(certificate.der())
}
