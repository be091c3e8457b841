//! The settings for browser sign-in, within `[[services]]` and `[[peers]]`.

use std::collections::HashSet;

use anyhow::{bail, ensure};
use serde::Deserialize;
use sts_core::domain::{Level, Profile};
use toml::Spanned;

use super::values::{Audience, Location, Name};
use super::{Config, Service};

/// A service's `profile`.
#[derive(Clone, Copy, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum ServiceProfile {
    Osi,
    BundId,
    TbAuth,
    #[serde(rename = "de-mail")]
    DeMail,
}

/// A profile of SAML Web SSO.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SsoProfile {
    Osi,
    BundId,
}

/// The versions of WS-Trust and SAML in WS-Federation's answer.
#[derive(Clone, Copy, Deserialize)]
pub enum Wresult {
    #[serde(rename = "1.3-saml2")]
    Trust13Saml2,
    #[serde(rename = "1.3-saml1")]
    Trust13Saml1,
    #[serde(rename = "2005-saml2")]
    Trust2005Saml2,
    #[serde(rename = "2005-saml1")]
    Trust2005Saml1,
}

/// One of a service's `online_services`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `index`, `short_name` and `audience`")]
pub struct OnlineService {
    pub index: u16,
    pub short_name: Name,
    pub audience: Audience,
    pub roles: Option<Spanned<Vec<Name>>>,
    #[serde(default)]
    pub default: bool,
}

/// A peer's `upstream`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { metadata = \"idp.xml\" }")]
pub struct Upstream {
    pub metadata: Spanned<Location>,
    pub profile: Option<SsoProfile>,
    pub display_name: Option<Name>,
    #[serde(default)]
    pub methods: Vec<Method>,
    #[serde(default)]
    pub required_claims: Vec<Name>,
    #[serde(default)]
    pub optional_claims: Vec<Name>,
    pub online_service_id: Option<Name>,
}

/// A way to sign in that only an upstream provider can offer.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Method(String);

impl Method {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Method {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        const KNOWN: [&str; 7] = ["eID", "Elster", "eIDAS", "FINK", "Diia", "Authega", "IntranetSso"];
        let known = KNOWN.into_iter().find(|known| known.eq_ignore_ascii_case(name.trim()));
        known
            .map(|known| Self(known.to_owned()))
            .ok_or_else(|| format!("there is no method {name:?}, only {}", KNOWN.join(", ")))
    }
}

impl SsoProfile {
    pub const ALL: [Self; 2] = [Self::Osi, Self::BundId];

    pub fn get(self) -> Profile {
        match self {
            Self::Osi => Profile::Osi,
            Self::BundId => Profile::BundId,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Osi => "osi",
            Self::BundId => "bundid",
        }
    }
}

impl Service {
    pub fn takes_browsers(&self) -> bool {
        self.metadata.is_some() || !self.reply_urls.is_empty()
    }

    pub fn sso_profile(&self) -> Option<SsoProfile> {
        match self.profile? {
            ServiceProfile::Osi => Some(SsoProfile::Osi),
            ServiceProfile::BundId => Some(SsoProfile::BundId),
            ServiceProfile::TbAuth | ServiceProfile::DeMail => None,
        }
    }

    /// A setting that only the domain could heed, if there is one.
    fn domain_setting(&self) -> Option<&'static str> {
        let settings = [
            ("encryption_certificate", self.encryption_certificate.is_some()),
            ("claims", !self.claims.is_empty()),
            ("roles", self.roles.is_some()),
            ("min_authentication", self.min_authentication.get() != Level::default()),
            ("min_registration", self.min_registration.get() != Level::default()),
            ("encrypt_assertions", self.encrypt_assertions.is_some()),
            ("wresult", self.wresult.is_some()),
            ("metadata", self.metadata.is_some()),
            ("profile", self.sso_profile().is_some()),
            ("display_name", self.display_name.is_some()),
            ("consent", self.consent.is_some()),
            ("strict", self.strict),
            ("online_services", !self.online_services.is_empty()),
        ];
        settings.into_iter().find_map(|(name, is_set)| is_set.then_some(name))
    }
}

impl Config {
    /// Those that get their tokens from the domain.
    pub fn domain_services(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| !self.is_passive_client(service))
    }

    /// Those that get a card's token through a TBAuth client's browser.
    pub fn passive_clients(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| self.is_passive_client(service))
    }

    /// Whether the domain's users may sign in with a certificate in their browser.
    pub fn has_certificate_sign_in(&self) -> bool {
        self.domain.as_ref().is_some_and(|domain| domain.certificate_sign_in.unwrap_or(true))
            && self.domain_services().any(Service::takes_browsers)
    }

    fn is_passive_client(&self, service: &Service) -> bool {
        self.domain.is_none() || service.profile == Some(ServiceProfile::TbAuth)
    }

    pub(super) fn check_browser_services(&self) -> anyhow::Result<()> {
        self.passive_clients().try_for_each(|service| self.check_passive_client(service))?;
        self.domain_services().try_for_each(|service| self.check_browser_service(service))
    }

    fn check_passive_client(&self, service: &Service) -> anyhow::Result<()> {
        let (place, surplus) = (self.place(&service.id), service.domain_setting());
        ensure!(
            service.profile == Some(ServiceProfile::TbAuth)
                || self.tbauth.is_some() && !service.reply_urls.is_empty() && surplus.is_none(),
            "{place}: [[services]] get their tokens from a [domain]; add that section with `issuer` and \
             `signing_key` (TBAuth's passive client has only `id` and `reply_urls`)"
        );
        if let Some(key) = surplus {
            bail!("{place}: the profile \"tbauth\" takes only `id` and `reply_urls`; remove `{key}`");
        }
        ensure!(
            !service.reply_urls.is_empty(),
            "{place}: the profile \"tbauth\" needs `reply_urls`; add them"
        );
        let Some(tbauth) = &self.tbauth else {
            bail!("{place}: the profile \"tbauth\" needs a client; add a [[tbauth.clients]] section")
        };
        let is_own = |audience: &Audience| audience.as_str() == service.id.get_ref().as_str();
        ensure!(
            tbauth.audiences.as_ref().is_none_or(|audiences| audiences.get_ref().iter().any(is_own)),
            "{place}: TBAuth issues no tokens for this service; add its `id` to `audiences`"
        );
        Ok(())
    }

    fn check_browser_service(&self, service: &Service) -> anyhow::Result<()> {
        let Service { reply_urls, online_services, .. } = service;
        if let Some(roles) =
            online_services.iter().flat_map(|it| &it.roles).find(|it| it.get_ref().is_empty())
        {
            bail!(
                "{}: `roles` is empty; list the roles, or remove it to admit every identity",
                self.place(roles)
            );
        }
        let has_profile = service.sso_profile().is_some();
        let (mut indexes, mut names) = (HashSet::new(), HashSet::new());
        let problem = if has_profile && service.metadata.is_none() {
            "has a `profile` of SAML Web SSO; add its `metadata`"
        } else if has_profile && !reply_urls.is_empty() {
            "has a `profile` of SAML Web SSO; remove `reply_urls`, which are for WS-Federation"
        } else if !has_profile && service.strict {
            "has `strict` but no `profile` to be strict about; add one, or remove `strict`"
        } else if reply_urls.is_empty() && service.wresult.is_some() {
            "has `wresult`, which is for WS-Federation; add `reply_urls`"
        } else if !online_services.is_empty() && service.profile != Some(ServiceProfile::Osi) {
            "has `online_services`, which need `profile = \"osi\"`"
        } else if !online_services
            .iter()
            .all(|it| indexes.insert(it.index) && names.insert(it.short_name.as_str()))
        {
            "has two online services with the same `index` or `short_name`; change one"
        } else if online_services.iter().filter(|it| it.default).count() > 1 {
            "has two online services with `default = true`; keep one"
        } else {
            return Ok(());
        };
        bail!("{}: the service {problem}", self.place(&service.id))
    }

    pub(super) fn check_upstream(&self, upstream: &Upstream) -> anyhow::Result<()> {
        let place = self.place(&upstream.metadata);
        ensure!(
            upstream.profile.is_some()
                || upstream.required_claims.is_empty() && upstream.optional_claims.is_empty(),
            "{place}: only a `profile` can ask for claims; add one, or remove `required_claims` and `optional_claims`"
        );
        ensure!(
            !matches!(upstream.profile, Some(SsoProfile::BundId))
                || self.domain.as_ref().is_some_and(|domain| domain.decryption_key.is_some()),
            "{place}: the BundID encrypts its assertions; add `decryption_key` to [domain]"
        );
        Ok(())
    }
}
