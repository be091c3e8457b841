//! Turns a configuration into the parts of a running service, reading every file and key that it names.

mod attributes;
pub mod authorities;
mod domain;
mod domain_keys;
mod expiry;
mod keys;
mod metadata;
mod peers;
mod report;
mod rollover;
mod services;
mod tbauth;
#[cfg(test)]
mod tests;

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use chrono::{DateTime, Utc};
use sts_core::Service;
use sts_core::keys::Certificate;

use self::domain::Plan;
use self::keys::Keys;
pub use self::keys::load as load_key;
use self::report::ServerReport;
pub use self::report::{CertificateReport, PeerReport, Report, ServiceReport};
pub use self::rollover::Inheritance;
use self::tbauth::Clients;
use crate::back_channel::BackChannel;
use crate::config::Config;
use crate::files;
use crate::http::documents::{Authentication, Documents};
use crate::http::generation::{ConfiguredCertificate, Generation};
use crate::http::health::Health;
use crate::http::{federation_metadata, tls};
use crate::keys::{is_uri, read_file};
use crate::store::Backend;

/// Everything that `sts serve` needs and `sts check` checks.
pub struct Setup {
    pub generation: Generation,
    pub inheritance: Inheritance,
    pub report: Report,
}

impl Setup {
    /// Stops at the first problem: going on could offer a card the same wrong PIN again.
    pub fn load(config: &Config, store: Arc<dyn Backend>, now: DateTime<Utc>) -> anyhow::Result<Self> {
        Self::load_after(&Inheritance::default(), config, store, now)
    }

    /// Like `load`, for a server that has been running with another configuration.
    pub fn load_after(
        before: &Inheritance,
        config: &Config,
        store: Arc<dyn Backend>,
        now: DateTime<Utc>,
    ) -> anyhow::Result<Self> {
        let server = &config.server;
        let public_url = server.public_url.get_ref();
        let mut warnings = exposed_secrets(config);

        let identity = tls_identity(config, now)?;
        if !identity.is_for_host(public_url.host())? {
            warnings.push(format!(
                "{}: the TLS certificate is not for {}, so clients that use `public_url` will refuse it",
                config.place(&server.certificate),
                public_url.host()
            ));
        }
        let clients = Clients::read(config)?;
        warnings.extend(clients.warnings(now));
        let client_certificates = clients.certificates();
        let has_certificate_sign_in = config.has_certificate_sign_in();
        let tls = tls::Settings::new(&identity, &client_certificates, has_certificate_sign_in).with_context(
            || format!("{}: TLS cannot use this certificate", config.place(&server.certificate)),
        )?;
        let authentication = config.tbauth.is_some().then(|| Authentication {
            certificate: !client_certificates.is_empty(),
            password: clients.use_passwords(),
        });

        let plan = config.domain.as_ref().map(|section| Plan::read(config, section, now)).transpose()?;
        warnings.extend(plan.iter().flat_map(|plan| plan.warnings(now)));
        let mut certificates = vec![ConfiguredCertificate {
            label: "tls".to_owned(),
            place: config.place(&server.certificate),
            certificate: identity.certificate().clone(),
        }];
        certificates.extend(clients.configured());
        certificates.extend(plan.iter().flat_map(Plan::certificates));
        certificates.extend(authorities::certificates(config)?);
        let domain_report = plan.as_ref().map(Plan::describe);
        let passive = tbauth::passive_clients(config)?;
        let back_channel = back_channel(config, &mut certificates)?;

        // Last of what is read, so that nobody types a PIN only to hear of a mistyped path.
        let keys = Keys::load(config)?;
        warnings.extend(keys.warnings());
        let cards = tbauth::load_cards(config, &keys, now)?;
        let mut inheritance = Inheritance {
            wrong_passwords: before.wrong_passwords.clone(),
            cards: tbauth::succession(config, &keys, &cards, &before.cards, now)?,
            ..Inheritance::default()
        };

        certificates.extend(keys.certificates());
        warnings.extend(expiry::warnings(&certificates, now));

        let max_message_bytes = server.max_message_bytes.get();
        let mut builder =
            Service::builder(public_url.as_str(), store.clone()).max_message_bytes(max_message_bytes);
        if let Some(section) = &config.tbauth {
            builder = builder.tbauth(tbauth::profile(
                passive,
                section,
                &clients,
                &keys,
                &cards,
                &inheritance.cards,
            )?);
        }
        let mut provider = None;
        if let Some(plan) = plan {
            let (with_domain, published, domain_keys) =
                plan.build(builder, &keys, store.clone(), before, now)?;
            builder = with_domain;
            provider = Some(published);
            (inheritance.signing, inheritance.decryption) = (domain_keys.signing, domain_keys.decryption);
            warnings.extend(domain_keys.warnings);
        }
        if let Some(back_channel) = back_channel {
            builder = builder.back_channel(Arc::new(back_channel));
        }
        if let Some(skew) = &server.clock_skew {
            builder = builder.clock_skew(skew.get_ref().get());
        }
        let service = builder.build().with_context(|| config.name())?;

        let report = Report {
            server: ServerReport {
                listen: server.listen.get_ref().get(),
                public_url: public_url.as_str().to_owned(),
                tls_versions: tls::versions(&identity, &client_certificates),
                certificate: identity.certificate().into(),
            },
            keys: keys.describe(&cards),
            clients: clients.describe(),
            passive_clients: tbauth::describe_passive_clients(config),
            domain: domain_report,
            warnings,
        };
        let documents =
            Documents::new(public_url.as_str(), authentication, clients.local_idps(), provider.as_ref(), now);
        let generation = Generation {
            service,
            tls,
            documents,
            federation_metadata: federation_metadata::Cache::default(),
            max_message_bytes,
            has_certificate_sign_in,
            is_self_contained: config.authorities.is_empty()
                && keys.pairs().values().all(|pair| !pair.private_key().may_block()),
            health: Health::new(keys.pairs(), store, server.monitoring_listen.is_some()),
            certificates,
        };
        Ok(Self { generation, inheritance, report })
    }
}

fn tls_identity(config: &Config, now: DateTime<Utc>) -> anyhow::Result<tls::Identity> {
    let (certificate, key) = (&config.server.certificate, &config.server.key);
    let chain: Vec<Certificate> = files::certificates(&config.resolve(certificate.get_ref()))
        .with_context(|| config.place(certificate))?;
    let location = key.get_ref().as_str();
    ensure!(!is_uri(location), "{}: the TLS key cannot be in a token; name a key file", config.place(key));
    let identity = read_file(location, None, config.directory())
        .and_then(|key| tls::Identity::new(&key, chain))
        .with_context(|| format!("{}: the TLS key", config.place(key)))?;
    identity
        .certificate()
        .check_validity(now)
        .with_context(|| format!("{}: renew the TLS certificate", config.place(certificate)))?;
    Ok(identity)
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

/// Warns of key and password files that every user of the machine can read.
fn exposed_secrets(config: &Config) -> Vec<String> {
    let of_keys = config.keys.values().flat_map(|key| [Some(key.key.get_ref()), key.password_file.as_ref()]);
    let of_clients = config.clients().iter().map(|client| Some(client.password_file.as_ref()?.get_ref()));
    let ldap = config.domain.as_ref().and_then(|domain| domain.ldap.as_ref());
    let of_ldap = ldap.map(|ldap| Some(ldap.password_file.as_ref()?.get_ref()));
    let is_exposed = |path: &Path| path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0);
    (of_keys.chain(of_clients).chain(of_ldap).flatten().chain([config.server.key.get_ref()]))
        .map(|location| config.resolve(location))
        .filter(|path| is_exposed(path))
        .map(|path| format!("every user can read {}; restrict it with chmod 600", path.display()))
        .collect()
}
