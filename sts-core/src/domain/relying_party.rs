//! A service that gets tokens: whom it admits, and what it is told.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use super::browser::Browser;
use crate::crypto::Cipher;
use crate::metadata::Role;
use crate::pki::Certificate;
use crate::profile::{self, Profile, Rules, ServiceSettings};
use crate::saml::{Level, Levels};
use crate::settings::{SetupError, is_name};
use crate::soap::{Fault, FaultCode};
use crate::xml::value::format_time;

/// A service for which tokens are issued. See [`Domain`](super::Domain) for an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct RelyingParty {
    pub(crate) id: String,
    pub(crate) certificate: Option<Certificate>,
    assertion_cipher: Option<Cipher>,
    pub(crate) settings: ServiceSettings,
    pub(crate) browser: Browser,
    pub(crate) roles: BTreeSet<String>,
    pub(crate) minimum: Levels,
    /// Whether its tokens are credentials on this server: it is the issuer or the attribute service.
    pub(crate) is_own: bool,
    pub(super) has_unread_keys: bool,
}

impl RelyingParty {
    /// The service with this audience URI. It admits every identity and is told no claims.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            certificate: None,
            assertion_cipher: None,
            settings: ServiceSettings::default(),
            browser: Browser::default(),
            roles: BTreeSet::new(),
            minimum: Levels::default(),
            is_own: false,
            has_unread_keys: false,
        }
    }

    /// The RSA certificate for which proof keys are encrypted.
    pub fn encryption_certificate(self, certificate: Certificate) -> Result<Self, SetupError> {
        certificate.encryption_key().map_err(SetupError::new)?;
        Ok(Self { certificate: Some(certificate), ..self })
    }

    /// Tells the service this claim.
    pub fn release(mut self, claim: impl Into<String>) -> Self {
        self.settings.released.insert(claim.into());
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
    pub fn profile(mut self, profile: Profile) -> Self {
        self.settings.profile = Some(profile);
        self
    }

    /// Makes it a recipient of De-Mail identity cards, and of nothing else. Its id is its De-Mail address,
    /// `issuer` is the provider's, and the released claims are the fields that it may receive.
    pub fn de_mail(mut self, issuer: impl Into<String>) -> Self {
        self.settings.card_issuer = Some(issuer.into());
        self
    }

    /// For a precheck: takes the files that a host has yet to read to hold the keys that are needed.
    #[doc(hidden)]
    pub fn with_unread(mut self, certificate: bool, metadata: bool) -> Self {
        self.browser.saml = metadata.then(Role::unread);
        Self { has_unread_keys: certificate || metadata, ..self }
    }

    pub(crate) fn rules(&self) -> &'static dyn Rules {
        profile::of_service(&self.settings)
    }

    pub(super) fn check(&self) -> Result<(), SetupError> {
        self.rules().check_service(&self.id, &self.settings)?;
        if !is_name(&self.id) {
            return Err(SetupError::at("id", format!("{:?} cannot be a service's id", self.id)));
        }
        self.check_browser()?;
        if self.cipher().is_some() && self.certificate.is_none() && !self.has_unread_keys {
            return Err(SetupError::at(
                if self.browser.saml.is_some() { "metadata" } else { "encrypt_assertions" },
                format!(
                    "the service {:?} has no key to encrypt for; add its `encryption_certificate`",
                    self.id
                ),
            ));
        }
        Ok(())
    }

    /// How its assertions are encrypted, if they are.
    pub(crate) fn cipher(&self) -> Option<Cipher> {
        self.rules().features().cipher.or(self.assertion_cipher)
    }

    pub(crate) fn is_released(&self, claim: &str) -> bool {
        self.settings.released.contains(claim)
    }

    /// Metadata that has lapsed no longer vouches for the service's keys and addresses.
    pub(crate) fn check_metadata(&self, now: DateTime<Utc>) -> Result<(), Fault> {
        let end = self.browser.saml.as_ref().and_then(|role| role.valid_until()).filter(|end| *end <= now);
        end.map_or(Ok(()), |end| {
            let cause = format!("{:?} has metadata that expired at {}", self.id, format_time(end));
            Err(Fault::new(FaultCode::InvalidScope, cause))
        })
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
