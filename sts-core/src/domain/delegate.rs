//! Who may ask in another's name, with `OnBehalfOf` or `ActAs`.

use std::collections::HashSet;

use crate::settings::{SetupError, check_each};

/// An identity that may trade a user's token or password for a token about that user.
#[derive(Clone, Debug)]
#[must_use]
pub struct Delegate {
    pub(crate) identity: String,
    pub(crate) accepts: Vec<String>,
    pub(crate) services: Vec<String>,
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

    pub(super) fn check(&self, services: &HashSet<&str>, issuer: &str) -> Result<(), SetupError> {
        let is_known = |id: &String| match services.contains(id.as_str()) {
            true => Ok(()),
            false => Err(SetupError::new(format!("there is no service {id:?}; add one with this `id`"))),
        };
        check_each("accepts", &self.accepts, is_known)?;
        check_each("services", &self.services, |id| match id == issuer {
            true => Err(SetupError::new(format!(
                "the delegate {:?} cannot have the issuer as a service: such a token would be the user's credential for every service",
                self.identity
            ))),
            false => is_known(id),
        })
    }
}
