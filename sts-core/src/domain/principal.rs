//! Somebody who has been authenticated, and the directory's ways of getting there.

use std::fmt;
use std::net::IpAddr;

use chrono::{DateTime, Utc};

use super::{Account, Identity, PasswordAttempt, PasswordVerdict, Provider, is_name};
use crate::pki::Certificate;
use crate::saml::{Authentication, Claims, Level, Levels, NameId};
use crate::soap::Fault;
use crate::wss::{Presented, UsernameToken};

pub(crate) const PASSWORD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
pub(crate) const X509: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";

#[derive(Clone, Debug)]
pub(crate) struct Principal {
    /// The identity that authenticated here, or that an operator has linked to `account`.
    pub local: Option<Local>,
    /// Who they are at the peer that authenticated them.
    pub account: Option<Account>,
    /// What tokens call the subject.
    pub name: NameId,
    pub levels: Levels,
    pub authentication: Authentication,
    pub claims: Claims,
    /// Who asked with `ActAs`.
    pub actor: Option<String>,
    /// The families of the tokens that led here. Cancelling one ends all that follows.
    pub ancestors: Vec<String>,
    /// When the earliest of those tokens ends.
    pub ends_at: Option<DateTime<Utc>>,
}

/// An identity of this domain, as it was when it authenticated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Local {
    pub id: String,
    pub generation: String,
}

impl Principal {
    pub fn of(identity: Identity, level: Level, class: &str, now: DateTime<Utc>) -> Result<Self, Fault> {
        let Identity { id, generation, registration, claims } = identity;
        if !is_name(&id) {
            return Err(Fault::unauthenticated(format_args!("a token cannot state the name {id:?}")));
        }
        Ok(Self {
            name: NameId { value: id.clone(), format: Some(NameId::UNSPECIFIED.into()), qualifier: None },
            local: Some(Local { id, generation }),
            account: None,
            levels: Levels { authentication: level, registration },
            authentication: Authentication { instant: Some(now), class: Some(class.into()) },
            claims,
            actor: None,
            ancestors: Vec::new(),
            ends_at: None,
        })
    }

    pub fn is_same_subject(&self, other: &Self) -> bool {
        match (&self.local, &other.local) {
            (Some(ours), Some(theirs)) => ours.id == theirs.id,
            (None, None) => self.account.is_some() && self.account == other.account,
            _ => false,
        }
    }

    /// Texts that name this subject and no other, for as long as it exists.
    pub fn identifier(&self) -> Vec<&str> {
        match (&self.local, &self.account) {
            (Some(local), _) => vec!["local", &local.id],
            (None, Some(at)) => vec!["account", at.issuer(), at.qualifier().unwrap_or_default(), at.name()],
            (None, None) => vec!["name", &self.name.value],
        }
    }

    /// Lets nothing that is granted to this principal outlast `end`.
    pub fn end_by(&mut self, end: Option<DateTime<Utc>>) {
        self.ends_at = self.ends_at.into_iter().chain(end).min();
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.local, &self.account) {
            (Some(local), None) => f.write_str(&local.id),
            (Some(local), Some(account)) => write!(f, "{} ({account})", local.id),
            (None, Some(account)) => account.fmt(f),
            (None, None) => f.write_str(&self.name.value),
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
            PasswordVerdict::Accepted(identity) => Principal::of(identity, Level::Normal, PASSWORD, now),
            PasswordVerdict::Rejected(cause) => {
                Err(Fault::unauthenticated(format_args!("user {:?}: {cause}", token.name)))
            }
        }
    }

    /// Whose certificate this is. The caller must still see its key used.
    pub fn by_certificate(
        &self,
        presented: &Presented,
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
        Ok((Principal::of(registered.identity, registered.level, X509, now)?, certificate))
    }

    /// Brings a principal from an earlier token up to date. The inner error says why they no longer count.
    pub fn refresh(&self, principal: &mut Principal) -> Result<Result<(), &'static str>, Fault> {
        for family in &principal.ancestors {
            if self.store.is_cancelled(family)? {
                return Ok(Err("the token with which it was obtained has been cancelled"));
            }
        }
        if let Some(local) = &principal.local {
            let Some(identity) =
                self.directory.identity(&local.id)?.filter(|now| now.generation == local.generation)
            else {
                return Ok(Err("its identity has been disabled or removed"));
            };
            principal.levels.registration = principal.levels.registration.min(identity.registration);
            principal.claims = identity.claims;
        }
        self.refresh_visitor(principal)
    }
}
