//! `[domain]` and `[[services]]`: the trust domain's identity provider, and whom it issues tokens for.

use serde::Deserialize;
use toml::Spanned;

use super::browser::{OnlineService, ServiceProfile, SsoProfile, Wresult};
use super::values::{Attempts, Audience, Encryption, Location, Name, Period, SecurityLevel};
use super::{Attributes, Ldap};

/// `[domain]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [domain] section")]
pub struct Domain {
    pub issuer: Spanned<Audience>,
    pub signing_key: Spanned<String>,
    pub decryption_key: Option<Spanned<String>>,
    pub previous_decryption_keys: Option<Vec<Spanned<String>>>,
    pub default_lifetime: Option<Spanned<Period>>,
    pub max_lifetime: Option<Spanned<Period>>,
    pub session_lifetime: Option<Spanned<Period>>,
    pub certificate_sign_in: Option<bool>,
    #[serde(default)]
    pub delegates: Vec<Delegate>,
    #[serde(default)]
    pub throttle: Throttle,
    pub ldap: Option<Ldap>,
    pub attributes: Option<Attributes>,
}

/// `[[domain.delegates]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[domain.delegates]] section")]
pub struct Delegate {
    pub identity: Spanned<Name>,
    #[serde(default)]
    pub accepts: Vec<Spanned<Audience>>,
    pub services: Spanned<Vec<Spanned<Audience>>>,
}

/// `[domain.throttle]`
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [domain.throttle] section")]
pub struct Throttle {
    pub per_account: Option<Attempts>,
    pub per_address: Option<Attempts>,
    pub window: Option<Spanned<Period>>,
}

/// `[[services]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[services]] section")]
pub struct Service {
    #[serde(deserialize_with = "Audience::or_address")]
    pub id: Spanned<Audience>,
    pub encryption_certificate: Option<Spanned<Location>>,
    #[serde(default)]
    pub claims: Vec<Name>,
    pub roles: Option<Spanned<Vec<Name>>>,
    #[serde(default)]
    pub min_authentication: SecurityLevel,
    #[serde(default)]
    pub min_registration: SecurityLevel,
    pub encrypt_assertions: Option<Spanned<Encryption>>,
    #[serde(default)]
    pub reply_urls: Vec<Spanned<String>>,
    pub wresult: Option<Wresult>,
    pub metadata: Option<Spanned<Location>>,
    pub profile: Option<ServiceProfile>,
    pub issuer: Option<Spanned<Name>>,
    pub display_name: Option<Name>,
    pub consent: Option<bool>,
    #[serde(default)]
    pub strict: bool,
    #[serde(default)]
    pub online_services: Vec<OnlineService>,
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
}
