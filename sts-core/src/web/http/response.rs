//! A reply for a browser.

use std::fmt;

use crate::audit::Audit;

/// The status, headers and body of an HTTP reply, and the record of what happened.
#[must_use]
pub struct Response {
    pub(in crate::web) reply: Reply,
    pub(in crate::web) audit: Audit,
}

pub(in crate::web) struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

/// Where a browser goes next.
pub(in crate::web) enum NextRequest {
    Get(String),
    Post { url: String, fields: Vec<(&'static str, String)> },
}

impl Reply {
    pub fn document(content_type: &str, body: String) -> Self {
        Self { status: 200, headers: vec![("Content-Type", content_type.into())], body }
    }

    pub fn redirect(url: String) -> Self {
        Self { status: 303, headers: vec![("Location", url)], body: String::new() }
    }

    pub fn with(mut self, header: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((header, value.into()));
        self
    }
}

impl Response {
    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.reply.status
    }

    /// The HTTP headers to send, apart from those that frame the body. `Set-Cookie` may repeat.
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.reply.headers.iter().map(|(name, value)| (*name, value.as_str()))
    }

    /// The page or document.
    pub fn body(&self) -> &str {
        &self.reply.body
    }

    /// The same, without copying it.
    pub fn into_body(self) -> String {
        self.reply.body
    }

    /// What to log. A token counts as Issue and a sign-out as Cancel; a mere page has no operation.
    pub fn audit(&self) -> &Audit {
        &self.audit
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status())
            .field("audit", &self.audit)
            .finish_non_exhaustive()
    }
}
