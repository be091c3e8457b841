//! What every kind of database offers, beyond what the core asks of a store.

use std::io::{BufRead, Seek};

use chrono::{DateTime, Utc};
use serde::Serialize;
use sts_core::attributes::{Conflict, Entry, Term};
use sts_core::domain::{Account, Link};
use sts_core::store::{Store, StoreError};

use crate::model::{CertificateRecord, Draft, Record, TotpSecret};

/// A backup, which a restore reads more than once.
pub trait Source: BufRead + Seek {}

impl<T: BufRead + Seek> Source for T {}

/// What `sts check` shows of a store.
#[derive(Serialize)]
pub struct StoreReport {
    /// The file, or the database's URL.
    pub path: String,
    /// Absent until the first start.
    pub schema_version: Option<u32>,
}

/// A database. Every change is durable on return, and other processes see it at once.
pub trait Backend: Store {
    /// Whether the store answers. Cheap enough for every readiness probe.
    fn check(&self) -> Result<(), StoreError>;

    /// Forgets the cancellations, accepted messages and records whose time is over, and says how many.
    fn remove_expired(&self, now: DateTime<Utc>) -> Result<usize, StoreError>;

    /// Writes a consistent copy while others go on, and says how many records it has.
    fn backup(&self, output: &mut dyn std::io::Write) -> anyhow::Result<usize>;

    /// Loads a backup into a store without identities. The sealing secret and the records go, and messages
    /// that are to be kept no longer than `refuse_until` are refused from then on.
    fn restore(&self, input: &mut dyn Source, refuse_until: DateTime<Utc>) -> anyhow::Result<usize>;

    /// The identity, enabled or not, whose id is `name` in any spelling (see `model::fold`).
    fn identity(&self, name: &str) -> Result<Option<Record>, StoreError>;

    /// Up to `limit` identities in the order of their folded ids, from the one that follows `after`.
    fn identities(&self, after: &str, limit: u32) -> Result<Vec<Record>, StoreError>;

    /// An identity's certificates, in the order in which they were given.
    fn certificates_of(&self, id: &str) -> Result<Vec<CertificateRecord>, StoreError>;

    /// The certificates with this lookup key, each with its holder, enabled or not.
    fn holders(&self, lookup_key: &str) -> Result<Vec<HeldCertificate>, StoreError>;

    /// The first few identities, enabled or not, to have had this value in any case, and since when.
    fn claim_holders(&self, claim: &str, value: &str) -> Result<Vec<(String, DateTime<Utc>)>, StoreError>;

    /// Saves all drafts or none, without holding up a server. Their ids and certificates must be distinct.
    ///
    /// A replaced identity keeps its generation, its disabled state, and the time of each unchanged value.
    /// It keeps its TOTP secret unless the draft has one. Another hash or secret ends its sessions.
    fn save(&self, drafts: &[Draft], existing: Existing, now: DateTime<Utc>) -> Result<Saved, SaveError>;

    /// The enabled identity with exactly this id.
    fn entry(&self, id: &str) -> Result<Option<Entry>, StoreError>;

    /// Up to `limit` enabled identities that meet all terms, without their certificates. The work is bounded,
    /// so a page may be short or empty and still have a cursor, which is for the same terms only.
    fn search(&self, terms: &[Term], cursor: Option<&str>, limit: usize) -> Result<Found, StoreError>;

    /// Adds, replaces or removes an identity if it is still `old`, whose id `new` must have. It keeps its
    /// password and all that `save` keeps. Fails after a few seconds if an import is under way.
    fn swap_entry(
        &self,
        old: Option<&Entry>,
        new: Option<Draft>,
        now: DateTime<Utc>,
    ) -> Result<Result<(), Conflict>, StoreError>;

    /// Disabling starts a new generation. False if no identity has exactly this id.
    fn set_enabled(&self, id: &str, enabled: bool) -> Result<bool, StoreError>;

    /// Ends its sessions. False if no identity has exactly this id, or if it has a secret that is not to be replaced.
    fn set_totp(&self, id: &str, secret: Option<&TotpSecret>, existing: Existing)
    -> Result<bool, StoreError>;

    /// False if no identity has exactly this id.
    fn remove(&self, id: &str) -> Result<bool, StoreError>;

    /// An account's link to an identity, enabled or not. Each has a generation of its own, and goes with its
    /// identity.
    fn link_of(&self, account: &Account) -> Result<Option<Link>, StoreError>;

    /// The id of that identity.
    fn linked(&self, account: &Account) -> Result<Option<String>, StoreError> {
        Ok(self.link_of(account)?.map(|link| link.id().into()))
    }

    /// The accounts that are linked to an identity, sorted.
    fn links_of(&self, id: &str) -> Result<Vec<Account>, StoreError>;

    /// Links an account that has no link to the identity with exactly this id, and answers like `linked`.
    fn link(&self, id: &str, account: &Account) -> Result<Option<String>, StoreError>;

    /// False if the account is not linked to the identity with exactly this id.
    fn unlink(&self, id: &str, account: &Account) -> Result<bool, StoreError>;
}

pub struct HeldCertificate {
    pub certificate: CertificateRecord,
    pub holder: Record,
}

/// A page of a search.
pub struct Found {
    pub entries: Vec<Entry>,
    /// Where to go on, if there may be more.
    pub cursor: Option<String>,
}

/// What to do with an identity or a TOTP secret that is in the store already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Replace,
    Refuse,
}

/// How many identities a save changed.
#[derive(Debug, Default, PartialEq, Eq, Serialize)]
pub struct Saved {
    pub added: usize,
    pub updated: usize,
    /// Updated identities that had a password and now have none.
    pub passwords_removed: usize,
}

/// Why nothing was saved. `draft` is a position in the drafts.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SaveError {
    #[error("the store already holds the identity {stored:?}")]
    IdTaken { draft: usize, stored: String },
    #[error("the certificate already belongs to the identity {holder:?}")]
    CertificateTaken { draft: usize, holder: String },
    #[error("cannot write to the store: {0}")]
    Store(StoreError),
}

impl From<StoreError> for SaveError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}
