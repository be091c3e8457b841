//! Where the attribute service finds and changes identities. The embedder decides.

use super::Term;
use crate::saml::{Claims, Level};
use crate::store::StoreError;

/// The enabled identities of a domain. Calls come from many threads and may block. Who may see or change
/// what has been decided before.
pub trait Registry: Send + Sync {
    /// The identity with exactly this id.
    fn entry(&self, id: &str) -> Result<Option<Entry>, StoreError>;

    /// Up to `limit` identities that match all terms, from where the page with this `cursor` left off.
    /// It should bound its work, and may give a short or empty page for that. Certificates may be left out.
    fn search(&self, terms: &[Term], cursor: Option<&str>, limit: usize) -> Result<Page, StoreError>;

    /// Replaces `old` by `new`, atomically and only if the identity is still exactly `old`. `None` stands for
    /// no identity. Whatever an entry does not show, such as a password, must stay as it is.
    fn swap(&self, old: Option<&Entry>, new: Option<&Entry>) -> Result<Result<(), Conflict>, StoreError>;
}

/// An identity as the attribute service sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its name, which is its `psoID`.
    pub id: String,
    /// How thoroughly it was registered.
    pub registration: Level,
    /// What is known about it.
    pub claims: Claims,
    /// Its authentication keys: certificates in DER, each with the level that it reaches.
    pub certificates: Vec<(Vec<u8>, Level)>,
}

/// A part of a search's result.
#[derive(Clone, Debug)]
pub struct Page {
    pub(super) entries: Vec<Entry>,
    pub(super) cursor: Option<String>,
}

/// Why a registry has not made a change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// Somebody else has changed the identity meanwhile.
    Changed,
    /// The new identity's id is in use, if only in another spelling or by a disabled identity.
    IdTaken,
    /// A certificate belongs to another identity.
    CertificateTaken,
    /// It cannot hold such an id or claim. The caller is told this reason.
    Invalid(String),
}

impl Entry {
    /// An identity without certificates.
    pub fn new(id: impl Into<String>, registration: Level, claims: Claims) -> Self {
        Self { id: id.into(), registration, claims, certificates: Vec::new() }
    }
}

impl Page {
    /// These identities, and where to go on if there may be more.
    pub fn new(entries: Vec<Entry>, cursor: Option<String>) -> Self {
        Self { entries, cursor }
    }
}
