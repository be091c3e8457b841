//! Keys that are the same on every node, derived from the store's secrets.

use std::sync::{Arc, OnceLock};

use crate::crypto::{Digest, Secret, random};
use crate::soap::Fault;
use crate::store::{Store, StoreError};

pub(crate) struct Secrets {
    pub store: Arc<dyn Store>,
    current: OnceLock<Secret>,
    lasting: OnceLock<Secret>,
}

impl Secrets {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self { store, current: OnceLock::new(), lasting: OnceLock::new() }
    }

    /// A key for one purpose. A restore changes it.
    pub fn key_for(&self, purpose: &[&str]) -> Result<Secret, Fault> {
        derive(&self.current, purpose, |candidate| self.store.secret(candidate))
    }

    /// Bytes that stay the same for these texts, and tell nothing about them. Services keep them for years.
    pub fn pseudonym(&self, of: &[&str]) -> Result<Secret, Fault> {
        derive(&self.lasting, of, |candidate| self.store.lasting_secret(candidate))
    }
}

fn derive(
    known: &OnceLock<Secret>,
    texts: &[&str],
    fetch: impl FnOnce(&[u8; 32]) -> Result<[u8; 32], StoreError>,
) -> Result<Secret, Fault> {
    let secret = match known.get() {
        Some(secret) => secret,
        None => {
            let stored = Secret::new(fetch(&random()?)?.to_vec());
            known.get_or_init(|| stored)
        }
    };
    // XML cannot carry the separator, so no two lists run together.
    Ok(Secret::new(secret.hmac(Digest::Sha256, texts.join("\0").as_bytes())))
}
