//! Recognises the tokens that we issued, and whether they are still in force.

use chrono::TimeDelta;

use super::{Context, TokenId};
use crate::dsig::{Strictness, Verified, verify_enveloped};
use crate::pki::Certificate;
use crate::saml::{Assertion, Leeway, is_assertion};
use crate::soap::{Fault, FaultCode};
use crate::xml::Element;

/// An assertion with our issuer's name, signed by one of our keys.
pub(crate) struct OwnToken {
    pub assertion: Verified<Assertion>,
    pub signer: Certificate,
    pub id: TokenId,
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::InvalidSecurityToken, cause)
}

impl OwnToken {
    pub fn recognise(element: Element<'_>, context: &Context<'_>) -> Result<Self, Fault> {
        if !is_assertion(element) {
            return Err(invalid(format_args!("expected a SAML assertion, not {}", element.name())));
        }
        let authority = context.authority;
        let (signed, signer) =
            verify_enveloped(element, authority.own_certificates(), Strictness::Current).map_err(invalid)?;
        let assertion = signed.read(Assertion::read).map_err(invalid)?;
        if assertion.issuer != authority.issuer() {
            return Err(invalid(format_args!(
                "the token's issuer is {:?}, not {:?}",
                assertion.issuer,
                authority.issuer()
            )));
        }
        Ok(Self { id: TokenId::of(&assertion), assertion, signer: signer.clone() })
    }

    /// The name under which the store knows the family. It includes the card's Telematik-ID, or one
    /// practice could cancel another's token by signing a copy of its ID.
    pub fn family(&self) -> String {
        match self.signer.telematik_id() {
            Some(card) => format!("{}@{card}", self.id.family()),
            None => self.id.family(),
        }
    }

    pub fn check_in_force(&self, context: &Context<'_>) -> Result<(), Fault> {
        // Our own clock set the end, so it needs no leeway.
        let leeway = Leeway { early: context.clock.skew, late: TimeDelta::zero() };
        self.assertion.check_conditions(context.clock.now, leeway).map_err(invalid)?;
        let lapsed = |error| invalid(format_args!("the token's signer is no longer valid: {error}"));
        self.signer.check_validity(context.clock.now).map_err(lapsed)?;
        if context.store.is_cancelled(&self.family())? {
            return Err(invalid("the token has been cancelled"));
        }
        Ok(())
    }
}
