//! A browser's request as the embedder's transport hands it over.

use std::fmt;
use std::net::IpAddr;

use chrono::{DateTime, Utc};

/// The largest form that is read.
pub const MAX_BODY_BYTES: usize = 256 << 10;

/// An HTTPS request from a browser. See the [module](crate::web) for an example.
#[derive(Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    pub(in crate::web) method: &'a str,
    target: &'a str,
    pub(in crate::web) now: DateTime<Utc>,
    pub(in crate::web) body: &'a [u8],
    cookies: &'a str,
    pub(in crate::web) accept_language: &'a str,
    pub(in crate::web) tls_client_certificate: Option<&'a [u8]>,
    pub(in crate::web) authorization: Option<&'a str>,
    pub(in crate::web) remote_address: Option<IpAddr>,
    pub(in crate::web) correlation_id: Option<&'a str>,
}

impl<'a> Request<'a> {
    /// `target` is the path and the query exactly as they arrived, since a signature may cover them.
    pub fn new(method: &'a str, target: &'a str, now: DateTime<Utc>) -> Self {
        Self {
            method,
            target,
            now,
            body: &[],
            cookies: "",
            accept_language: "",
            tls_client_certificate: None,
            authorization: None,
            remote_address: None,
            correlation_id: None,
        }
    }

    /// A posted form.
    pub fn body(self, body: &'a [u8]) -> Self {
        Self { body, ..self }
    }

    /// The `Cookie` headers, joined by `; `.
    pub fn cookies(self, cookies: &'a str) -> Self {
        Self { cookies, ..self }
    }

    /// The `Accept-Language` header.
    pub fn accept_language(self, accept_language: &'a str) -> Self {
        Self { accept_language, ..self }
    }

    /// The certificate, in DER, whose key the browser proved in the TLS handshake.
    pub fn tls_client_certificate(self, der: &'a [u8]) -> Self {
        Self { tls_client_certificate: Some(der), ..self }
    }

    /// The `Authorization` header, by which a TBAuth client may be known.
    pub fn authorization(self, value: &'a str) -> Self {
        Self { authorization: Some(value), ..self }
    }

    /// Where the request came from, by which guessing is throttled.
    pub fn remote_address(self, address: IpAddr) -> Self {
        Self { remote_address: Some(address), ..self }
    }

    /// The name under which you log the request. An error page shows it.
    pub fn correlation_id(self, id: &'a str) -> Self {
        Self { correlation_id: Some(id), ..self }
    }

    pub(in crate::web) fn path(&self) -> &'a str {
        self.target.split_once('?').map_or(self.target, |(path, _)| path)
    }

    pub(in crate::web) fn is_post(&self) -> bool {
        self.method == "POST"
    }

    /// The posted form, or else the query.
    pub(in crate::web) fn form(&self) -> &'a [u8] {
        let query = self.target.split_once('?').map_or("", |(_, query)| query);
        if self.is_post() { self.body } else { query.as_bytes() }
    }

    pub(in crate::web) fn cookie(&self, name: &str) -> Option<&'a str> {
        let mut all = self.cookies.split(';').filter_map(|cookie| cookie.trim().split_once('='));
        all.find(|(found, value)| *found == name && !value.is_empty()).map(|(_, value)| value)
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", &self.method)
            .field("path", &self.path())
            .finish_non_exhaustive()
    }
}
