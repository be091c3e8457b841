//! Gives a domain its current keys, and the previous ones that still count.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use sts_core::domain::{Directory, Domain};
use sts_core::keys::{Certificate, KeyPair};

use super::keys::Keys;
use super::rollover::{self, CurrentKey, ReloadState, Rollover, drops_previous};
use crate::config::{self, Config};

const DEFAULT_MAX_LIFETIME: Duration = Duration::from_hours(1);

pub struct DomainKeys {
    pub signing: Rollover<()>,
    pub decryption: Rollover<KeyPair>,
    /// What is published: the current certificate first, and each once.
    pub signing_certificates: Vec<Certificate>,
    pub encryption_certificates: Vec<Certificate>,
    pub warnings: Vec<String>,
}

/// Signs once, and decrypts once with each key.
pub fn start(
    config: &Config,
    section: &config::Domain,
    keys: &Keys,
    directory: Arc<dyn Directory>,
    reload_state: &ReloadState,
    now: DateTime<Utc>,
) -> anyhow::Result<(Domain, DomainKeys)> {
    let (issuer, signer) = (section.issuer.get_ref().as_str(), section.signing_key.get_ref());
    let lifetime = section.max_lifetime.as_ref().map_or(DEFAULT_MAX_LIFETIME, |max| max.get_ref().get());
    let grace = rollover::grace(config, lifetime)?;
    let new_domain = || keys.give(signer, |key| Domain::new(issuer, key, directory.clone(), now));
    let mut domain = new_domain()?;

    let current = keys.pair(signer)?.certificate().clone();
    let mut previous = reload_state.signing.outstanding(now);
    previous.retain(|_| !keys.drops_previous(signer));
    let mut signing_certificates = vec![current.clone()];
    let replaced = previous.iter().map(|key| (key.certificate.clone(), key.until));
    for (certificate, until) in keys.previous_certificates(signer, grace).chain(replaced) {
        if now < until && !signing_certificates.contains(&certificate) {
            signing_certificates.push(certificate.clone());
        }
        domain = domain.previous_certificate(certificate, until);
    }
    let mut result = DomainKeys {
        signing: Rollover { current: vec![CurrentKey { certificate: current, detail: () }], grace, previous },
        decryption: Rollover { grace, ..Rollover::default() },
        signing_certificates,
        encryption_certificates: Vec::new(),
        warnings: Vec::new(),
    };

    let Some(name) = &section.decryption_key else { return Ok((domain, result)) };
    domain = keys.give(name.get_ref(), |key| domain.decryption_key(key, now))?;
    let current = keys.pair(name.get_ref())?;
    result
        .decryption
        .current
        .push(CurrentKey { certificate: current.certificate().clone(), detail: current.clone() });
    let published = &mut result.encryption_certificates;
    published.push(current.certificate().clone());
    for name in section.previous_decryption_keys.iter().flatten() {
        domain = keys.give(name.get_ref(), |key| domain.previous_decryption_key(key))?;
        let certificate = keys.pair(name.get_ref())?.certificate().clone();
        if !published.contains(&certificate) {
            published.push(certificate);
        }
    }
    let mut previous = reload_state.decryption.outstanding(now);
    previous.retain(|_| !drops_previous(&section.previous_decryption_keys));
    for key in previous {
        if !published.contains(&key.certificate) {
            // Tried on a spare domain first, so that a missing old token does not fail the reload.
            if let Err(error) = new_domain()?.previous_decryption_key(key.detail.clone()) {
                let place = config.place(name);
                result.warnings.push(format!("{place}: the replaced decryption key is dropped: {error}"));
                continue;
            }
            domain = domain.previous_decryption_key(key.detail.clone())?;
            published.push(key.certificate.clone());
        }
        result.decryption.previous.push(key);
    }
    Ok((domain, result))
}
