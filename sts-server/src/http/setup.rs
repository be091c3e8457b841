//! Adds to a service what the server needs of its own: TLS, the documents and the probes.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, ensure};
use chrono::{DateTime, Utc};
use serde::Serialize;
use sts_core::keys::{Certificate, PrivateKey};
use sts_host::config::Config;
use sts_host::files;
use sts_host::keys::{PinPrompt, is_uri, read_file};
use sts_host::setup::{
    CertificateReport, ConfiguredCertificate, Inventory, KeyHooks, Plan, ReloadState, Report, Setup,
};
use sts_host::store::Backend;

use super::documents::Documents;
use super::health::Health;
use super::snapshot::Snapshot;
use super::{cores, federation_metadata, tls};
use crate::observe::metrics;

/// Everything that `sts serve` needs and `sts check` checks.
pub struct ServerSetup {
    pub snapshot: Snapshot,
    pub reload_state: ReloadState,
    pub server: ServerReport,
    pub report: Report,
}

/// What `sts check` shows of `[server]`.
#[derive(Serialize)]
pub struct ServerReport {
    pub listen: SocketAddr,
    pub public_url: String,
    pub tls_versions: &'static [&'static str],
    pub certificate: CertificateReport,
}

impl ServerSetup {
    /// `before` is from the set-up that this one replaces.
    pub fn load(
        config: &Config,
        store: Arc<dyn Backend>,
        before: &ReloadState,
        pin_prompt: Option<PinPrompt>,
        now: DateTime<Utc>,
    ) -> anyhow::Result<Self> {
        let section = &config.server;
        let (public_url, place) = (section.public_url.get_ref(), config.place(&section.certificate));
        let identity = tls_identity(config, now)?;
        let mut inventory = Inventory::new(config);
        if !identity.is_for_host(public_url.host())? {
            inventory.warnings.push(format!(
                "{place}: the TLS certificate is not for {}, so clients that use `public_url` will refuse it",
                public_url.host()
            ));
        }
        inventory.certificates.push(ConfiguredCertificate {
            label: "tls".to_owned(),
            place: place.clone(),
            certificate: identity.certificate().clone(),
        });

        let plan = Plan::read(config, inventory, now)?;
        let (clients, has_certificate_sign_in) =
            (plan.client_certificates(), config.has_certificate_sign_in());
        let tls = tls::Settings::new(&identity, &clients, has_certificate_sign_in)
            .with_context(|| format!("{place}: TLS cannot use this certificate"))?;
        let server = ServerReport {
            listen: section.listen.get_ref().get(),
            public_url: public_url.as_str().to_owned(),
            tls_versions: tls::versions(&identity, &clients),
            certificate: identity.certificate().into(),
        };

        let hooks = KeyHooks { pin_prompt, wrap: Some(timed_and_rationed) };
        let Setup { service, published, keys, certificates, reload_state, report } =
            plan.build(store.clone(), hooks, before)?;
        let is_in_token = |name: &String| keys.get(name).is_some_and(|pair| pair.private_key().may_block());
        let snapshot = Snapshot {
            service,
            tls,
            documents: Documents::new(public_url.as_str(), &published, now),
            federation_metadata: federation_metadata::Cache::default(),
            max_message_bytes: section.max_message_bytes.get(),
            has_certificate_sign_in,
            has_card_in_token: config.clients().iter().any(|client| is_in_token(client.card.get_ref())),
            health: Health::new(keys, store, section.monitoring_listen.is_some()),
            certificates,
        };
        Ok(Self { snapshot, reload_state, server, report })
    }
}

/// In this order, the wait for a core does not count as the key's time.
fn timed_and_rationed(name: &str, key: Arc<dyn PrivateKey>) -> Arc<dyn PrivateKey> {
    cores::rationed(metrics::timed(name, key))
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

#[cfg(test)]
mod tests {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;

    use chrono::TimeDelta;

    use super::*;
    use crate::testing::{BRAINPOOL, CONFIG, Site};

    #[track_caller]
    fn assert_stops(site: &Site, config: &str, line: usize, cause: &str) {
        let error = format!("{:#}", site.load(config).err().expect("it started"));
        assert!(error.contains(&format!("sts.toml, line {line}: ")) && error.contains(cause), "{error}");
    }

    #[test]
    fn a_missing_file_is_named_with_its_line() {
        let site = Site::new();
        assert!(site.load(CONFIG).is_ok());
        for (file, line) in [("tls.pem", 4), ("tls.key", 5), ("card.key", 8), ("reception.pem", 13)] {
            assert_stops(&site, &CONFIG.replace(file, "absent"), line, "absent: No such file");
        }
    }

    #[test]
    fn a_key_must_match_its_certificate() {
        let site = Site::new();
        site.party("other", BRAINPOOL);
        assert_stops(&site, &CONFIG.replace("tls.key", "other.key"), 5, "does not match");
        assert_stops(&site, &CONFIG.replace("card.key", "other.key"), 8, "match");
    }

    #[test]
    fn an_expired_tls_certificate_stops_the_start() {
        let site = Site::new();
        let error = site.load_at(CONFIG, Utc::now() + TimeDelta::days(400)).err().unwrap();
        assert!(error.to_string().ends_with("line 4: renew the TLS certificate"), "{error}");
    }

    #[test]
    fn options_for_the_other_kind_of_key_are_refused() {
        let site = Site::new();
        assert_stops(
            &site,
            &CONFIG.replace("\"card.key\"", "\"card.key\"\nsessions = 2"),
            8,
            "applies only to",
        );
        assert_stops(
            &site,
            &CONFIG.replace("\"card.key\"", "\"pkcs11:\"\npassword_file = \"a\""),
            8,
            "pin-source",
        );
        assert_stops(&site, &CONFIG.replace("tls.key", "pkcs11:token=a"), 5, "name a key file");
    }

    #[test]
    fn what_hurts_only_some_clients_is_a_warning() {
        let site = Site::new();
        let warnings = |config: &str| site.load(config).unwrap().report.warnings.join("\n");
        assert_eq!(warnings(CONFIG), "");
        assert_eq!(warnings(&CONFIG.replace("localhost", "127.0.0.1")), "");
        for host in ["sts.example", "[::1]"] {
            assert!(
                warnings(&CONFIG.replace("localhost", host))
                    .contains("line 4: the TLS certificate is not for")
            );
        }
        let spare = format!("{CONFIG}[keys.spare]\nkey = \"card.key\"\ncertificate = \"card.pem\"");
        assert!(warnings(&spare).contains("nothing uses the key \"spare\""));
        site.expired_party("reception");
        assert!(warnings(CONFIG).contains("line 13: client \"reception\" will be refused"));
        std::fs::set_permissions(site.path("card.key"), Permissions::from_mode(0o644)).unwrap();
        assert!(warnings(CONFIG).contains("card.key; restrict it with chmod 600"));
    }
}
