//! Who may ask in another's name, with `OnBehalfOf` or `ActAs`.

use std::collections::HashMap;

use super::{Principal, Provider, RelyingParty};
use crate::profile::SetupError;
use crate::soap::{Fault, FaultCode};

/// An identity that may trade a user's token or password for a token about that user.
#[derive(Clone, Debug)]
#[must_use]
pub struct Delegate {
    identity: String,
    pub(crate) accepts: Vec<String>,
    services: Vec<String>,
}

impl Delegate {
    /// The identity with this id, which may do nothing yet.
    pub fn new(identity: impl Into<String>) -> Self {
        Self { identity: identity.into(), accepts: Vec::new(), services: Vec::new() }
    }

    /// It may bring tokens with this audience, which is usually its own service.
    pub fn accepting(mut self, audience: impl Into<String>) -> Self {
        self.accepts.push(audience.into());
        self
    }

    /// It may ask for tokens for this service.
    pub fn service(mut self, id: impl Into<String>) -> Self {
        self.services.push(id.into());
        self
    }

    pub(super) fn check(
        &self,
        services: &HashMap<String, RelyingParty>,
        issuer: &str,
    ) -> Result<(), SetupError> {
        if self.services.iter().any(|id| id == issuer) {
            return Err(SetupError(format!(
                "the delegate {:?} cannot have the issuer as a service: such a token would be the user's credential for every service",
                self.identity
            )));
        }
        let unknown = self.accepts.iter().chain(&self.services).find(|id| !services.contains_key(*id));
        unknown.map_or(Ok(()), |id| {
            Err(SetupError(format!("the delegate {:?} names {id:?}, which is no service", self.identity)))
        })
    }
}

impl Provider {
    pub fn is_delegate(&self, id: &str) -> bool {
        self.delegates.iter().any(|rule| rule.identity == id)
    }

    /// The rule that lets `caller` ask for `service` in another's name.
    pub fn delegate(&self, caller: &Principal, service: &str) -> Result<&Delegate, Fault> {
        // Whoever only acts for a delegate is not one.
        let id = caller.provenance.acting_identity().map(|local| &local.id);
        let found = self.delegates.iter().find(|rule| {
            Some(&rule.identity) == id && rule.services.iter().any(|allowed| allowed == service)
        });
        found.ok_or_else(|| {
            Fault::new(
                FaultCode::FailedAuthentication,
                format!("{caller} may not ask for {service} in another's name"),
            )
        })
    }
}
