//! Somebody who has been authenticated, and the directory's ways of getting there.

use std::fmt;
use std::net::IpAddr;

use chrono::{DateTime, Utc};

use super::provenance::{Local, Method, Origin, Provenance};
use super::{Identity, PasswordAttempt, PasswordVerdict, Provider};
use crate::pki::Certificate;
use crate::profile::authn_context::{PASSWORD_CLASS, X509_CLASS};
use crate::saml::{Authentication, Claims, Level, Levels, NameId};
use crate::settings::is_name;
use crate::soap::Fault;
use crate::wss::{PresentedCertificate, UsernameToken};

#[derive(Clone, Debug)]
pub(crate) struct Principal {
    pub provenance: Provenance,
    /// What tokens call the subject.
    pub name: NameId,
    pub levels: Levels,
    pub authentication: Authentication,
    pub claims: Claims,
    /// The families of the tokens that led here. Cancelling one ends all that follows.
    pub ancestors: Vec<String>,
    /// When the earliest of those tokens ends.
    pub ends_at: Option<DateTime<Utc>>,
}

impl Principal {
    /// An identity that has signed in here.
    pub fn of(
        identity: Identity,
        method: Method,
        level: Level,
        class: &str,
        now: DateTime<Utc>,
    ) -> Result<Self, Fault> {
        let authentication = Authentication { instant: Some(now), class: Some(class.into()) };
        Self::of_identity(identity, level, authentication, |identity| Origin::SignIn { identity, method })
    }

    pub(super) fn of_identity(
        identity: Identity,
        level: Level,
        authentication: Authentication,
        origin: impl FnOnce(Local) -> Origin,
    ) -> Result<Self, Fault> {
        let Identity { id, generation, session_generation, registration, claims } = identity;
        if !is_name(&id) {
            return Err(Fault::unauthenticated(format_args!("a token cannot state the name {id:?}")));
        }
        Ok(Self {
            name: NameId { value: id.clone(), format: Some(NameId::UNSPECIFIED.into()), qualifier: None },
            provenance: Provenance::new(origin(Local { id, generation, session_generation })),
            levels: Levels { authentication: level, registration },
            authentication,
            claims,
            ancestors: Vec::new(),
            ends_at: None,
        })
    }

    /// The identity that this is about, whoever speaks for it.
    pub fn local(&self) -> Option<&Local> {
        self.provenance.origin.identity()
    }

    pub fn is_same_subject(&self, other: &Self) -> bool {
        self.identifier() == other.identifier()
    }

    /// Texts that name this subject and no other. Pseudonyms are made from them, so they are fixed.
    pub fn identifier(&self) -> Vec<&str> {
        match &self.provenance.origin {
            Origin::SignIn { identity, .. } | Origin::Link { identity, .. } => vec!["local", &identity.id],
            Origin::Peer(foreign) | Origin::Requestor(foreign) => [&["account"], &foreign.key()[..]].concat(),
        }
    }

    /// Like [`Self::identifier`], and the same at the next sign-in. Where a peer's name is transient, only
    /// a mapping can give one.
    pub fn lasting_identifier(&self) -> Option<Vec<&str>> {
        match &self.provenance.origin {
            Origin::Peer(foreign) | Origin::Requestor(foreign) if foreign.is_transient() => {
                let NameId { value, format, qualifier } = &self.name;
                let qualifier =
                    qualifier.as_ref().filter(|_| format.as_deref() == Some(NameId::UNSPECIFIED))?;
                Some(vec!["mapped", qualifier, value])
            }
            Origin::SignIn { .. } | Origin::Link { .. } | Origin::Peer(_) | Origin::Requestor(_) => {
                Some(self.identifier())
            }
        }
    }

    /// Lets nothing that is granted to this principal outlast `end`.
    pub fn end_by(&mut self, end: Option<DateTime<Utc>>) {
        self.ends_at = self.ends_at.into_iter().chain(end).min();
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.provenance.origin {
            Origin::SignIn { identity, .. } => f.write_str(&identity.id),
            Origin::Link { identity, visitor, .. } => write!(f, "{} ({})", identity.id, visitor.account()),
            Origin::Peer(foreign) | Origin::Requestor(foreign) => foreign.account().fmt(f),
        }
    }
}

impl Provider {
    pub fn by_password(
        &self,
        token: &UsernameToken,
        address: Option<IpAddr>,
        now: DateTime<Utc>,
    ) -> Result<Principal, Fault> {
        match self.directory.check_password(&PasswordAttempt::new(
            &token.name,
            &token.password,
            address,
            now,
        ))? {
            PasswordVerdict::Accepted(identity) => {
                Principal::of(identity, Method::PasswordAlone, Level::Normal, PASSWORD_CLASS, now)
            }
            PasswordVerdict::Rejected(cause) => {
                Err(Fault::unauthenticated(format_args!("user {:?}: {cause}", token.name)))
            }
        }
    }

    /// Whose certificate this is. The caller must still see its key used.
    pub fn by_certificate(
        &self,
        presented: &PresentedCertificate,
        now: DateTime<Utc>,
    ) -> Result<(Principal, Certificate), Fault> {
        let mut found = Vec::new();
        for registered in self.directory.certificates(&presented.lookup_key())? {
            let certificate = self.certificates.parse(&registered.der).map_err(Fault::unavailable)?;
            if presented.is(&certificate) {
                found.push((registered, certificate));
            }
        }
        if found.windows(2).any(|pair| matches!(pair, [a, b] if a.0.identity.id != b.0.identity.id)) {
            return Err(Fault::unauthenticated(format_args!(
                "{presented} belongs to more than one identity"
            )));
        }
        // A key identifier names the old and the new certificate of one key.
        let best = found.into_iter().min_by_key(|(registered, certificate)| {
            (certificate.check_validity(now).is_err(), registered.level)
        });
        let Some((registered, certificate)) = best else {
            let unknown = || {
                Fault::unauthenticated(format_args!(
                    "{presented} belongs to no enabled identity, and to no authority for requestors"
                ))
            };
            return self.by_authority(presented, now)?.ok_or_else(unknown);
        };
        certificate
            .check_validity(now)
            .map_err(|error| Fault::unauthenticated(format_args!("{}: {error}", registered.identity.id)))?;
        self.check_not_revoked(&certificate, now)?;
        Ok((
            Principal::of(registered.identity, Method::Possession, registered.level, X509_CLASS, now)?,
            certificate,
        ))
    }

    /// An identity behind this principal that has a one-time code, and has shown only its password.
    pub fn skipped_code<'p>(&self, principal: &'p Principal) -> Result<Option<&'p str>, Fault> {
        for identity in principal.provenance.by_password_alone() {
            if self.directory.has_code(&identity.id)? {
                return Ok(Some(&identity.id));
            }
        }
        Ok(None)
    }
}
