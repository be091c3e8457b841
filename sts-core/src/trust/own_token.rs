//! Recognises the tokens that we issued, and whether they are still in force.

use chrono::TimeDelta;

use super::TokenId;
use crate::dsig::{Strictness, Verified, verify_enveloped};
use crate::pki::Certificate;
use crate::profile::tbauth;
use crate::saml::{Assertion, Leeway, is_assertion};
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::wss::Clock;
use crate::xml::Element;

/// One of our names, and the certificates whose signatures mark a token as its own.
pub(crate) struct Issuer<'a> {
    pub name: &'a str,
    pub certificates: Vec<&'a Certificate>,
}

/// An assertion with our issuer's name, signed by one of our keys.
pub(crate) struct OwnToken {
    pub assertion: Verified<Assertion>,
    pub signer: Certificate,
    pub id: TokenId,
    /// The name under which the store knows the family.
    pub family: String,
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::InvalidSecurityToken, cause)
}

impl OwnToken {
    pub fn recognise(element: Element<'_>, issuer: &Issuer<'_>) -> Result<Self, Fault> {
        if !is_assertion(element) {
            return Err(invalid(format_args!("expected a SAML assertion, not {}", element.name())));
        }
        let (signed, signer) =
            verify_enveloped(element, issuer.certificates.iter().copied(), Strictness::Current)
                .map_err(invalid)?;
        let assertion = signed.read(Assertion::read).map_err(invalid)?;
        if assertion.issuer != issuer.name {
            return Err(invalid(format_args!(
                "the token's issuer is {:?}, not {:?}",
                assertion.issuer, issuer.name
            )));
        }
        if assertion.issuer == tbauth::ISSUER {
            tbauth::table::check_names_signer(&assertion, signer).map_err(invalid)?;
        }
        Ok(Self::new(assertion, signer))
    }

    /// `signer` is one of the issuer's that the assertion names.
    pub fn new(assertion: Verified<Assertion>, signer: &Certificate) -> Self {
        let id = TokenId::of(&assertion);
        let family = match signer.telematik_id().filter(|_| assertion.issuer == tbauth::ISSUER) {
            Some(card) => id.family_of_card(card),
            None => id.family(),
        };
        Self { id, family, assertion, signer: signer.clone() }
    }

    pub fn check_in_force(&self, clock: Clock, store: &dyn Store) -> Result<(), Fault> {
        // Our own clock set the end, so it needs no leeway.
        let leeway = Leeway { early: clock.skew, late: TimeDelta::zero() };
        self.assertion.check_conditions(clock.now, leeway).map_err(invalid)?;
        let lapsed = |error| invalid(format_args!("the token's signer is no longer valid: {error}"));
        self.signer.check_validity(clock.now).map_err(lapsed)?;
        self.check_not_cancelled(store)
    }

    pub fn check_not_cancelled(&self, store: &dyn Store) -> Result<(), Fault> {
        if store.is_cancelled(&self.family)? {
            return Err(invalid("the token has been cancelled"));
        }
        if self.assertion.issued_at < store.remembers_since()? {
            return Err(invalid(
                "the token is older than the store's last restore, and may have been cancelled",
            ));
        }
        Ok(())
    }
}
