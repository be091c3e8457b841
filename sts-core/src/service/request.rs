//! A request as the embedder's transport hands it over.

use std::fmt;
use std::net::IpAddr;

use chrono::{DateTime, Utc};

use crate::profile::{Rules, SAFE, STANDARD, TBAUTH};

/// A SOAP route of the service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Endpoint {
    /// TBAuth's `IdpServiceActiveRequestor`.
    Transport,
    /// TBAuth's `LocalIdpService`.
    LocalIdp,
    /// S.A.F.E.: messages are signed and encrypted.
    Safe,
    /// General WS-Trust over TLS.
    Trust,
    /// S.A.F.E.'s attribute service.
    Attributes,
}

impl Endpoint {
    pub(crate) const ALL: [Self; 5] =
        [Self::Transport, Self::LocalIdp, Self::Safe, Self::Trust, Self::Attributes];

    /// Its path below the public URL.
    pub fn path(self) -> &'static str {
        match self {
            Self::Transport => "/sts/Transport",
            Self::LocalIdp => "/sts/LocalIdp",
            Self::Safe => "/sts/safe",
            Self::Trust => "/sts/trust",
            Self::Attributes => "/sts/attributes",
        }
    }

    /// The endpoint with this path.
    pub fn from_path(path: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|endpoint| endpoint.path() == path)
    }

    pub(crate) fn profile(self) -> &'static dyn Rules {
        match self {
            Self::Transport | Self::LocalIdp => TBAUTH,
            Self::Safe | Self::Attributes => SAFE,
            Self::Trust => STANDARD,
        }
    }
}

/// The body of an HTTPS POST, and what the transport knows about it.
#[derive(Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    pub(super) endpoint: Endpoint,
    pub(super) body: &'a [u8],
    pub(super) now: DateTime<Utc>,
    pub(super) content_type: Option<&'a str>,
    pub(super) soap_action: Option<&'a str>,
    pub(super) tls_client_certificate: Option<&'a [u8]>,
    pub(super) authorization: Option<&'a str>,
    pub(super) remote_address: Option<IpAddr>,
    pub(super) correlation_id: Option<&'a str>,
}

impl<'a> Request<'a> {
    /// A request that arrived over TLS at the time `now`.
    pub fn new(endpoint: Endpoint, body: &'a [u8], now: DateTime<Utc>) -> Self {
        Self {
            endpoint,
            body,
            now,
            content_type: None,
            soap_action: None,
            tls_client_certificate: None,
            authorization: None,
            remote_address: None,
            correlation_id: None,
        }
    }

    /// The `Content-Type` header.
    pub fn content_type(self, value: &'a str) -> Self {
        Self { content_type: Some(value), ..self }
    }

    /// The `SOAPAction` header.
    pub fn soap_action(self, value: &'a str) -> Self {
        Self { soap_action: Some(value), ..self }
    }

    /// The certificate, in DER, whose key the caller proved in the TLS handshake. The service decides
    /// whether it is a registered one.
    pub fn tls_client_certificate(self, der: &'a [u8]) -> Self {
        Self { tls_client_certificate: Some(der), ..self }
    }

    /// The `Authorization` header.
    pub fn authorization(self, value: &'a str) -> Self {
        Self { authorization: Some(value), ..self }
    }

    /// Where the request came from, by which password guessing is throttled.
    pub fn remote_address(self, address: IpAddr) -> Self {
        Self { remote_address: Some(address), ..self }
    }

    /// The name under which you log the request. A fault carries it in its detail, for the caller to quote.
    pub fn correlation_id(self, id: &'a str) -> Self {
        Self { correlation_id: Some(id), ..self }
    }

    pub(super) fn content_type_parameter(&self, name: &str) -> Option<&'a str> {
        let mut parameters = self.content_type?.split(';').filter_map(|parameter| parameter.split_once('='));
        parameters
            .find(|(found, _)| found.trim().eq_ignore_ascii_case(name))
            .map(|(_, value)| unquoted(value))
    }

    /// The action that HTTP names, in either version's way.
    pub(super) fn http_action(&self) -> Option<&'a str> {
        self.content_type_parameter("action")
            .or(self.soap_action.map(unquoted))
            .filter(|action| !action.is_empty())
    }
}

fn unquoted(value: &str) -> &str {
    value.trim().trim_matches('"')
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("endpoint", &self.endpoint)
            .field("bytes", &self.body.len())
            .finish_non_exhaustive()
    }
}
