//! A blocking HTTP client, bounded in time and size.

use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use sts_core::keys::Certificate;
use ureq::http::{Response, StatusCode, Uri};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{Connector, NextTimeout, TcpConnector};
use ureq::{Body, RequestBuilder};

use super::connector::{Identity, Tls, TlsConnector};

/// For a reply to a message of ours: an OCSP response, or a service's answer to a sign-out.
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// Follows no redirect and uses no proxy, so that credentials reach the named server only.
pub struct HttpClient {
    agent: ureq::Agent,
    connector: TlsConnector,
    /// For each whole exchange.
    timeout: Duration,
    max_mebibytes: u64,
}

/// An HTTP reply of any status.
pub type Reply = Response<Vec<u8>>;

impl HttpClient {
    /// For a command. It trusts `anchors` alone, or without them the system's.
    pub fn new(
        anchors: Option<&[Certificate]>,
        identity: Option<&Identity>,
        timeout: Duration,
    ) -> anyhow::Result<Self> {
        Ok(Self::with(Some(Tls::for_command(anchors, identity)?), timeout))
    }

    /// For the back channel. It trusts `anchors` besides the system's, and screens the server's chain.
    pub(crate) fn screened(anchors: &[Certificate], timeout: Duration) -> anyhow::Result<Self> {
        Ok(Self::with(Some(Tls::screened(anchors)?), timeout))
    }

    /// For `http` URLs only, which saves loading the system's CAs.
    pub(crate) fn without_tls(timeout: Duration) -> Self {
        Self::with(None, timeout)
    }

    fn with(tls: Option<Tls>, timeout: Duration) -> Self {
        let connector = TlsConnector(tls);
        let agent = agent(&connector, timeout, 0, DefaultResolver::default());
        Self { agent, connector, timeout, max_mebibytes: 1 }
    }

    /// A client of the same settings for one server only, which keeps one connection of its own open.
    pub fn persistent(&self) -> Self {
        let agent = agent(&self.connector, self.timeout, 1, FirstAnswer::default());
        Self { agent, connector: self.connector.clone(), ..*self }
    }

    /// Accepts replies of more than one MiB.
    pub fn reply_limit(self, max_mebibytes: u64) -> Self {
        Self { max_mebibytes, ..self }
    }

    pub fn get(&self, url: &str) -> anyhow::Result<Reply> {
        self.get_with(url, &[])
    }

    pub fn get_with(&self, url: &str, headers: &[(&str, &str)]) -> anyhow::Result<Reply> {
        self.any_reply(url, with_headers(self.agent.get(parse_url(url)?), headers).call())
    }

    pub fn post(&self, url: &str, headers: &[(&str, &str)], body: &str) -> anyhow::Result<Reply> {
        self.any_reply(url, with_headers(self.agent.post(parse_url(url)?), headers).send(body))
    }

    /// The body of a 200 to a GET. Errors leave it to the caller to name the URL.
    pub(crate) fn download(&self, uri: &Uri) -> anyhow::Result<Vec<u8>> {
        self.successful_body(self.agent.get(uri).call(), self.max_mebibytes << 20)
    }

    /// Like `download`, for the short answer to a POST.
    pub(crate) fn ask(&self, uri: &Uri, headers: &[(&str, &str)], body: &[u8]) -> anyhow::Result<Vec<u8>> {
        self.successful_body(with_headers(self.agent.post(uri), headers).send(body), MAX_ANSWER_BYTES)
    }

    fn any_reply(&self, url: &str, sent: Result<Response<Body>, ureq::Error>) -> anyhow::Result<Reply> {
        let reply = sent.and_then(|response| {
            let (head, body) = response.into_parts();
            Ok(Reply::from_parts(head, read(body, self.max_mebibytes << 20)?))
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

    fn successful_body(
        &self,
        sent: Result<Response<Body>, ureq::Error>,
        limit: u64,
    ) -> anyhow::Result<Vec<u8>> {
        let explain = |error| match error {
            ureq::Error::Timeout(_) => anyhow!("no answer within {:?}", self.timeout),
            ureq::Error::BodyExceedsLimit(_) => anyhow!("it is larger than {} KiB", limit >> 10),
            error => anyhow!("no answer: {error}"),
        };
        let response = sent.map_err(explain)?;
        ensure!(response.status() == StatusCode::OK, "HTTP status {}", response.status());
        read(response.into_body(), limit).map_err(explain)
    }
}

fn with_headers<B>(request: RequestBuilder<B>, headers: &[(&str, &str)]) -> RequestBuilder<B> {
    headers.iter().fold(request, |request, (name, value)| request.header(*name, *value))
}

fn read(body: Body, limit: u64) -> Result<Vec<u8>, ureq::Error> {
    body.into_with_config().limit(limit).read_to_vec()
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
