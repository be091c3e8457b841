//! What a service that takes tokens from browsers needs besides.

use super::RelyingParty;
use crate::metadata::{POST, Role};
use crate::profile::{OnlineService, Protocol};
use crate::saml::SamlVersion;
use crate::settings::{SetupError, check_address};

#[derive(Clone, Debug, Default)]
pub(crate) struct Browser {
    pub reply_urls: Vec<String>,
    pub saml: Option<Role>,
    pub display_name: Option<String>,
    pub consent: Option<bool>,
    pub wants_trust_2005: bool,
    pub passive_version: Option<SamlVersion>,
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
            return Err(SetupError::new(
                "its metadata has no AssertionConsumerService with the HTTP-POST binding",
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
        self.settings.is_strict = true;
        self
    }

    /// Adds one of an OSI service provider's online services.
    pub fn online_service(mut self, service: OnlineService) -> Self {
        self.settings.online_services.push(service);
        self
    }

    pub(super) fn check_browser(&self) -> Result<(), SetupError> {
        let Browser { saml, reply_urls, .. } = &self.browser;
        let (setting, problem) = match self.rules().features().protocol {
            Some(Protocol::WsTrust) if self.browser.is_set_up() => {
                ("id", "gets tokens that no browser carries; remove `reply_urls` and `metadata`")
            }
            Some(Protocol::WebSso) if saml.is_none() => {
                ("id", "has a `profile` of SAML Web SSO; add its `metadata`")
            }
            Some(Protocol::WebSso) if !reply_urls.is_empty() => {
                ("id", "has a `profile` of SAML Web SSO; remove `reply_urls`, which are for WS-Federation")
            }
            _ if self.has_unread_keys => return Ok(()),
            _ if self.must_sign() && saml.as_ref().is_some_and(|role| role.signing().is_empty()) => {
                ("metadata", "must sign its requests, and its metadata has no signing certificate")
            }
            _ => return Ok(()),
        };
        Err(SetupError::at(setting, format!("the service {:?} {problem}", self.id)))
    }

    pub(crate) fn must_sign(&self) -> bool {
        self.rules().features().signs_requests
            || self.browser.saml.as_ref().is_some_and(|role| role.sso.signs_requests)
    }
}

impl Browser {
    pub fn is_set_up(&self) -> bool {
        self.saml.is_some() || !self.reply_urls.is_empty()
    }
}
