//! Reads and changes one identity as the attribute service sees it.

use chrono::{DateTime, Utc};
use sts_core::attributes::{Conflict, Entry};

use super::identities;
use crate::model::{Draft, Record};
use crate::store::sql::{Result, Sql};
use crate::store::{Existing, SaveError};

pub fn find(sql: &dyn Sql, id: &str) -> Result<Option<Entry>> {
    Ok(with_record(sql, id)?.map(|(entry, _)| entry))
}

fn with_record(sql: &dyn Sql, id: &str) -> Result<Option<(Entry, Record)>> {
    let Some(record) = identities::find(sql, id)?.filter(|record| record.enabled && record.id == id) else {
        return Ok(None);
    };
    let mut entry = Entry::new(id, record.registration, record.claim_values());
    entry.certificates =
        identities::certificates_of(sql, id)?.into_iter().map(|c| (c.der, c.level)).collect();
    Ok(Some((entry, record)))
}

/// False, with nothing written, if the identity is no longer `old`.
pub fn swap(
    sql: &dyn Sql,
    old: Option<&Entry>,
    mut new: Option<Draft>,
    now: DateTime<Utc>,
) -> Result<bool, SaveError> {
    let mut existing = Existing::Refuse;
    if let Some(old) = old {
        let Some((_, record)) = with_record(sql, &old.id)?.filter(|(stored, _)| stored == old) else {
            return Ok(false);
        };
        let Some(draft) = &mut new else { return Ok(identities::remove(sql, &old.id)?) };
        draft.password_hash = record.password_hash;
        existing = Existing::Replace;
    }
    identities::save(sql, new.as_slice(), existing, now).map(|_| true)
}

/// Separates conflicts from failures of the store.
pub fn verdict(swapped: Result<bool, SaveError>) -> Result<Result<(), Conflict>> {
    Ok(Err(match swapped {
        Ok(true) => return Ok(Ok(())),
        Ok(false) => Conflict::Changed,
        Err(SaveError::IdTaken { .. }) => Conflict::IdTaken,
        Err(SaveError::CertificateTaken { .. }) => Conflict::CertificateTaken,
        Err(SaveError::Store(error)) => return Err(error),
    }))
}
