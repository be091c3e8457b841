//! Builds the trust domain from the configuration: its keys, its services and where identities come from.

use std::sync::Arc;

use anyhow::Context;
use chrono::{DateTime, Utc};
use sts_core::domain::{Delegate, Domain, RelyingParty};
use sts_core::keys::Certificate;

use super::domain_keys::{self, DomainKeys};
use super::keys::Keys;
use super::peers::Peers;
use super::report::{DomainReport, ServiceReport};
use super::rollover::Inheritance;
use crate::config::{self, Config};
use crate::files;
use crate::http::generation::ConfiguredCertificate;
use crate::http::wsdl::Provider;
use crate::identities::{StoredDirectory, ThrottleSettings};
use crate::ldap::Ldap;
use crate::store::Backend;

/// The `[domain]` section with its files read, which lacks only the keys.
pub struct Plan<'a> {
    config: &'a Config,
    section: &'a config::Domain,
    services: Vec<Service<'a>>,
    peers: Peers,
    ldap: Option<Arc<Ldap>>,
}

struct Service<'a> {
    section: &'a config::Service,
    certificate: Option<Certificate>,
    party: RelyingParty,
}

impl<'a> Plan<'a> {
    pub fn read(config: &'a Config, section: &'a config::Domain) -> anyhow::Result<Self> {
        let services = config.services.iter().map(|service| Service::read(config, service));
        let ldap = section.ldap.as_ref().map(|ldap| Ldap::load(config, ldap).map(Arc::new));
        let peers = Peers::read(config, &super::authorities::load(config)?)?;
        Ok(Self {
            config,
            section,
            peers,
            services: services.collect::<Result<_, _>>()?,
            ldap: ldap.transpose()?,
        })
    }

    /// Neither one service's certificate nor a directory that is down is a reason to serve nobody.
    pub fn warnings(&self, now: DateTime<Utc>) -> Vec<String> {
        let config = self.config;
        let expired = self.services.iter().filter_map(|Service { section, certificate, .. }| {
            let error = certificate.as_ref()?.check_validity(now).err()?;
            let place = config.place(section.encryption_certificate.as_ref()?);
            Some(format!("{place}: renew the service's certificate: {error}"))
        });
        let idle = self.services.is_empty().then(|| {
            let place = config.place(&self.section.issuer);
            format!("{place}: the domain issues tokens only for itself; add a [[services]] section")
        });
        let down = self.ldap.as_ref().zip(self.section.ldap.as_ref()).and_then(|(ldap, section)| {
            Some(format!("{}: {}", config.place(&section.url), ldap.probe().err()?))
        });
        expired.chain(idle).chain(down).chain(self.peers.warnings(now)).collect()
    }

    /// Those of the services and the peers.
    pub fn certificates(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        let of_services = self.services.iter().filter_map(|Service { section, certificate, .. }| {
            Some(ConfiguredCertificate {
                label: format!("service:{}", section.id.get_ref().as_str()),
                place: self.config.place(section.encryption_certificate.as_ref()?),
                certificate: certificate.clone()?,
            })
        });
        of_services.chain(self.peers.pinned.iter().cloned())
    }

    pub fn describe(&self) -> DomainReport {
        let describe = |service: &Service| ServiceReport {
            id: service.section.id.get_ref().as_str().to_owned(),
            claims: service.section.claims.iter().map(|claim| claim.as_str().to_owned()).collect(),
            min_authentication: service.section.min_authentication.get().to_string(),
            min_registration: service.section.min_registration.get().to_string(),
            certificate: service.certificate.as_ref().map(Into::into),
        };
        DomainReport {
            issuer: self.section.issuer.get_ref().as_str().to_owned(),
            ldap: self.section.ldap.as_ref().map(|ldap| ldap.url.get_ref().as_str().to_owned()),
            services: self.services.iter().map(describe).collect(),
            peers: self.peers.describe(),
        }
    }

    /// Signs once and decrypts once. The second part is what the WSDLs publish.
    pub fn build(
        self,
        keys: &Keys,
        backend: Arc<dyn Backend>,
        inheritance: &Inheritance,
        now: DateTime<Utc>,
    ) -> anyhow::Result<(Domain, Provider, DomainKeys)> {
        let section = self.section;
        let mut directory = StoredDirectory::new(backend, throttle(&section.throttle))
            .counting_in(inheritance.wrong_passwords.clone());
        if let Some(ldap) = self.ldap {
            directory = directory.with_source(ldap);
        }
        let issuer = section.issuer.get_ref().as_str();
        let (mut domain, domain_keys) =
            domain_keys::start(self.config, section, keys, Arc::new(directory), inheritance, now)?;
        if let Some(lifetime) = &section.default_lifetime {
            domain = domain.default_lifetime(lifetime.get_ref().get());
        }
        if let Some(lifetime) = &section.max_lifetime {
            domain = domain.max_lifetime(lifetime.get_ref().get());
        }
        let domain = self.services.into_iter().map(|service| service.party).fold(domain, Domain::service);
        let domain = self.peers.add_to(domain);
        let peers = self.config.peers.iter().map(|peer| peer.issuer.get_ref().as_str().to_owned()).collect();
        let domain = section.delegates.iter().map(delegate).fold(domain, Domain::delegate);
        let DomainKeys { signing_certificates, encryption_certificates, .. } = &domain_keys;
        let provider = Provider {
            issuer: issuer.to_owned(),
            signing_certificate: keys.pair(section.signing_key.get_ref())?.certificate().clone(),
            encryption_certificate: encryption_certificates.first().cloned(),
            previous_signing_certificates: signing_certificates.iter().skip(1).cloned().collect(),
            previous_encryption_certificates: encryption_certificates.iter().skip(1).cloned().collect(),
            peers,
        };
        Ok((domain, provider, domain_keys))
    }
}

impl<'a> Service<'a> {
    fn read(config: &Config, section: &'a config::Service) -> anyhow::Result<Self> {
        let id = section.id.get_ref().as_str();
        let mut party = RelyingParty::new(id)
            .min_authentication(section.min_authentication.get())
            .min_registration(section.min_registration.get());
        for claim in &section.claims {
            party = party.release(claim.as_str());
        }
        for role in section.roles.iter().flat_map(|roles| roles.get_ref()) {
            party = party.allow_role(role.as_str());
        }
        if let Some(cipher) = &section.encrypt_assertions {
            party = party.encrypt_assertions(cipher.get_ref().get());
        }
        let Some(file) = &section.encryption_certificate else {
            return Ok(Self { section, certificate: None, party });
        };
        let place = || format!("{}: service {id:?}", config.place(file));
        let certificate = files::certificate(&config.resolve(file.get_ref())).with_context(place)?;
        let party = party.encryption_certificate(certificate.clone()).with_context(place)?;
        Ok(Self { section, certificate: Some(certificate), party })
    }
}

fn delegate(section: &config::Delegate) -> Delegate {
    let delegate = Delegate::new(section.identity.get_ref().as_str());
    let delegate = section.accepts.iter().map(|id| id.get_ref().as_str()).fold(delegate, Delegate::accepting);
    section.services.get_ref().iter().map(|id| id.get_ref().as_str()).fold(delegate, Delegate::service)
}

fn throttle(section: &config::Throttle) -> ThrottleSettings {
    let default = ThrottleSettings::default();
    ThrottleSettings {
        per_account: section.per_account.as_ref().map_or(default.per_account, |limit| limit.get()),
        per_address: section.per_address.as_ref().map_or(default.per_address, |limit| limit.get()),
        window: section.window.as_ref().map_or(default.window, |window| window.get_ref().get()),
    }
}
