//! A service that gets tokens: whom it admits, and what it is told.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use super::browser::Browser;
use super::{Principal, Provider, is_name};
use crate::crypto::Cipher;
use crate::pki::Certificate;
use crate::profile::{Profile, SetupError, bundid, de_mail, osi};
use crate::saml::{Claims, Level, Levels};
use crate::soap::{Fault, FaultCode};
use crate::xml::is_xml_text;
use crate::xml::value::format_time;

pub(crate) const ROLE: &str = "role";
/// Names who acts for the subject. No identity can have it as a claim of its own.
pub(crate) const ACTOR: &str = "actor";

/// A service for which tokens are issued. See [`Domain`](super::Domain) for an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct RelyingParty {
    pub(crate) id: String,
    pub(crate) certificate: Option<Certificate>,
    assertion_cipher: Option<Cipher>,
    pub(crate) profile: Option<Profile>,
    pub(crate) de_mail_issuer: Option<String>,
    pub(crate) browser: Browser,
    released: BTreeSet<String>,
    roles: BTreeSet<String>,
    pub(crate) minimum: Levels,
    /// Whether its tokens are credentials on this server: it is the issuer or the attribute service.
    pub(crate) is_own: bool,
}

impl RelyingParty {
    /// The service with this audience URI. It admits every identity and is told no claims.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            certificate: None,
            assertion_cipher: None,
            profile: None,
            de_mail_issuer: None,
            browser: Browser::default(),
            released: BTreeSet::new(),
            roles: BTreeSet::new(),
            minimum: Levels::default(),
            is_own: false,
        }
    }

    /// The RSA certificate for which proof keys are encrypted.
    pub fn encryption_certificate(self, certificate: Certificate) -> Result<Self, SetupError> {
        certificate.encryption_key().map_err(SetupError)?;
        Ok(Self { certificate: Some(certificate), ..self })
    }

    /// Tells the service this claim.
    pub fn release(mut self, claim: impl Into<String>) -> Self {
        self.released.insert(claim.into());
        self
    }

    /// Admits this role. Once one is named, subjects with none of them are refused.
    pub fn allow_role(mut self, role: impl Into<String>) -> Self {
        self.roles.insert(role.into());
        self
    }

    /// The lowest authentication level that it admits.
    pub fn min_authentication(mut self, level: Level) -> Self {
        self.minimum.authentication = level;
        self
    }

    /// The lowest registration level that it admits.
    pub fn min_registration(mut self, level: Level) -> Self {
        self.minimum.registration = level;
        self
    }

    /// Encrypts whole assertions for its certificate.
    pub fn encrypt_assertions(self, cipher: Cipher) -> Self {
        Self { assertion_cipher: Some(cipher), ..self }
    }

    /// Speaks this profile with the service, which is then served in no other way.
    pub fn profile(self, profile: Profile) -> Self {
        Self { profile: Some(profile), ..self }
    }

    /// Makes it a recipient of De-Mail identity cards, and of nothing else. Its id is its De-Mail address,
    /// `issuer` is the provider's, and the released claims are the fields that it may receive.
    pub fn de_mail(self, issuer: impl Into<String>) -> Self {
        Self { de_mail_issuer: Some(issuer.into()), ..self }
    }

    pub(super) fn check(&self) -> Result<(), SetupError> {
        if let Some(issuer) = &self.de_mail_issuer {
            if let Some(other) = [&self.id, issuer].into_iter().find(|address| !de_mail::is_address(address))
            {
                return Err(SetupError(format!("{other:?} is no De-Mail address")));
            }
            if self.browser.is_set_up() {
                return Err(SetupError(format!(
                    "the service {:?} gets De-Mail cards, which no browser carries",
                    self.id
                )));
            }
        }
        if !is_name(&self.id) {
            return Err(SetupError(format!("{:?} cannot be a service's id", self.id)));
        }
        if self.cipher().is_some() && self.certificate.is_none() {
            return Err(SetupError(format!(
                "the service {:?} needs an encryption certificate for encrypted assertions",
                self.id
            )));
        }
        self.check_browser().map_err(|problem| SetupError(format!("the service {:?} {problem}", self.id)))
    }

    /// How its assertions are encrypted, if they are.
    fn cipher(&self) -> Option<Cipher> {
        if self.profile == Some(Profile::BundId) { Some(Cipher::Gcm) } else { self.assertion_cipher }
    }

    pub(crate) fn encryption(&self, now: DateTime<Utc>) -> Result<Option<(&Certificate, Cipher)>, Fault> {
        self.cipher().map(|cipher| Ok((self.recipient(now)?, cipher))).transpose()
    }

    pub(crate) fn is_released(&self, claim: &str) -> bool {
        self.released.contains(claim)
    }

    fn may_be_told(&self, claim: &str) -> bool {
        self.is_released(claim)
            || match self.profile {
                Some(Profile::Osi) => self.is_released(osi::attribute_of(claim)),
                Some(Profile::BundId) => bundid::is_impersonal(claim),
                None => false,
            }
    }

    /// Metadata that has lapsed no longer vouches for the service's keys and addresses.
    pub(crate) fn check_metadata(&self, now: DateTime<Utc>) -> Result<(), Fault> {
        let end = self.browser.saml.as_ref().and_then(|role| role.valid_until()).filter(|end| *end <= now);
        end.map_or(Ok(()), |end| {
            let cause = format!("{:?} has metadata that expired at {}", self.id, format_time(end));
            Err(Fault::new(FaultCode::InvalidScope, cause))
        })
    }

    fn claims_for(&self, principal: &Principal) -> Result<Claims, Fault> {
        let refuse =
            |why: &str| Fault::new(FaultCode::FailedAuthentication, format!("for {}, {why}", self.id));
        principal.levels.check(self.minimum).map_err(|why| refuse(&why))?;
        let mut roles = principal.claims.get(ROLE).into_iter().flatten();
        if !self.roles.is_empty() && !roles.any(|role| self.roles.contains(role)) {
            return Err(refuse("the subject has none of the required roles"));
        }
        let released = principal
            .claims
            .iter()
            .filter(|(name, values)| self.may_be_told(name) && *name != ACTOR && !values.is_empty());
        let mut claims: Claims = released.map(|(name, values)| (name.clone(), values.clone())).collect();
        let actors: Vec<_> = principal.provenance.actors().map(String::from).collect();
        claims.extend((!actors.is_empty()).then(|| (ACTOR.into(), actors)));
        if let Some((name, _)) = claims
            .iter()
            .find(|(name, values)| !is_name(name) || !values.iter().all(|value| is_xml_text(value)))
        {
            return Err(Fault::new(
                FaultCode::RequestFailed,
                format!("the claim {name:?} holds a character that XML cannot carry"),
            ));
        }
        Ok(claims)
    }

    pub(crate) fn recipient(&self, now: DateTime<Utc>) -> Result<&Certificate, Fault> {
        let refuse = |why: &dyn std::fmt::Display| {
            Fault::new(FaultCode::RequestFailed, format!("nothing can be encrypted for {}: {why}", self.id))
        };
        let certificate = self.certificate.as_ref().ok_or_else(|| {
            refuse(&"it has no encryption certificate; ask for a Bearer or PublicKey token")
        })?;
        certificate.check_validity(now).map_err(|error| refuse(&error))?;
        Ok(certificate)
    }
}

impl Provider {
    /// The claims that a service gets about a subject whom it admits.
    pub fn admit(
        &self,
        service: &RelyingParty,
        principal: &Principal,
        now: DateTime<Utc>,
    ) -> Result<Claims, Fault> {
        service.check_metadata(now)?;
        // Whoever has such a token can post it to the service, and so sign in without the code.
        if service.browser.is_set_up()
            && let Some(id) = self.skipped_code(principal)?
        {
            let cause = format!(
                "{id} has a one-time code, so its password alone gets no token for {}: sign in with a browser or a certificate",
                service.id
            );
            return Err(Fault::new(FaultCode::FailedAuthentication, cause));
        }
        service.claims_for(principal)
    }
}
