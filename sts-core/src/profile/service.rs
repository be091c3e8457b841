//! The settings of a service that choose its profile, or that a profile reads.

use std::collections::BTreeSet;

/// The rules by which a service is told about its users, or an upstream provider is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// The SAML interface of the OSI Servicekonto.
    Osi,
    /// The SAML interface of the BundID.
    BundId,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ServiceSettings {
    pub profile: Option<Profile>,
    /// The provider's De-Mail address, if the service gets identity cards.
    pub card_issuer: Option<String>,
    pub is_strict: bool,
    pub online_services: Vec<OnlineService>,
    /// The claims that the operator has released to it.
    pub released: BTreeSet<String>,
}

/// One of the applications behind an OSI service provider.
#[derive(Clone, Debug)]
#[must_use]
pub struct OnlineService {
    pub(super) index: u16,
    pub(super) short_name: String,
    pub(super) audience: String,
    pub(super) roles: BTreeSet<String>,
    pub(super) is_default: bool,
}

impl OnlineService {
    /// The one that requests name by this index or short name. Its tokens have `audience` too.
    pub fn new(index: u16, short_name: impl Into<String>, audience: impl Into<String>) -> Self {
        Self {
            index,
            short_name: short_name.into(),
            audience: audience.into(),
            roles: BTreeSet::new(),
            is_default: false,
        }
    }

    /// Admits this role, and tells it to no other online service. Once one is named, users need one.
    pub fn allow_role(mut self, role: impl Into<String>) -> Self {
        self.roles.insert(role.into());
        self
    }

    /// Takes the requests that name no online service.
    pub fn by_default(self) -> Self {
        Self { is_default: true, ..self }
    }
}
