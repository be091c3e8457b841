//! What a service that takes tokens from browsers needs besides.

use std::collections::BTreeSet;

use super::relying_party::ROLE;
use super::{RelyingParty, is_name};
use crate::metadata::{POST, Role};
use crate::profile::{Profile, SetupError, check_address, osi};
use crate::saml::{Claims, SamlVersion};

#[derive(Clone, Debug, Default)]
pub(crate) struct Browser {
    pub reply_urls: Vec<String>,
    pub saml: Option<Role>,
    pub display_name: Option<String>,
    pub consent: Option<bool>,
    pub is_strict: bool,
    pub online_services: Vec<OnlineService>,
    pub wants_trust_2005: bool,
    pub passive_version: Option<SamlVersion>,
}

/// One of the applications behind an OSI service provider.
#[derive(Clone, Debug)]
#[must_use]
pub struct OnlineService {
    pub(crate) index: u16,
    pub(crate) short_name: String,
    pub(crate) audience: String,
    pub(crate) roles: BTreeSet<String>,
    pub(crate) is_default: bool,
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

impl RelyingParty {
    /// Lets WS-Federation send browsers to this address. The first is the default.
    pub fn reply_url(mut self, url: impl Into<String>) -> Result<Self, SetupError> {
        let url = url.into();
        check_address(&url)?;
        self.browser.reply_urls.push(url);
        Ok(self)
    }

    /// Answers WS-Federation with this version of SAML instead of 2.0.
    pub fn passive_saml_version(mut self, version: SamlVersion) -> Self {
        self.browser.passive_version = Some(version);
        self
    }

    /// Answers WS-Federation in the WS-Trust of February 2005 instead of 1.3.
    pub fn passive_trust_2005(mut self) -> Self {
        self.browser.wants_trust_2005 = true;
        self
    }

    /// Serves SAML Web SSO, with the keys and addresses of the service's metadata.
    pub fn saml(mut self, role: &Role) -> Result<Self, SetupError> {
        let mut consumers =
            role.sso.consumers.iter().map(|it| &it.location).filter(|it| it.binding == POST).peekable();
        if consumers.peek().is_none() {
            return Err(SetupError(
                "its metadata has no AssertionConsumerService with the HTTP-POST binding".into(),
            ));
        }
        consumers.chain(&role.sso.logout).flat_map(|location| location.urls()).try_for_each(check_address)?;
        let fit = role.encryption().iter().filter(|certificate| certificate.encryption_key().is_ok());
        self.certificate =
            self.certificate.or(fit.max_by_key(|certificate| certificate.not_after()).cloned());
        self.browser.saml = Some(role.clone());
        Ok(self)
    }

    /// What the pages call the service.
    pub fn display_name(mut self, name: impl Into<String>) -> Self {
        self.browser.display_name = Some(name.into());
        self
    }

    /// Whether users are asked before claims go to the service. Unless set, the profile decides.
    pub fn consent(mut self, is_asked: bool) -> Self {
        self.browser.consent = Some(is_asked);
        self
    }

    /// Refuses what the profile lets an operator refuse: for the BundID all but a complete extension in
    /// version 2, and for OSI a transient identification by anything but eID.
    pub fn strict(mut self) -> Self {
        self.browser.is_strict = true;
        self
    }

    /// Adds one of an OSI service provider's online services.
    pub fn online_service(mut self, service: OnlineService) -> Self {
        self.browser.online_services.push(service);
        self
    }

    pub(super) fn check_browser(&self) -> Result<(), &'static str> {
        let Browser { saml, reply_urls, online_services, .. } = &self.browser;
        let clash = |(index, one): (usize, &OnlineService)| {
            online_services.iter().take(index).any(|other| {
                other.index == one.index
                    || other.short_name == one.short_name
                    || other.is_default && one.is_default
            })
        };
        Err(if self.profile.is_some() && (saml.is_none() || !reply_urls.is_empty()) {
            "has a profile of SAML Web SSO, so it needs metadata and no reply URLs"
        } else if self.must_sign() && saml.as_ref().is_some_and(|role| role.signing().is_empty()) {
            "must sign its requests, and its metadata has no signing certificate"
        } else if !online_services.is_empty() && self.profile != Some(Profile::Osi) {
            "has online services, which only the OSI profile knows"
        } else if online_services.iter().enumerate().any(clash) {
            "has two online services with one index or short name, or two defaults"
        } else if !online_services
            .iter()
            .all(|it| is_name(&it.audience) && it.roles.iter().all(|role| is_name(role)))
        {
            "has an online service whose audience or role a token cannot state"
        } else {
            return Ok(());
        })
    }

    pub(crate) fn must_sign(&self) -> bool {
        self.profile.is_some() || self.browser.saml.as_ref().is_some_and(|role| role.sso.signs_requests)
    }

    /// Leaves in `released` the roles of `addressed` and those of no online service. False if it admits
    /// none of the user's.
    pub(crate) fn tell_roles(
        &self,
        addressed: Option<&OnlineService>,
        held: &Claims,
        released: &mut Claims,
    ) -> bool {
        let mut roles = released.remove(osi::ROLE).unwrap_or_default();
        for list in [Some(&mut roles), released.get_mut(ROLE)].into_iter().flatten() {
            list.retain(|role| !self.browser.online_services.iter().any(|it| it.roles.contains(role)));
        }
        let holds = |role: &&String| {
            [ROLE, osi::ROLE].iter().filter_map(|name| held.get(*name)).any(|it| it.contains(role))
        };
        let general = roles.len();
        roles.extend(addressed.iter().flat_map(|it| &it.roles).filter(holds).cloned());
        let is_admitted = roles.len() > general || addressed.is_none_or(|it| it.roles.is_empty());
        released.insert(osi::ROLE.into(), roles);
        released.retain(|_, values| !values.is_empty());
        is_admitted
    }
}

impl Browser {
    pub fn is_set_up(&self) -> bool {
        self.saml.is_some() || !self.reply_urls.is_empty()
    }
}
