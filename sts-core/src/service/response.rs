//! A reply for the embedder's transport to send.

use std::fmt;

use crate::audit::Audit;
use crate::soap::SoapVersion;

/// The status, headers and body of an HTTP reply, and the record of what happened.
#[must_use]
pub struct Response {
    pub(super) status: u16,
    pub(super) version: SoapVersion,
    pub(super) body: String,
    pub(super) audit: Audit,
}

impl Response {
    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The HTTP headers to send, apart from those that frame the body.
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
        let particular = match self.status {
            401 => Some(("WWW-Authenticate", "Basic realm=\"sts\", charset=\"UTF-8\"")),
            503 => Some(("Retry-After", "5")),
            _ => None,
        };
        [("Content-Type", self.version.content_type()), ("Cache-Control", "no-store")]
            .into_iter()
            .chain(particular)
    }

    /// The SOAP message.
    pub fn body(&self) -> &str {
        &self.body
    }

    /// The SOAP message, without copying it.
    pub fn into_body(self) -> String {
        self.body
    }

    /// What to log. It holds no secrets, but may name causes that the caller is not told.
    pub fn audit(&self) -> &Audit {
        &self.audit
    }

    pub(super) fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status)
            .field("audit", &self.audit)
            .finish_non_exhaustive()
    }
}
