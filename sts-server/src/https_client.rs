//! A blocking HTTPS client: ureq over OpenSSL, which unlike ureq's own TLS has the brainpool curves.

use std::io::{self, Read, Write};
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use openssl::pkey::PKey;
use openssl::ssl::{HandshakeError, SslConnector, SslConnectorBuilder, SslMethod, SslStream, SslVersion};
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509, X509VerifyResult};
use sts_core::keys::{Certificate, SoftwareKey};
use ureq::http::{Response, Uri};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, TcpConnector, Transport,
    TransportAdapter,
};

use crate::http::tls::{CIPHERS, GROUPS};
use crate::tls_screen::{self, Screened};

/// Follows no redirect and uses no proxy, so that credentials reach the named server only.
pub struct HttpsClient {
    agent: ureq::Agent,
    tls: TlsConnector,
    timeout: Duration,
    max_mebibytes: u64,
}

/// The client's TLS key, and its certificates with the key's own first.
pub struct Identity {
    pub key: SoftwareKey,
    pub chain: Vec<Certificate>,
}

/// An HTTP reply of any status.
pub type Reply = Response<Vec<u8>>;

impl HttpsClient {
    /// Trusts `anchors` alone, or without them the system's. `timeout` bounds each whole exchange.
    pub fn new(
        anchors: Option<&[Certificate]>,
        identity: Option<&Identity>,
        timeout: Duration,
    ) -> anyhow::Result<Self> {
        let settings = tls_settings(anchors, identity)?.build();
        // A command costs only its own user's time, and some servers renegotiate to ask for a certificate.
        let tls = TlsConnector { settings, ca_option: "--ca", is_screened: false };
        Ok(Self {
            agent: agent(&tls, timeout, 0, DefaultResolver::default()),
            tls,
            timeout,
            max_mebibytes: 1,
        })
    }

    /// A client of the same settings for one server only, which keeps one connection of its own open.
    pub fn persistent(&self) -> Self {
        let agent = agent(&self.tls, self.timeout, 1, FirstAnswer::default());
        Self { agent, tls: self.tls.clone(), ..*self }
    }

    /// Accepts replies of more than one MiB.
    pub fn reply_limit(self, max_mebibytes: u64) -> Self {
        Self { max_mebibytes, ..self }
    }

    pub fn get(&self, url: &str) -> anyhow::Result<Reply> {
        self.get_with(url, &[])
    }

    pub fn get_with(&self, url: &str, headers: &[(&str, &str)]) -> anyhow::Result<Reply> {
        let request = self.agent.get(parse_url(url)?);
        self.finish(
            url,
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value)).call(),
        )
    }

    pub fn post(&self, url: &str, headers: &[(&str, &str)], body: &str) -> anyhow::Result<Reply> {
        let request = self.agent.post(parse_url(url)?);
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        self.finish(url, request.send(body))
    }

    fn finish(&self, url: &str, sent: Result<Response<ureq::Body>, ureq::Error>) -> anyhow::Result<Reply> {
        let reply = sent.and_then(|response| {
            let (head, body) = response.into_parts();
            Ok(Reply::from_parts(
                head,
                body.into_with_config().limit(self.max_mebibytes << 20).read_to_vec()?,
            ))
        });
        reply.map_err(|error| match error {
            ureq::Error::Timeout(_) => anyhow!("{url} did not answer within {:?}", self.timeout),
            ureq::Error::BodyExceedsLimit(_) => {
                anyhow!("the reply of {url} is larger than {} MiB", self.max_mebibytes)
            }
            ureq::Error::Io(error) => anyhow!("no answer from {url}: {error}"),
            error => anyhow!("no answer from {url}: {error}"),
        })
    }
}

/// For the back channel, which trusts `anchors` besides the system's.
pub fn agent_also_trusting(anchors: &[Certificate], timeout: Duration) -> anyhow::Result<ureq::Agent> {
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
    let tls = TlsConnector { settings: tls.build(), ca_option: "`back_channel_ca`", is_screened: true };
    Ok(agent(&tls, timeout, 0, DefaultResolver::default()))
}

fn agent(tls: &TlsConnector, timeout: Duration, kept_open: usize, resolver: impl Resolver) -> ureq::Agent {
    let config = ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .max_idle_connections(kept_open)
        .http_status_as_error(false)
        .timeout_global(Some(timeout))
        .user_agent(concat!("sts/", env!("CARGO_PKG_VERSION")))
        .build();
    ureq::Agent::with_parts(config, TcpConnector::default().chain(tls.clone()), resolver)
}

/// Looks the host up once. ureq would start a thread for that before every request.
#[derive(Debug, Default)]
struct FirstAnswer(OnceLock<ResolvedSocketAddrs>);

impl Resolver for FirstAnswer {
    fn resolve(
        &self,
        uri: &Uri,
        config: &ureq::config::Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        if let Some(addresses) = self.0.get() {
            return Ok(addresses.clone());
        }
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        Ok(self.0.get_or_init(|| addresses).clone())
    }
}

/// Accepts an `https` URL without credentials. Errors do not repeat it, as it may hold a password.
pub fn parse_url(url: &str) -> anyhow::Result<Uri> {
    let uri = url.parse::<Uri>().ok().filter(|uri| uri.scheme_str() == Some("https"));
    let uri = uri.context("the URL must look like https://localhost:8443/sts/Transport")?;
    if uri.authority().is_some_and(|authority| authority.as_str().contains('@')) {
        bail!("the URL must not hold a user name or password; use --basic-user");
    }
    Ok(uri)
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

#[derive(Clone, Debug)]
struct TlsConnector {
    settings: SslConnector,
    /// Where the user names a CA.
    ca_option: &'static str,
    is_screened: bool,
}

impl<Tcp: Transport> Connector<Tcp> for TlsConnector {
    type Out = TlsTransport;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tcp: Option<Tcp>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let (Some(tcp), Some(host)) = (tcp, details.uri.host()) else {
            return Ok(None);
        };
        let mut socket =
            TransportAdapter::new(Box::new(tcp) as Box<dyn Transport>, details.current_time.clone());
        socket.set_timeout(details.timeout);
        let mut connection = self.settings.configure().map_err(io::Error::other)?;
        let socket = match self.is_screened {
            true => Screened::new(socket, &mut connection).map_err(io::Error::other)?,
            false => Screened::lifted(socket),
        };
        // `connect` checks the chain, and the name or address against the certificate.
        let stream = connection.connect(host.trim_matches(['[', ']']), socket);
        let mut stream = stream.map_err(|error| handshake_failure(error, self.ca_option))?;
        stream.get_mut().lift();
        let buffers =
            LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(TlsTransport { stream, buffers }))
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

struct TlsTransport {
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
