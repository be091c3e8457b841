//! `[domain]` and `[[services]]`: the trust domain's identity provider, and whom it issues tokens for.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::ensure;
use serde::Deserialize;
use toml::Spanned;

use super::browser::{OnlineService, ServiceProfile, Wresult};
use super::values::{Attempts, Audience, Encryption, Location, Name, Period, SecurityLevel};
use super::{Attributes, Config, Ldap, SECOND};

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

impl Config {
    pub(super) fn check_domain(&self) -> anyhow::Result<()> {
        let Some(domain) = &self.domain else { return Ok(()) };
        for name in [&domain.signing_key].into_iter().chain(&domain.decryption_key) {
            self.check_key_exists("key", name)?;
        }
        for name in domain.previous_decryption_keys.iter().flatten() {
            self.check_key_exists("key", name)?;
            ensure!(
                domain.decryption_key.is_some(),
                "{}: `previous_decryption_keys` needs a current key; add `decryption_key`",
                self.place(name)
            );
        }
        let hour = Duration::from_hours(1);
        let longest = domain.max_lifetime.as_ref().map_or(hour, |max| max.get_ref().get());
        self.check_period(
            &domain.max_lifetime,
            SECOND..=hour,
            "`max_lifetime` must be from \"1s\" to \"1h\"",
        )?;
        self.check_period(
            &domain.default_lifetime,
            SECOND..=longest,
            "`default_lifetime` must be from \"1s\" to `max_lifetime`, which is \"1h\" unless set",
        )?;
        self.check_period(
            &domain.throttle.window,
            SECOND..=24 * hour,
            "`window` must be from \"1s\" to \"24h\"",
        )?;
        self.check_period(
            &domain.session_lifetime,
            SECOND..=24 * hour,
            "`session_lifetime` must be from \"1s\" to \"24h\"",
        )?;
        self.check_delegates(domain)?;
        self.check_attributes(domain)?;
        domain.ldap.as_ref().map_or(Ok(()), |ldap| self.check_ldap(ldap))
    }

    pub(super) fn check_services(&self) -> anyhow::Result<()> {
        let mut ids = HashSet::new();
        for service in &self.services {
            let id = service.id.get_ref().as_str();
            ensure!(
                ids.insert(id),
                "{}: another service has the id {id:?}; merge the two",
                self.place(&service.id)
            );
            self.check_de_mail(service)?;
            if let Some(roles) = &service.roles {
                ensure!(
                    !roles.get_ref().is_empty(),
                    "{}: `roles` is empty; list the roles, or remove the line to admit every identity",
                    self.place(roles)
                );
            }
            if let Some(cipher) = &service.encrypt_assertions {
                ensure!(
                    service.encryption_certificate.is_some() || service.metadata.is_some(),
                    "{}: there is no key to encrypt for; add the service's `encryption_certificate`",
                    self.place(cipher)
                );
            }
        }
        Ok(())
    }

    fn check_delegates(&self, domain: &Domain) -> anyhow::Result<()> {
        let audiences = self.domain_services().map(|service| &service.id).chain([&domain.issuer]);
        let audiences: HashSet<_> = audiences.map(|id| id.get_ref().as_str()).collect();
        let mut identities = HashSet::new();
        for delegate in &domain.delegates {
            let identity = delegate.identity.get_ref().as_str();
            ensure!(
                identities.insert(identity),
                "{}: {identity:?} is already a delegate; merge the two sections",
                self.place(&delegate.identity)
            );
            ensure!(
                !delegate.services.get_ref().is_empty(),
                "{}: `services` is empty; list the services that the delegate may ask for",
                self.place(&delegate.services)
            );
            for id in delegate.accepts.iter().chain(delegate.services.get_ref()) {
                let text = id.get_ref().as_str();
                ensure!(
                    audiences.contains(text),
                    "{}: there is no service {text:?}; add a [[services]] section with this `id`",
                    self.place(id)
                );
            }
        }
        Ok(())
    }
}
