//! What an issuer contributes to a decision: whom it admits, and what it says about them.

use std::borrow::Cow;

use chrono::{DateTime, Utc};

use super::{Issuer, OwnToken, TokenRequest};
use crate::crypto::PublicKey;
use crate::domain::{Principal, Provider, RelyingParty};
use crate::pki::Signer;
use crate::profile::{KeyType, Rules, Statement, TokenKind};
use crate::settings::Lifetimes;
use crate::soap::Fault;
use crate::store::Store;
use crate::xml::Element;

/// An issuer's rules, bound to a caller who has been authenticated.
pub(crate) trait IssuancePolicy<'a> {
    fn issuer(&self) -> Issuer<'a>;

    fn lifetimes(&self) -> Lifetimes;

    /// Knows which of the issuer's tokens have been cancelled.
    fn store(&self) -> &'a dyn Store;

    fn admit(&self, request: &TokenRequest<'_>, kind: TokenKind) -> Result<Admission<'a>, Denial>;

    /// The proof key of a caller who asks for a public one and names none.
    fn callers_key(&self) -> Result<PublicKey, Fault>;

    /// The token that a Validate, Renew or Cancel is about.
    fn recognise(&self, target: Element<'_>) -> Result<OwnToken, Fault> {
        OwnToken::recognise(target, &self.issuer())
    }

    /// Checks that what a token was issued on still holds.
    fn check_standing(&self, _token: &OwnToken) -> Result<(), Fault> {
        Ok(())
    }

    /// Checks that the caller may renew this token.
    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault>;

    fn check_may_cancel(&self, token: &OwnToken) -> Result<(), Fault> {
        self.check_owner(token)
    }

    /// What kind of token succeeds this one.
    fn kind_of_renewal(&self, token: &OwnToken) -> TokenKind {
        let key_type = match (&token.assertion.key_info, &token.assertion.proof_key) {
            (None, _) => KeyType::Bearer,
            (_, Some(_)) => KeyType::PublicKey,
            _ => KeyType::SymmetricKey,
        };
        TokenKind {
            saml_version: Some(token.assertion.version),
            key_type: Some(key_type),
            is_delegated: false,
        }
    }
}

pub(crate) struct Admission<'a> {
    pub statement: Statement,
    /// The attributes that a user may hold back.
    pub optional: Vec<String>,
    /// What the token must not outlast.
    pub ends_at: Option<DateTime<Utc>>,
    pub profile: &'static dyn Rules,
    pub signer: &'a Signer,
    /// Who the token is about, for the audit record.
    pub subject: Option<String>,
    /// `None` for an issuer that knows its services only by name.
    pub parties: Option<Parties<'a>>,
}

/// Who is involved in a domain's token.
pub(crate) struct Parties<'a> {
    pub provider: &'a Provider,
    pub service: &'a RelyingParty,
    pub subject: Cow<'a, Principal>,
}

/// Why there is no token. Each front door has its own words for these.
pub(crate) enum Denial {
    Fault(Fault),
    NoAudience,
    /// The subject has no name in the requested format, for this reason.
    NoName(String),
    /// Required claims that the subject lacks, or that are not released to the service.
    MissingClaims(Vec<String>),
}

impl<E: Into<Fault>> From<E> for Denial {
    fn from(error: E) -> Self {
        Self::Fault(error.into())
    }
}
