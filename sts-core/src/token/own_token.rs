//! Recognises the tokens that we issued, and whether they are still in force.

use chrono::{DateTime, TimeDelta, Utc};

use super::token_id::TokenId;
use crate::domain::{Principal, Provider};
use crate::dsig::{Strictness, Verified, verify_enveloped};
use crate::pki::Certificate;
use crate::profile;
use crate::saml::{Assertion, Leeway, is_assertion};
use crate::soap::Fault;
use crate::store::Store;
use crate::wss::Clock;
use crate::xml::Element;

/// One of our names, and the certificates whose signatures mark a token as its own.
pub(crate) struct Issuer<'a> {
    pub name: &'a str,
    pub certificates: Vec<&'a Certificate>,
}

impl<'a> Issuer<'a> {
    pub fn of(provider: &'a Provider, now: DateTime<Utc>) -> Self {
        Self { name: &provider.issuer, certificates: provider.own_certificates(now) }
    }
}

/// An assertion with our issuer's name, signed by one of our keys.
pub(crate) struct OwnToken {
    pub assertion: Verified<Assertion>,
    pub signer: Certificate,
    pub id: TokenId,
    /// The name under which the store knows the family.
    pub family: String,
}

impl OwnToken {
    pub fn recognise(element: Element<'_>, issuer: &Issuer<'_>) -> Result<Self, Fault> {
        if !is_assertion(element) {
            return Err(Fault::invalid_token(format_args!(
                "expected a SAML assertion, not {}",
                element.name()
            )));
        }
        let (signed, signer) =
            verify_enveloped(element, issuer.certificates.iter().copied(), Strictness::Current)
                .map_err(Fault::invalid_token)?;
        let assertion = signed.read(Assertion::read).map_err(Fault::invalid_token)?;
        if assertion.issuer != issuer.name {
            return Err(Fault::invalid_token(format_args!(
                "the token's issuer is {:?}, not {:?}",
                assertion.issuer, issuer.name
            )));
        }
        profile::of_issuer(issuer.name).check_signer(&assertion, signer).map_err(Fault::invalid_token)?;
        Ok(Self::new(assertion, signer))
    }

    /// `signer` is one of the issuer's that the assertion names.
    pub fn new(assertion: Verified<Assertion>, signer: &Certificate) -> Self {
        let id = TokenId::of(&assertion);
        Self { id, family: id.family_under(&assertion.issuer, signer), assertion, signer: signer.clone() }
    }

    pub fn check_in_force(&self, clock: Clock, store: &dyn Store) -> Result<(), Fault> {
        // Our own clock set the end, so it needs no leeway.
        let leeway = Leeway { early: clock.skew, late: TimeDelta::zero() };
        self.assertion.check_conditions(clock.now, leeway).map_err(Fault::invalid_token)?;
        let lapsed =
            |error| Fault::invalid_token(format_args!("the token's signer is no longer valid: {error}"));
        self.signer.check_validity(clock.now).map_err(lapsed)?;
        self.check_not_cancelled(store)
    }

    pub fn check_not_cancelled(&self, store: &dyn Store) -> Result<(), Fault> {
        if store.is_cancelled(&self.family)? {
            return Err(Fault::invalid_token("the token has been cancelled"));
        }
        if self.assertion.issued_at < store.remembers_since()? {
            return Err(Fault::invalid_token(
                "the token is older than the store's last restore, and may have been cancelled",
            ));
        }
        Ok(())
    }

    /// The subject of a domain's token, as they were at its issue.
    pub(super) fn subject(&self, provider: &Provider, now: DateTime<Utc>) -> Result<Principal, Fault> {
        provider
            .unseal(&self.assertion, now)?
            .ok_or_else(|| Fault::invalid_token("the token was not issued with this store"))
    }

    /// The subject as they are now, if they still count.
    pub(super) fn current_subject(
        &self,
        provider: &Provider,
        now: DateTime<Utc>,
    ) -> Result<Principal, Fault> {
        let mut principal = self.subject(provider, now)?;
        provider.refresh(&mut principal)?;
        Ok(principal)
    }

    /// The subject of a token in force. Whatever they are granted ends with it.
    pub fn authenticate(&self, provider: &Provider, clock: Clock) -> Result<Principal, Fault> {
        self.check_in_force(clock, &*provider.store)?;
        let mut principal = self.current_subject(provider, clock.now)?;
        principal.ancestors.push(self.family.clone());
        principal.end_by(self.assertion.not_on_or_after);
        Ok(principal)
    }
}
