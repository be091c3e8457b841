//! Turns a configuration into a service, reading every file and key that it names.
//!
//! It stops at the first problem: going on could offer a card the same wrong PIN again.

mod attributes;
mod authorities;
mod domain;
mod domain_keys;
mod inventory;
mod keys;
mod metadata;
mod peers;
mod published;
mod report;
mod rollover;
mod services;
mod tbauth;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Context;
use chrono::{DateTime, Utc};
use sts_core::Service;
use sts_core::keys::{Certificate, KeyPair};
use sts_core::tbauth::TbAuth;

use self::domain::DomainPlan;
pub use self::inventory::{ConfiguredCertificate, Inventory};
pub use self::keys::KeyHooks;
use self::keys::Keys;
pub use self::published::{Authentication, Published, PublishedDomain};
pub use self::report::{CertificateReport, PeerReport, Report, ServiceReport};
pub use self::rollover::ReloadState;
use self::tbauth::Clients;
use crate::config::Config;
use crate::files;
use crate::outbound::BackChannel;
use crate::store::Backend;

/// A working service, and what a host may want to know about it.
pub struct Setup {
    pub service: Service,
    pub published: Published,
    /// By their names under `[keys]`.
    pub keys: BTreeMap<String, KeyPair>,
    pub certificates: Vec<ConfiguredCertificate>,
    pub reload_state: ReloadState,
    pub report: Report,
}

impl Setup {
    /// Both steps of a [`Plan`], for a host that has no listener, asks for no PIN and does not reload.
    pub fn load(config: &Config, store: Arc<dyn Backend>, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let plan = Plan::read(config, Inventory::new(config), now)?;
        plan.build(store, KeyHooks::default(), &ReloadState::default())
    }
}

/// A configuration with all but its keys read, so that nobody types a PIN only to hear of a mistyped path.
pub struct Plan<'a> {
    config: &'a Config,
    now: DateTime<Utc>,
    inventory: Inventory,
    clients: Clients<'a>,
    tbauth: Option<TbAuth>,
    domain: Option<DomainPlan<'a>>,
    back_channel: Option<BackChannel>,
}

impl<'a> Plan<'a> {
    /// `inventory` has what the host has read by itself, such as its listener's certificate.
    pub fn read(config: &'a Config, mut inventory: Inventory, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let Inventory { certificates, warnings } = &mut inventory;
        let clients = Clients::read(config)?;
        warnings.extend(clients.warnings(now));
        let domain =
            config.domain.as_ref().map(|section| DomainPlan::read(config, section, now)).transpose()?;
        warnings.extend(domain.iter().flat_map(|domain| domain.warnings(now)));
        certificates.extend(clients.configured());
        certificates.extend(domain.iter().flat_map(DomainPlan::certificates));
        certificates.extend(authorities::certificates(config)?);
        let tbauth = config.tbauth_without_cards()?;
        let back_channel = back_channel(config, certificates)?;
        Ok(Self { config, now, inventory, clients, tbauth, domain, back_channel })
    }

    /// Those that TBAuth's clients show in TLS.
    pub fn client_certificates(&self) -> Vec<&Certificate> {
        self.clients.certificates()
    }

    /// Opens the keys and tries them. `before` is from the set-up that this one replaces.
    pub fn build(
        self,
        store: Arc<dyn Backend>,
        hooks: KeyHooks,
        before: &ReloadState,
    ) -> anyhow::Result<Setup> {
        let Self { config, now, inventory, clients, tbauth, domain, back_channel } = self;
        let Inventory { mut certificates, mut warnings } = inventory;
        let keys = Keys::load(config, hooks)?;
        warnings.extend(keys.warnings());
        let cards = tbauth::load_cards(config, &keys, now)?;
        let mut reload_state = ReloadState {
            wrong_passwords: before.wrong_passwords.clone(),
            cards: tbauth::rollover(config, &keys, &cards, &before.cards, now)?,
            ..ReloadState::default()
        };
        certificates.extend(keys.certificates());
        warnings.extend(inventory::expiry_warnings(&certificates, now));

        let server = &config.server;
        let mut builder = Service::builder(server.public_url.get_ref().as_str(), store.clone())
            .max_message_bytes(server.max_message_bytes.get());
        if let Some(skew) = &server.clock_skew {
            builder = builder.clock_skew(skew.get_ref().get());
        }
        if let Some(tbauth) = tbauth {
            builder =
                builder.tbauth(tbauth::with_cards(tbauth, &clients, &keys, &cards, &reload_state.cards)?);
        }
        let mut published =
            Published { tbauth: clients.authentication(), local_idps: clients.local_idps(), domain: None };
        let domain_report = domain.as_ref().map(DomainPlan::describe);
        if let Some(domain) = domain {
            let built = domain.build(builder, &keys, store, before, now)?;
            builder = built.builder;
            published.domain = Some(built.published);
            (reload_state.signing, reload_state.decryption) = (built.keys.signing, built.keys.decryption);
            warnings.extend(built.keys.warnings);
        }
        if let Some(back_channel) = back_channel {
            builder = builder.back_channel(Arc::new(back_channel));
        }

        let service = builder.build().map_err(|error| config.locate(error))?;

        let report = Report {
            keys: keys.describe(&cards),
            clients: clients.describe(),
            passive_clients: tbauth::describe_passive_clients(config),
            domain: domain_report,
            warnings,
        };
        Ok(Setup { service, published, keys: keys.pairs(), certificates, reload_state, report })
    }
}

/// Only SAML has one, and the system's CAs are slow to load.
fn back_channel(
    config: &Config,
    certificates: &mut Vec<ConfiguredCertificate>,
) -> anyhow::Result<Option<BackChannel>> {
    let mut anchors = Vec::new();
    if let Some(file) = &config.server.back_channel_ca {
        anchors = files::certificates(&config.resolve(file.get_ref())).with_context(|| config.place(file))?;
        certificates.extend(anchors.iter().map(|certificate| ConfiguredCertificate {
            label: "back_channel_ca".to_owned(),
            place: config.place(file),
            certificate: certificate.clone(),
        }));
    }
    let speaks_saml = config.services.iter().any(|service| service.metadata.is_some())
        || config.peers.iter().any(|peer| peer.upstream.is_some());
    speaks_saml.then(|| BackChannel::new(&anchors)).transpose()
}
