//! The policy for a local IdP: what its assertion says is stated anew, under its own name, and signed by its card.

use std::fmt::Display;

use chrono::{DateTime, TimeDelta, Utc};

use super::connector::ConnectorPolicy;
use super::own_token::{Issuer, OwnToken};
use super::policy::{Admission, Denial, IssuancePolicy};
use super::proof_key::unusable;
use super::request::TokenRequest;
use crate::crypto::PublicKey;
use crate::profile::{Statement, TokenKind};
use crate::saml::{Assertion, Authentication, Leeway, NameId};
use crate::settings::Lifetimes;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::wss::Clock;

pub(crate) struct LocalIdpPolicy<'a> {
    /// The policy for the client's own tokens, whose card and audiences apply.
    pub card: &'a ConnectorPolicy<'a>,
    /// The name under which the client is registered as a local IdP.
    pub issuer: &'a str,
    pub submitted: &'a Assertion,
}

impl<'a> IssuancePolicy<'a> for LocalIdpPolicy<'a> {
    fn issuer(&self) -> Issuer<'a> {
        Issuer { name: self.issuer, ..self.card.issuer() }
    }

    /// The assertion says when it ends, so there is no shorter default.
    fn lifetimes(&self) -> Lifetimes {
        Lifetimes { default: self.card.lifetimes().max, ..self.card.lifetimes() }
    }

    fn store(&self) -> &'a dyn Store {
        self.card.store
    }

    fn admit(&self, request: &TokenRequest<'_>, _: TokenKind) -> Result<Admission<'a>, Denial> {
        let (issuer, assertion) = (self.issuer, self.submitted);
        if assertion.issuer != issuer {
            let found = &assertion.issuer;
            return Err(Fault::invalid_token(format_args!(
                "this client's Issuer must be {issuer:?}, not {found:?}"
            ))
            .into());
        }
        let subject = assertion.subject().unwrap_or_default();
        let admission = self.card.sign_with_card(Statement {
            issuer: issuer.into(),
            audiences: assertion.audiences().into_iter().map(String::from).collect(),
            name: NameId {
                value: subject.into(),
                format: assertion.subject_format().map(String::from),
                qualifier: Some(self.card.client.card.telematik_id().into()),
            },
            authentication: Authentication {
                instant: self.authenticated_at(),
                class: assertion.authentication_class().map(String::from),
            },
            levels: None,
            claims: assertion.claims.clone(),
        })?;
        if let Some(Err(error)) = request.audience.map(|audience| assertion.check_audience(audience)) {
            return Err(Fault::new(FaultCode::InvalidScope, format!("AppliesTo disagrees: {error}")).into());
        }
        Ok(Admission { ends_at: Some(self.end(request.clock)?), subject: Some(subject.into()), ..admission })
    }

    fn callers_key(&self) -> Result<PublicKey, Fault> {
        self.submitted.proof_key.clone().ok_or_else(|| unusable("the assertion has none"))
    }

    fn check_owner(&self, _: &OwnToken) -> Result<(), Fault> {
        Err(Fault::invalid_token("a local IdP's token is neither renewed nor cancelled"))
    }
}

impl LocalIdpPolicy<'_> {
    fn authenticated_at(&self) -> Option<DateTime<Utc>> {
        self.submitted.authentication.as_ref()?.instant
    }

    /// When the assertion ends, if all its times are plausible.
    fn end(&self, clock: Clock) -> Result<DateTime<Utc>, Fault> {
        let assertion = self.submitted;
        let untimely = |cause: &dyn Display| Fault::new(FaultCode::InvalidTimeRange, cause);
        let leeway = Leeway { early: clock.skew, late: TimeDelta::zero() };
        let end = assertion.check_conditions(clock.now, leeway).map_err(|error| untimely(&error))?;
        if assertion.not_before.max(assertion.confirmation_not_before).is_some_and(|start| start >= end) {
            return Err(untimely(&"the assertion does not end after it starts"));
        }
        for (name, time) in [("IssueInstant", assertion.issued_at), ("AuthnInstant", self.authenticated_at())]
        {
            if time.is_some_and(|time| time - clock.now > clock.skew) {
                return Err(untimely(&format_args!("the assertion's {name} is in the future")));
            }
        }
        Ok(end)
    }
}
