//! All that a format is given to write.

use chrono::{DateTime, Utc};

use super::encryption::Encryption;
use crate::pki::Signer;
use crate::profile::{Rules, Statement};
use crate::token::proof_key::ProofKey;
use crate::xml::ns::Ns;

/// A token that has not been signed yet. It is valid from its issue.
pub(crate) struct Draft<'a> {
    pub id: &'a str,
    pub issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
    pub statement: &'a Statement,
    pub key: &'a ProofKey<'a>,
    /// What we seal into it for ourselves, and relying parties ignore.
    pub state: Option<String>,
    pub signer: &'a Signer,
    pub encryption: Option<Encryption<'a>>,
    pub profile: &'a dyn Rules,
    pub delivery: &'a Delivery<'a>,
}

/// The reply in which a token travels.
pub(crate) enum Delivery<'a> {
    /// A `RequestSecurityTokenResponse`, with these namespaces in scope around the token.
    WsTrust(&'a [Ns]),
    WebSso(WebSso<'a>),
}

/// What SAML Web SSO adds to a bearer assertion (SAML profiles §4.1.4.2).
pub(crate) struct WebSso<'a> {
    pub request_id: &'a str,
    pub recipient: &'a str,
    pub until: DateTime<Utc>,
    /// `None` where the sign-in leaves no session.
    pub session_index: Option<String>,
    pub session_end: DateTime<Utc>,
}

impl Draft<'_> {
    pub(super) fn web_sso(&self) -> Option<&WebSso<'_>> {
        match self.delivery {
            Delivery::WebSso(delivery) => Some(delivery),
            Delivery::WsTrust(_) => None,
        }
    }

    pub(super) fn authenticated_at(&self) -> DateTime<Utc> {
        self.statement.authentication.instant.unwrap_or(self.issued_at)
    }
}
