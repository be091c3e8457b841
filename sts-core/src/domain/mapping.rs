//! Claim mapping (S.A.F.E. §3.3.2.2): what another domain's statements about somebody count for here.

use std::fmt;

use crate::pki::Certificate;
use crate::profile::{self, ACTOR, tbauth};
use crate::saml::{Assertion, Claims, Level, Levels, NameId};

/// Decides whether a peer's subject gets tokens here, and with which claims. Calls come from many threads.
pub trait Mapping: Send + Sync {
    /// The error denies the request, and says why for the log. It is asked again whenever the visitor's
    /// token or session is used.
    fn map(&self, visitor: &Visitor) -> Result<Mapped, String>;
}

impl<F: Fn(&Visitor) -> Result<Mapped, String> + Send + Sync> Mapping for F {
    fn map(&self, visitor: &Visitor) -> Result<Mapped, String> {
        self(visitor)
    }
}

/// What a peer says about its subject.
#[derive(Clone, Debug)]
pub struct Visitor {
    pub(crate) account: Account,
    pub(super) subject: String,
    /// Whether the account's name is for one sign-in only.
    pub(super) is_transient: bool,
    pub(crate) levels: Levels,
    pub(crate) claims: Claims,
}

/// Who a peer's subject is: where they were authenticated, and their name there.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Account {
    issuer: String,
    qualifier: String,
    name: String,
}

/// What tokens say about a visitor whom a [`Mapping`] admits.
#[derive(Clone, Debug)]
#[must_use]
pub struct Mapped {
    pub(crate) subject: Option<String>,
    pub(crate) claims: Claims,
}

impl Visitor {
    /// The subject of an assertion, which is not checked here. A level that it does not state is normal.
    pub fn new(assertion: &Assertion) -> Self {
        let (issuer, subject) = (assertion.issuer(), assertion.subject().unwrap_or_default());
        let claim = profile::of_issuer(issuer).features().identifying_claim;
        let account = match claim.and_then(|claim| assertion.claims.get(claim)?.first()) {
            Some(identifier) => Account::new(issuer, None, identifier),
            // Subjects without a name are not all one.
            None if subject.is_empty() => Account::new(issuer, Some("unnamed"), assertion.id()),
            None => Account::new(issuer, assertion.name_qualifier(), subject),
        };
        Self {
            account,
            subject: subject.into(),
            is_transient: subject.is_empty() || assertion.subject_format() == Some(NameId::TRANSIENT),
            levels: assertion.levels.unwrap_or_default(),
            claims: assertion.claims.clone(),
        }
    }

    /// Somebody made up, to try a mapping on.
    pub fn described(account: Account, authentication: Level, registration: Level, claims: Claims) -> Self {
        Self {
            subject: account.name.clone(),
            is_transient: false,
            account,
            levels: Levels { authentication, registration },
            claims,
        }
    }

    /// The holder of a certificate, with the claims that TBAuth takes from one.
    pub(super) fn of_certificate(issuer: &str, certificate: &Certificate, levels: Levels) -> Self {
        // Two authorities may give out the same subject, but not the same Telematik-ID.
        let account = match certificate.telematik_id() {
            Some(telematik_id) => Account::new(issuer, None, telematik_id),
            None => Account::new(issuer, Some(certificate.issuer()), certificate.subject()),
        };
        Self {
            account,
            subject: certificate.subject().into(),
            is_transient: false,
            levels,
            claims: tbauth::claims(certificate),
        }
    }

    /// The same with no level above these.
    #[must_use]
    pub fn capped(self, authentication: Level, registration: Level) -> Self {
        Self { levels: self.levels.min(Levels { authentication, registration }), ..self }
    }

    /// Who this is, for linking them to a local identity.
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// The peer's name.
    pub fn issuer(&self) -> &str {
        &self.account.issuer
    }

    /// The subject's name at the peer; empty if it gives none.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// The domain within which the subject's name is unique, where that is not the peer's own; else empty.
    pub fn qualifier(&self) -> &str {
        if self.is_transient && self.subject.is_empty() { "" } else { &self.account.qualifier }
    }

    /// Who the peer says is acting for the subject; empty if nobody is.
    pub fn actor(&self) -> &str {
        self.actors().next().unwrap_or_default()
    }

    /// The latest first.
    pub(super) fn actors(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.claims.get(ACTOR).into_iter().flatten().map(|name| name.trim()).filter(|name| !name.is_empty())
    }

    /// The level of the authentication, as far as the peer is believed.
    pub fn authentication(&self) -> Level {
        self.levels.authentication
    }

    /// The level of the registration, as far as the peer is believed.
    pub fn registration(&self) -> Level {
        self.levels.registration
    }

    /// The peer's claims.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }
}

impl Account {
    /// The subject with this `NameID` and `NameQualifier` at a peer. The holder of an institution's card
    /// is named by its Telematik-ID; of another certificate, by its subject with its issuer as qualifier.
    pub fn new(issuer: &str, qualifier: Option<&str>, name: &str) -> Self {
        let qualifier = qualifier.filter(|&qualifier| qualifier != issuer).unwrap_or_default();
        Self { issuer: issuer.into(), qualifier: qualifier.into(), name: name.into() }
    }

    /// The peer's name.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The domain within which the name is unique, where that is not the peer's own.
    pub fn qualifier(&self) -> Option<&str> {
        Some(self.qualifier.as_str()).filter(|qualifier| !qualifier.is_empty())
    }

    /// The subject's name there.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.qualifier().map_or(Ok(()), |qualifier| write!(f, " of {qualifier}"))?;
        write!(f, " at {}", self.issuer)
    }
}

impl Mapped {
    /// Admits the visitor with these claims and no others, under a fresh transient name.
    pub fn new(claims: Claims) -> Self {
        Self { subject: None, claims }
    }

    /// Calls the visitor by this name instead.
    pub fn named(self, subject: impl Into<String>) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    /// The name that tokens state, unless it is transient.
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    /// The claims from which services are told theirs.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }
}
