//! Builds the trust domain from the configuration: its keys, its services and where identities come from.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use sts_core::precheck::Outline;
use sts_core::{Endpoint, ServiceBuilder};

use super::domain_keys::{self, DomainKeys};
use super::inventory::ConfiguredCertificate;
use super::keys::Keys;
use super::peers::Peers;
use super::published::PublishedDomain;
use super::report::{AttributesReport, DomainReport};
use super::rollover::ReloadState;
use super::services::Service;
use crate::config::{self, Config};
use crate::identities::Ldap;
use crate::identities::{StoredDirectory, ThrottleSettings};
use crate::store::Backend;

/// The `[domain]` section with its files read, which lacks only the keys.
pub struct DomainPlan<'a> {
    config: &'a Config,
    section: &'a config::Domain,
    services: Vec<Service<'a>>,
    outline: Outline,
    peers: Peers,
    ldap: Option<Arc<Ldap>>,
}

pub struct BuiltDomain {
    /// With the domain and its attribute service added.
    pub builder: ServiceBuilder,
    pub published: PublishedDomain,
    pub keys: DomainKeys,
}

impl<'a> DomainPlan<'a> {
    pub fn read(config: &'a Config, section: &'a config::Domain, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let services = config.domain_services().map(|service| Service::read(config, service));
        let ldap = section.ldap.as_ref().map(|ldap| Ldap::load(config, ldap).map(Arc::new));
        let mut peers = Peers::read(config, &super::authorities::load(config)?, now)?;
        let (services, parties) = services.collect::<Result<_, _>>()?;
        // The rules about keys can be checked now that the files have been read.
        let outline = config.outline(section, parties, std::mem::take(&mut peers.peers))?;
        Ok(Self { config, section, peers, services, outline, ldap: ldap.transpose()? })
    }

    /// Neither one service's expired certificate nor a directory that is down may stop the start.
    pub fn warnings(&self, now: DateTime<Utc>) -> Vec<String> {
        let config = self.config;
        let expired = self.services.iter().flat_map(|service| service.warnings(now));
        let idle = self.services.is_empty().then(|| {
            let place = config.place(&self.section.issuer);
            format!("{place}: the domain issues tokens only for itself; add a [[services]] section")
        });
        let down = self.ldap.as_ref().zip(self.section.ldap.as_ref()).and_then(|(ldap, section)| {
            Some(format!("{}: {}", config.place(&section.url), ldap.probe().err()?))
        });
        expired
            .chain(idle)
            .chain(down)
            .chain(self.peers.warnings(now))
            .chain(self.outline.warnings().map(|warning| config.locate(warning).to_string()))
            .chain(self.unnamed_delegates())
            .collect()
    }

    /// `OnBehalfOf` names no actor, so another domain cannot tell the delegate from the user.
    fn unnamed_delegates(&self) -> impl Iterator<Item = String> {
        let is_peer = |id: &str| self.config.peers.iter().any(|peer| peer.issuer.get_ref().as_str() == id);
        self.section.delegates.iter().flat_map(move |delegate| {
            let peers = delegate.services.get_ref().iter().filter(move |id| is_peer(id.get_ref().as_str()));
            peers.map(|id| {
                format!(
                    "{}: the delegate {:?} may ask for the peer {:?}, which takes it for the user if it says \
                     OnBehalfOf; remove that service unless both operators want this",
                    self.config.place(id),
                    delegate.identity.get_ref().as_str(),
                    id.get_ref().as_str()
                )
            })
        })
    }

    /// Those of the services and the peers.
    pub fn certificates(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        self.services.iter().flat_map(Service::certificates).chain(self.peers.pinned.iter().cloned())
    }

    pub fn describe(&self) -> DomainReport {
        let permissions = self.section.attributes.iter().flat_map(|section| &section.permissions);
        let attributes = AttributesReport {
            url: [self.config.server.public_url.get_ref().as_str(), Endpoint::Attributes.path()].concat(),
            roles: permissions.map(|permission| permission.role.get_ref().as_str().to_owned()).collect(),
        };
        DomainReport {
            attributes: self.section.decryption_key.is_some().then_some(attributes),
            issuer: self.section.issuer.get_ref().as_str().to_owned(),
            ldap: self.section.ldap.as_ref().map(|ldap| ldap.url.get_ref().as_str().to_owned()),
            certificate_sign_in: self.config.has_certificate_sign_in(),
            services: self.services.iter().map(Service::describe).collect(),
            peers: self.peers.describe(),
        }
    }

    /// Signs once and decrypts once.
    pub fn build(
        self,
        builder: ServiceBuilder,
        keys: &Keys,
        backend: Arc<dyn Backend>,
        reload_state: &ReloadState,
        now: DateTime<Utc>,
    ) -> anyhow::Result<BuiltDomain> {
        let section = self.section;
        let mut directory = StoredDirectory::new(backend, throttle(&section.throttle))
            .counting_in(reload_state.wrong_passwords.clone());
        if let Some(ldap) = self.ldap {
            directory = directory.with_source(ldap);
        }
        let directory = Arc::new(directory);
        let builder = match section.decryption_key {
            Some(_) => builder.attributes(super::attributes::build(
                self.config,
                section.attributes.as_ref(),
                directory.clone(),
            )?),
            None => builder,
        };
        let issuer = section.issuer.get_ref().as_str();
        let (domain, domain_keys) =
            domain_keys::start(self.config, section, keys, directory, reload_state, now)?;
        let peers = self.config.peers.iter().map(|peer| peer.issuer.get_ref().as_str().to_owned()).collect();
        let DomainKeys { signing_certificates, encryption_certificates, .. } = &domain_keys;
        let published = PublishedDomain {
            issuer: issuer.to_owned(),
            signing_certificate: keys.pair(section.signing_key.get_ref())?.certificate().clone(),
            encryption_certificate: encryption_certificates.first().cloned(),
            previous_signing_certificates: signing_certificates.iter().skip(1).cloned().collect(),
            previous_encryption_certificates: encryption_certificates.iter().skip(1).cloned().collect(),
            peers,
        };
        Ok(BuiltDomain {
            builder: builder.domain(domain.outline(self.outline)),
            published,
            keys: domain_keys,
        })
    }
}

fn throttle(section: &config::Throttle) -> ThrottleSettings {
    let default = ThrottleSettings::default();
    ThrottleSettings {
        per_account: section.per_account.as_ref().map_or(default.per_account, |limit| limit.get()),
        per_address: section.per_address.as_ref().map_or(default.per_address, |limit| limit.get()),
        window: section.window.as_ref().map_or(default.window, |window| window.get_ref().get()),
    }
}
