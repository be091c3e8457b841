//! The embedded store, in two SQLite files.
//!
//! A file has one writer at a time, and an import is one long transaction. With the identities in a file of
//! their own, the server never waits for it.

mod file;
mod identities;
mod links;
mod schema;
mod state;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;
use sts_core::domain::Account;
use sts_core::store::{Store, StoreError};

use self::file::File;
use super::group_commit::GroupCommit;
use super::{Backend, Existing, SaveError, Saved};
use crate::identities::{CertificateRecord, Draft, Record};

/// How long a change to an identity waits for another process's import.
const IMPORT_TIMEOUT: Duration = Duration::from_secs(10 * 60);

/// An open store.
pub struct Sqlite {
    state: File,
    identities: File,
    messages: GroupCommit<state::Message>,
}

/// What `sts check` shows of a store.
#[derive(Serialize)]
pub struct StoreReport {
    pub path: String,
    /// Absent while the file does not exist.
    pub schema_version: Option<u32>,
}

impl Sqlite {
    /// Opens the store, creating or migrating it as needed.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let state = File::open(path, &schema::STATE)?;
        let identities = File::open(&identities_path(path), &schema::IDENTITIES)?;
        identities.writer().busy_timeout(IMPORT_TIMEOUT)?;
        // A removed person's data must not linger in free pages.
        identities.writer().pragma_update(None, "secure_delete", true)?;
        Ok(Self { state, identities, messages: GroupCommit::new() })
    }

    /// Finds out whether `open` would succeed and the contents are intact, changing nothing.
    pub fn examine(path: &Path) -> anyhow::Result<StoreReport> {
        let schema_version = File::examine(path, &schema::STATE)?;
        File::examine(&identities_path(path), &schema::IDENTITIES)?;
        Ok(StoreReport { path: path.display().to_string(), schema_version })
    }
}

fn identities_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push("-identities");
    name.into()
}

impl Store for Sqlite {
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError> {
        state::cancel(&self.state.writer(), family, keep_until).map_err(StoreError::new)
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        self.state.read(|reader| state::is_cancelled(reader, family))
    }

    fn accept_once(&self, key: &[u8; 32], keep_until: DateTime<Utc>) -> Result<bool, StoreError> {
        self.messages.submit((*key, keep_until), |messages| {
            state::accept(&mut self.state.writer(), messages).map_err(StoreError::new)
        })
    }

    fn secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        state::secret(&self.state.writer(), candidate).map_err(StoreError::new)
    }
}

impl Backend for Sqlite {
    fn check(&self) -> Result<(), StoreError> {
        self.is_cancelled("").map(drop)
    }

    fn remove_expired(&self, now: DateTime<Utc>) -> Result<usize, StoreError> {
        state::remove_expired(&self.state, now).map_err(StoreError::new)
    }

    fn identity(&self, name: &str) -> Result<Option<Record>, StoreError> {
        self.identities.read(|reader| identities::find(reader, name))
    }

    fn identities(&self, after: &str, limit: u32) -> Result<Vec<Record>, StoreError> {
        self.identities.read(|reader| identities::page(reader, after, limit))
    }

    fn certificates_of(&self, id: &str) -> Result<Vec<CertificateRecord>, StoreError> {
        self.identities.read(|reader| identities::certificates_of(reader, id))
    }

    fn holders(&self, lookup_key: &str) -> Result<Vec<(CertificateRecord, Record)>, StoreError> {
        self.identities.read(|reader| identities::holders(reader, lookup_key))
    }

    fn save(&self, drafts: &[Draft], existing: Existing, now: DateTime<Utc>) -> Result<Saved, SaveError> {
        identities::save(&mut self.identities.writer(), drafts, existing, now)
    }

    fn set_enabled(&self, id: &str, enabled: bool) -> Result<bool, StoreError> {
        identities::set_enabled(&self.identities.writer(), id, enabled).map_err(StoreError::new)
    }

    fn remove(&self, id: &str) -> Result<bool, StoreError> {
        identities::remove(&self.identities.writer(), id).map_err(StoreError::new)
    }

    fn linked(&self, account: &Account) -> Result<Option<String>, StoreError> {
        self.identities.read(|reader| links::linked(reader, account))
    }

    fn links_of(&self, id: &str) -> Result<Vec<Account>, StoreError> {
        self.identities.read(|reader| links::of(reader, id))
    }

    fn link(&self, id: &str, account: &Account) -> Result<Option<String>, StoreError> {
        links::link(&mut self.identities.writer(), id, account).map_err(StoreError::new)
    }

    fn unlink(&self, id: &str, account: &Account) -> Result<bool, StoreError> {
        links::unlink(&self.identities.writer(), id, account).map_err(StoreError::new)
    }
}
