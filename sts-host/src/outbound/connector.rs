//! Puts OpenSSL under ureq, whose own TLS lacks the brainpool curves.

use std::io::{self, Read, Write};

use anyhow::{Context, ensure};
use openssl::pkey::PKey;
use openssl::ssl::{HandshakeError, SslConnector, SslConnectorBuilder, SslMethod, SslStream, SslVersion};
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509, X509VerifyResult};
use sts_core::keys::{Certificate, SoftwareKey};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport, TransportAdapter,
};

use crate::tls::{CIPHERS, GROUPS};
use crate::tls_screen::{self, Screened};

/// The client's TLS key, and its certificates with the key's own first.
pub struct Identity {
    pub key: SoftwareKey,
    pub chain: Vec<Certificate>,
}

#[derive(Clone, Debug)]
pub struct Tls {
    settings: SslConnector,
    /// Where the user names a CA.
    ca_option: &'static str,
    is_screened: bool,
}

impl Tls {
    /// Not screened: a command costs only its own user's time, and some servers renegotiate to ask for
    /// a certificate.
    pub fn for_command(anchors: Option<&[Certificate]>, identity: Option<&Identity>) -> anyhow::Result<Self> {
        Ok(Self { settings: tls_settings(anchors, identity)?.build(), ca_option: "--ca", is_screened: false })
    }

    pub fn screened(anchors: &[Certificate]) -> anyhow::Result<Self> {
        let mut tls = tls_settings(None, None)?;
        tls.cert_store_mut().set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        for anchor in anchors {
            tls.cert_store_mut().add_cert(X509::from_der(anchor.der())?)?;
        }
        tls.set_options(tls_screen::OPTIONS);
        tls.set_ciphersuites(tls_screen::READABLE_SUITES)?;
        tls_screen::share_traffic_keys(&mut tls);
        // The screen needs the key of the server's hello before the records that follow it.
        tls.set_read_ahead(false);
        Ok(Self { settings: tls.build(), ca_option: "`back_channel_ca`", is_screened: true })
    }
}

fn tls_settings(
    anchors: Option<&[Certificate]>,
    identity: Option<&Identity>,
) -> anyhow::Result<SslConnectorBuilder> {
    let mut tls = SslConnector::builder(SslMethod::tls_client())?;
    tls.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    tls.set_groups_list(GROUPS)?;
    tls.set_cipher_list(CIPHERS)?;
    if let Some(anchors) = anchors {
        let mut store = X509StoreBuilder::new()?;
        // An intermediate CA or the server's own certificate may be the anchor.
        store.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        for anchor in anchors {
            store.add_cert(X509::from_der(anchor.der())?)?;
        }
        tls.set_cert_store(store.build());
    }
    if let Some(Identity { key, chain }) = identity {
        let (own, issuers) = chain.split_first().context("the TLS key needs its certificate")?;
        let certificate = X509::from_der(own.der())?;
        let key = PKey::private_key_from_der(&key.to_der()?)?;
        ensure!(
            certificate.public_key()?.public_eq(&key),
            "the TLS key does not belong to the certificate of {:?}",
            own.subject()
        );
        tls.set_certificate(&certificate)?;
        tls.set_private_key(&key)?;
        for issuer in issuers {
            tls.add_extra_chain_cert(X509::from_der(issuer.der())?)?;
        }
        // OpenSSL 3.0 silently leaves out a brainpool client certificate in TLS 1.3.
        if own.key_description().starts_with("brainpool") {
            tls.set_max_proto_version(Some(SslVersion::TLS1_2))?;
        }
    }
    Ok(tls)
}

/// Uses TLS for every URL but an `http` one.
#[derive(Clone, Debug)]
pub struct TlsConnector(pub Option<Tls>);

impl<Tcp: Transport> Connector<Tcp> for TlsConnector {
    type Out = Either<Tcp, TlsTransport>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tcp: Option<Tcp>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let (Some(tcp), Some(host)) = (tcp, details.uri.host()) else {
            return Ok(None);
        };
        if details.uri.scheme_str() == Some("http") {
            return Ok(Some(Either::A(tcp)));
        }
        let tls = self.0.as_ref().ok_or(ureq::Error::TlsRequired)?;
        let mut socket =
            TransportAdapter::new(Box::new(tcp) as Box<dyn Transport>, details.current_time.clone());
        socket.set_timeout(details.timeout);
        let mut connection = tls.settings.configure().map_err(io::Error::other)?;
        let socket = match tls.is_screened {
            true => Screened::new(socket, &mut connection).map_err(io::Error::other)?,
            false => Screened::unscreened(socket),
        };
        // `connect` checks the chain, and the name or address against the certificate.
        let stream = connection.connect(host.trim_matches(['[', ']']), socket);
        let mut stream = stream.map_err(|error| handshake_failure(error, tls.ca_option))?;
        stream.get_mut().lift();
        let buffers =
            LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Either::B(TlsTransport { stream, buffers })))
    }
}

fn handshake_failure(error: HandshakeError<Screened<TransportAdapter>>, ca_option: &str) -> io::Error {
    let stream = match error {
        HandshakeError::SetupFailure(error) => return io::Error::other(error),
        HandshakeError::Failure(stream) | HandshakeError::WouldBlock(stream) => stream,
    };
    let verdict = stream.ssl().verify_result();
    if verdict != X509VerifyResult::OK {
        return io::Error::other(format!(
            "the server's certificate is not trusted ({verdict}); \
             {ca_option} must name its CA, and the URL a host that the certificate lists"
        ));
    }
    stream.into_error().into_io_error().unwrap_or_else(|error| {
        let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
        io::Error::other(format!("the TLS handshake failed ({})", reason.unwrap_or("connection closed")))
    })
}

pub struct TlsTransport {
    stream: SslStream<Screened<TransportAdapter>>,
    buffers: LazyBuffers,
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // The buffers may hold a password.
        f.debug_struct("TlsTransport").finish_non_exhaustive()
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.get_mut().socket.set_timeout(timeout);
        let output =
            self.buffers.output().get(..amount).ok_or(io::Error::from(io::ErrorKind::InvalidInput))?;
        Ok(self.stream.write_all(output)?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.get_mut().socket.set_timeout(timeout);
        let amount = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.get_mut().socket.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
