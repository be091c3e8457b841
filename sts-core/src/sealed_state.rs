//! Keeps state where nobody else can read or change it: sealed in a page or a URL, or in the store.
//!
//! Either way it is JSON of the pair (end, value), encrypted with AES-GCM. Stores hold such records, so a
//! type that is kept here may only gain fields that have defaults.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::crypto::{Cipher, KeyError, Secret, random, sha256};
use crate::domain::Secrets;
use crate::soap::Fault;
use crate::store::Store;

const SALT_BYTES: usize = 12;

pub(crate) struct SealedState(Secrets);

/// A place in the store, and what it held when it was looked at.
pub(crate) struct Slot<'a, T> {
    pub value: Option<T>,
    sealed: &'a SealedState,
    purpose: [String; 2],
    key: [u8; 32],
    seen: Option<Vec<u8>>,
}

/// 192 bits that nobody can guess, fit for a cookie and a URL.
pub(crate) fn random_name() -> Result<String, KeyError> {
    Ok(URL_SAFE_NO_PAD.encode(random::<24>()?))
}

impl SealedState {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self(Secrets::new(store))
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.0.store
    }

    /// Text that opens only for the same `purpose`, and only before `until`.
    pub(crate) fn seal(
        &self,
        purpose: &[&str],
        value: &impl Serialize,
        until: DateTime<Utc>,
    ) -> Result<String, Fault> {
        Ok(URL_SAFE_NO_PAD.encode(self.encrypt(purpose, value, until)?))
    }

    pub(crate) fn open<T: DeserializeOwned>(
        &self,
        purpose: &[&str],
        text: &str,
        now: DateTime<Utc>,
    ) -> Result<Option<T>, Fault> {
        self.decrypt(purpose, &URL_SAFE_NO_PAD.decode(text).unwrap_or_default(), now)
    }

    pub(crate) fn slot<T: DeserializeOwned>(
        &self,
        kind: &str,
        name: &str,
        now: DateTime<Utc>,
    ) -> Result<Slot<'_, T>, Fault> {
        let key = sha256([kind, "\0", name].concat().as_bytes());
        let seen = self.store().record(&key)?;
        let value = self.decrypt(&[kind, name], seen.as_deref().unwrap_or_default(), now)?;
        Ok(Slot { value, sealed: self, purpose: [kind.into(), name.into()], key, seen })
    }

    /// A name that is the same for the same texts, and tells nothing about them.
    pub(crate) fn hide(&self, texts: &[&str]) -> Result<String, Fault> {
        Ok(URL_SAFE_NO_PAD.encode(self.0.key_for(&[&["name"], texts].concat())?.bytes()))
    }

    /// Stores a value under a name that nobody else knows.
    pub(crate) fn put<T: Serialize>(
        &self,
        kind: &str,
        name: &str,
        value: &T,
        until: DateTime<Utc>,
    ) -> Result<(), Fault> {
        let key = sha256([kind, "\0", name].concat().as_bytes());
        let is_stored =
            self.store().swap_record(&key, None, Some(&self.encrypt(&[kind, name], value, until)?), until)?;
        is_stored
            .then_some(())
            .ok_or_else(|| Fault::unavailable("the store already holds a record of a new name"))
    }

    /// Removes a value. Of all who try at once, one gets it.
    pub(crate) fn take<T: DeserializeOwned>(
        &self,
        kind: &str,
        name: &str,
        now: DateTime<Utc>,
    ) -> Result<Option<T>, Fault> {
        let slot = self.slot(kind, name, now)?;
        let is_ours = slot.value.is_some() && slot.clear()?;
        Ok(slot.value.filter(|_| is_ours))
    }

    fn encrypt(
        &self,
        purpose: &[&str],
        value: &impl Serialize,
        until: DateTime<Utc>,
    ) -> Result<Vec<u8>, Fault> {
        let plain = Zeroizing::new(serde_json::to_vec(&(until, value)).map_err(Fault::unavailable)?);
        let salt = random::<SALT_BYTES>()?;
        Ok([&salt[..], &self.key(purpose, &salt)?.encrypt(Cipher::Gcm, b"", &plain)?].concat())
    }

    fn decrypt<T: DeserializeOwned>(
        &self,
        purpose: &[&str],
        bytes: &[u8],
        now: DateTime<Utc>,
    ) -> Result<Option<T>, Fault> {
        let Some((salt, sealed)) = bytes.split_first_chunk() else { return Ok(None) };
        let plain = self.key(purpose, salt)?.decrypt(Cipher::Gcm, b"", sealed);
        let pair = plain.and_then(|plain| serde_json::from_slice::<(DateTime<Utc>, T)>(&plain).ok());
        Ok(pair.filter(|(until, _)| now < *until).map(|(_, value)| value))
    }

    /// Strangers can have any amount sealed, which is more than one key of AES-GCM may bear.
    fn key(&self, purpose: &[&str], salt: &[u8; SALT_BYTES]) -> Result<Secret, Fault> {
        self.0.key_for(&[&["browser", &URL_SAFE_NO_PAD.encode(salt)], purpose].concat())
    }
}

impl<T> Slot<'_, T> {
    /// False if somebody else has changed it meanwhile.
    pub fn write(&self, value: &T, until: DateTime<Utc>) -> Result<bool, Fault>
    where
        T: Serialize,
    {
        let sealed = self.sealed.encrypt(&self.purpose.each_ref().map(String::as_str), value, until)?;
        Ok(self.sealed.store().swap_record(&self.key, self.seen.as_deref(), Some(&sealed), until)?)
    }

    pub fn clear(&self) -> Result<bool, Fault> {
        Ok(self.sealed.store().swap_record(&self.key, self.seen.as_deref(), None, DateTime::UNIX_EPOCH)?)
    }
}
