//! Gives a domain its current keys, and the previous ones that still count.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use sts_core::domain::{Directory, Domain};
use sts_core::keys::{Certificate, KeyPair};

use super::keys::Keys;
use super::rollover::{self, Inheritance, Succession, disowns};
use crate::config::{self, Config};

const DEFAULT_MAX_LIFETIME: Duration = Duration::from_hours(1);

pub struct DomainKeys {
    pub signing: Succession<()>,
    pub decryption: Succession<KeyPair>,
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
    inheritance: &Inheritance,
    now: DateTime<Utc>,
) -> anyhow::Result<(Domain, DomainKeys)> {
    let (issuer, signer) = (section.issuer.get_ref().as_str(), section.signing_key.get_ref());
    let lifetime = section.max_lifetime.as_ref().map_or(DEFAULT_MAX_LIFETIME, |max| max.get_ref().get());
    let grace = rollover::grace(config, lifetime)?;
    let new_domain = || keys.give(signer, |key| Domain::new(issuer, key, directory.clone(), now));
    let mut domain = new_domain()?;

    let current = keys.pair(signer)?.certificate().clone();
    let mut earlier = inheritance.signing.outstanding(now);
    earlier.retain(|_| !keys.disowns_previous(signer));
    let mut signing_certificates = vec![current.clone()];
    let inherited = earlier.iter().map(|key| (key.certificate.clone(), key.until));
    for (certificate, until) in keys.previous_certificates(signer, grace).chain(inherited) {
        if now < until && !signing_certificates.contains(&certificate) {
            signing_certificates.push(certificate.clone());
        }
        domain = domain.previous_certificate(certificate, until);
    }
    let mut result = DomainKeys {
        signing: Succession { current: vec![(current, ())], grace, earlier },
        decryption: Succession { grace, ..Succession::default() },
        signing_certificates,
        encryption_certificates: Vec::new(),
        warnings: Vec::new(),
    };

    let Some(name) = &section.decryption_key else { return Ok((domain, result)) };
    domain = keys.give(name.get_ref(), |key| domain.decryption_key(key, now))?;
    let current = keys.pair(name.get_ref())?;
    result.decryption.current.push((current.certificate().clone(), current.clone()));
    let published = &mut result.encryption_certificates;
    published.push(current.certificate().clone());
    for name in section.previous_decryption_keys.iter().flatten() {
        domain = keys.give(name.get_ref(), |key| domain.previous_decryption_key(key))?;
        let certificate = keys.pair(name.get_ref())?.certificate().clone();
        if !published.contains(&certificate) {
            published.push(certificate);
        }
    }
    let mut earlier = inheritance.decryption.outstanding(now);
    earlier.retain(|_| !disowns(&section.previous_decryption_keys));
    for key in earlier {
        if !published.contains(&key.certificate) {
            // Tried on a spare domain: that the old token is gone must not keep the new key out.
            if let Err(error) = new_domain()?.previous_decryption_key(key.detail.clone()) {
                let place = config.place(name);
                result.warnings.push(format!("{place}: the replaced decryption key is dropped: {error}"));
                continue;
            }
            domain = domain.previous_decryption_key(key.detail.clone())?;
            published.push(key.certificate.clone());
        }
        result.decryption.earlier.push(key);
    }
    Ok((domain, result))
}
