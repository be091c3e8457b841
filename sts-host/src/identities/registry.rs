//! Lets the attribute service read and change the stored identities, by the rules of an import.

use anyhow::ensure;
use chrono::Utc;
use sts_core::attributes::{Conflict, Entry, Page, Registry, Term};
use sts_core::keys::Certificate;
use sts_core::store::StoreError;

use super::StoredDirectory;
use crate::model::Draft;
use crate::model::claim_name;

impl Registry for StoredDirectory {
    fn entry(&self, id: &str) -> Result<Option<Entry>, StoreError> {
        self.backend.entry(id)
    }

    fn search(&self, terms: &[Term], cursor: Option<&str>, limit: usize) -> Result<Page, StoreError> {
        let found = self.backend.search(terms, cursor, limit)?;
        Ok(Page::new(found.entries, found.cursor))
    }

    fn swap(&self, old: Option<&Entry>, new: Option<&Entry>) -> Result<Result<(), Conflict>, StoreError> {
        let draft = match new.map(|new| draft(old, new)).transpose() {
            Ok(draft) => draft,
            Err(error) => return Ok(Err(Conflict::Invalid(format!("{error:#}")))),
        };
        // A stored identity would take the place of the source's.
        if let (None, Some(new), Some(source)) = (old, new, &self.source)
            && source.knows(&new.id)?
        {
            return Ok(Err(Conflict::IdTaken));
        }
        self.backend.swap_entry(old, draft, Utc::now())
    }
}

/// Rights were checked for the names as they are spelt, so none may be stored in another spelling.
fn draft(old: Option<&Entry>, new: &Entry) -> anyhow::Result<Draft> {
    let mut draft = Draft::new(&new.id)?;
    ensure!(draft.id == new.id, "write the id as {:?}", draft.id);
    ensure!(old.is_none_or(|old| old.id == new.id), "an identity's id cannot be changed");
    draft.registration = new.registration;
    for (name, values) in &new.claims {
        let stored = claim_name(name)?;
        ensure!(stored == name, "write the claim {name:?} as {stored:?}");
        values.iter().try_for_each(|value| draft.add_claim(name, value))?;
    }
    for (der, level) in &new.certificates {
        let certificate = Certificate::from_der(der)?;
        let is_new = draft.certificates.iter().all(|known| known.record.der != certificate.der());
        ensure!(is_new, "a certificate is given twice");
        draft.add_certificate(&certificate, *level)?;
    }
    Ok(draft)
}
