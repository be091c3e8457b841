//! Where OCSP responses and revocation lists come from.

use std::fmt;
use std::path::PathBuf;

use anyhow::Context;
use ureq::http::Uri;

use crate::files;
use crate::outbound::HttpClient;

/// An `http` URL. What comes from it is signed, and TLS would need a revocation check of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Url(Uri);

/// Where a revocation list is.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Source {
    File(PathBuf),
    Url(Url),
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

    pub fn ask_ocsp(&self, client: &HttpClient, request: &[u8]) -> anyhow::Result<Vec<u8>> {
        client.ask(&self.0, &[("content-type", "application/ocsp-request")], request)
    }
}

impl Source {
    pub fn read(&self, client: &HttpClient) -> anyhow::Result<Vec<u8>> {
        match self {
            Self::File(path) => files::read(path),
            Self::Url(url) => client.download(&url.0),
        }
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
