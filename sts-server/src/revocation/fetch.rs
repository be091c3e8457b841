//! Gets OCSP responses, revocation lists and other short answers: bounded in time and size, with no redirect and no proxy.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use ureq::http::{Response, StatusCode, Uri};

use crate::files;

const MAX_RESPONSE_BYTES: u64 = 64 << 10;
const MAX_LIST_BYTES: u64 = 16 << 20;

/// An `http` URL. What comes from it is signed, and TLS would need a revocation check of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Url(Uri);

/// Where a revocation list is.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Source {
    File(PathBuf),
    Url(Url),
}

pub struct Fetcher {
    agent: ureq::Agent,
    timeout: Duration,
}

impl Url {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let uri = text.trim().parse::<Uri>().ok().filter(|uri| {
            uri.scheme_str() == Some("http")
                && uri.host().is_some_and(|host| !host.is_empty())
                && uri.authority().is_some_and(|authority| !authority.as_str().contains('@'))
        });
        uri.map(Self).context("the URL must look like http://ca.example/status, with no user or password")
    }
}

impl Fetcher {
    pub fn new(timeout: Duration) -> Self {
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_global(Some(timeout))
            .user_agent(concat!("sts/", env!("CARGO_PKG_VERSION")));
        Self::over(config.build().into(), timeout)
    }

    /// Uses an agent that has these settings already.
    pub fn over(agent: ureq::Agent, timeout: Duration) -> Self {
        Self { agent, timeout }
    }

    pub fn post(&self, uri: &Uri, headers: &[(&str, &str)], body: &[u8]) -> anyhow::Result<Vec<u8>> {
        let request =
            headers.iter().fold(self.agent.post(uri), |request, (name, value)| request.header(*name, *value));
        self.body(request.send(body), MAX_RESPONSE_BYTES)
    }

    pub fn ocsp(&self, url: &Url, request: &[u8]) -> anyhow::Result<Vec<u8>> {
        self.post(&url.0, &[("content-type", "application/ocsp-request")], request)
    }

    pub fn list(&self, source: &Source) -> anyhow::Result<Vec<u8>> {
        match source {
            Source::File(path) => files::read(path),
            Source::Url(url) => self.body(self.agent.get(&url.0).call(), MAX_LIST_BYTES),
        }
    }

    fn body(&self, sent: Result<Response<ureq::Body>, ureq::Error>, limit: u64) -> anyhow::Result<Vec<u8>> {
        let explain = |error| match error {
            ureq::Error::Timeout(_) => anyhow!("no answer within {:?}", self.timeout),
            ureq::Error::BodyExceedsLimit(_) => anyhow!("it is larger than {} KiB", limit >> 10),
            error => anyhow!("no answer: {error}"),
        };
        let response = sent.map_err(explain)?;
        ensure!(response.status() == StatusCode::OK, "HTTP status {}", response.status());
        response.into_body().into_with_config().limit(limit).read_to_vec().map_err(explain)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => url.fmt(f),
        }
    }
}
