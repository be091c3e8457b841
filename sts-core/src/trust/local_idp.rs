//! Issue for a TBAuth local IdP: what its assertion says is written anew and signed by its card.

use std::borrow::Cow;

use chrono::TimeDelta;

use super::lifetime::requested_end;
use super::{ConnectorAuthority, Grant, KeyType, Outcome, Rst, TokenId, proof};
use crate::profile::FAMILY_LIFETIME;
use crate::profile::tbauth::submission::{self, refuse};
use crate::saml::{
    Assertion, Attributes, Authentication, Draft, Leeway, NameId, SamlVersion, Style, is_assertion,
};
use crate::soap::{Fault, FaultCode};
use crate::wss::Clock;
use crate::xml::ns::SAML2;

impl ConnectorAuthority<'_> {
    /// Signs the assertion in the Security header, which must name `issuer`.
    pub fn sign_submitted(&self, issuer: &str, request: &Rst<'_>, clock: Clock) -> Result<Outcome, Fault> {
        let assertion = self.submitted()?;
        if assertion.issuer != issuer {
            let found = &assertion.issuer;
            return Err(refuse(format_args!("this client's Issuer must be {issuer:?}, not {found:?}")));
        }
        let key_type = if assertion.proof_key.is_some() { KeyType::PublicKey } else { KeyType::Bearer };
        self.check_agreement(request, &assertion, key_type)?;
        self.check_audiences(request, &assertion)?;

        let untimely = |cause: &dyn std::fmt::Display| Fault::new(FaultCode::InvalidTimeRange, cause);
        let leeway = Leeway { early: clock.skew, late: TimeDelta::zero() };
        let end = assertion.check_conditions(clock.now, leeway).map_err(|error| untimely(&error))?;
        if assertion.not_before.max(assertion.confirmable.0).is_some_and(|start| start >= end) {
            return Err(untimely(&"the assertion does not end after it starts"));
        }
        let authenticated_at = assertion.authentication.as_ref().and_then(|statement| statement.instant);
        for (name, time) in [("IssueInstant", assertion.issued_at), ("AuthnInstant", authenticated_at)] {
            if time.is_some_and(|time| time - clock.now > clock.skew) {
                return Err(untimely(&format_args!("the assertion's {name} is in the future")));
            }
        }
        let requested = request.parameter("Lifetime")?.map(|lifetime| requested_end(lifetime, clock));
        let end = requested.transpose()?.flatten().map_or(end, |requested| requested.min(end));

        let card = &self.client.card;
        let subject = assertion.subject().unwrap_or_default();
        let draft = Draft {
            style: Style::TypedSaml2,
            // A chosen ID could be that of another token of this card.
            id: TokenId::first(clock.now + FAMILY_LIFETIME)?.to_string(),
            issuer,
            issued_at: clock.now,
            expires_at: end.min(clock.now + self.lifetimes.max),
            name: Cow::Owned(NameId {
                value: subject.into(),
                format: assertion.subject_format().map(String::from),
                qualifier: Some(card.telematik_id().into()),
            }),
            key_info: assertion.proof_key.as_ref().map(proof::public).transpose()?,
            audiences: assertion.audiences().into_iter().map(String::from).collect(),
            authentication: Authentication {
                instant: authenticated_at,
                class: assertion.authentication_class().map(String::from),
            },
            levels: None,
            advice: None,
            delivery: None,
            attributes: Attributes::Claims(Cow::Borrowed(&assertion.claims)),
        };
        let grant = Grant {
            draft,
            signer: &card.0.signer,
            token_type: SamlVersion::V2_0.token_type(),
            key_type,
            proof: None,
            encrypt_for: None,
            subject: Some(subject.into()),
        };
        grant.mint().map(Box::new).map(Outcome::Issued)
    }

    fn submitted(&self) -> Result<Assertion, Fault> {
        let mut found = self.security.0.children().filter(|&child| is_assertion(child));
        match (found.next(), found.next()) {
            (Some(element), None) if element.is(SAML2, "Assertion") => {
                submission::read(element, self.client.card.telematik_id())
            }
            _ => Err(Fault::insecure("the Security header must hold one SAML 2.0 assertion to be signed")),
        }
    }

    fn check_audiences(&self, request: &Rst<'_>, assertion: &Assertion) -> Result<(), Fault> {
        let out_of_scope = |cause: &dyn std::fmt::Display| Fault::new(FaultCode::InvalidScope, cause);
        if let Some(other) = assertion.audiences().into_iter().find(|uri| !self.settings.allows(uri)) {
            return Err(out_of_scope(&format_args!("no tokens are issued for {other}")));
        }
        let Some(applies_to) = &request.applies_to else { return Ok(()) };
        assertion
            .check_audience(&applies_to.address)
            .map_err(|error| out_of_scope(&format_args!("AppliesTo disagrees: {error}")))
    }

    /// The assertion decides what the token says, so the request may only repeat it.
    fn check_agreement(&self, request: &Rst<'_>, assertion: &Assertion, key: KeyType) -> Result<(), Fault> {
        let use_key = request.use_key(self.security)?;
        let differing = [
            ("TokenType", request.saml_version()? != SamlVersion::V2_0),
            ("KeyType", request.key_type()?.is_some_and(|requested| requested != key)),
            ("UseKey", use_key.is_some() && use_key != assertion.proof_key),
            ("OnBehalfOf or ActAs", request.delegation()?.is_some()),
            ("Claims", request.parameter("Claims")?.is_some()),
        ];
        differing.into_iter().find(|&(_, differs)| differs).map_or(Ok(()), |(name, _)| {
            let cause = format!("{name} asks for something other than the submitted assertion: leave it out");
            Err(Fault::new(FaultCode::InvalidRequest, cause))
        })
    }
}
