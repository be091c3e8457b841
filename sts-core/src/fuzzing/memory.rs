//! A store, a directory and a registry in memory, which go back to one state before each input.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard};

use chrono::{DateTime, Utc};

use crate::attributes::{Conflict, Entry, Page, Registry, Term};
use crate::domain::{Directory, Identity, RegisteredCertificate};
use crate::store::{Store, StoreError};

#[derive(Default)]
pub(super) struct Memory(Mutex<State>);

#[derive(Clone, Default, PartialEq)]
pub(super) struct State {
    pub entries: BTreeMap<String, Entry>,
    accepted: BTreeSet<[u8; 32]>,
    cancelled: BTreeSet<String>,
    records: BTreeMap<[u8; 32], Vec<u8>>,
}

impl Memory {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("no earlier panic")
    }
}

impl Store for Memory {
    fn cancel(&self, family: &str, _: DateTime<Utc>) -> Result<(), StoreError> {
        self.state().cancelled.insert(family.into());
        Ok(())
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        Ok(self.state().cancelled.contains(family))
    }

    fn accept_once(&self, key: &[u8; 32], _: DateTime<Utc>) -> Result<bool, StoreError> {
        Ok(self.state().accepted.insert(*key))
    }

    fn secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        Ok([1; 32])
    }

    fn lasting_secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        Ok([2; 32])
    }

    fn record(&self, key: &[u8; 32]) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.state().records.get(key).cloned())
    }

    fn swap_record(
        &self,
        key: &[u8; 32],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        _: DateTime<Utc>,
    ) -> Result<bool, StoreError> {
        let records = &mut self.state().records;
        let is_current = records.get(key).map(Vec::as_slice) == old;
        if is_current {
            records.remove(key);
            records.extend(new.map(|new| (*key, new.to_vec())));
        }
        Ok(is_current)
    }
}

fn identity(entry: &Entry) -> Identity {
    Identity::new(&entry.id, "1", entry.registration, entry.claims.clone())
}

impl Directory for Memory {
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        Ok(self.state().entries.get(id).map(identity))
    }

    /// Gives all of them, since the caller compares each.
    fn certificates(&self, _: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
        let state = self.state();
        let all =
            state.entries.values().flat_map(|entry| entry.certificates.iter().map(move |it| (entry, it)));
        Ok(all
            .map(|(entry, (der, level))| RegisteredCertificate::new(der.clone(), *level, identity(entry)))
            .collect())
    }
}

impl Registry for Memory {
    fn entry(&self, id: &str) -> Result<Option<Entry>, StoreError> {
        Ok(self.state().entries.get(id).cloned())
    }

    fn search(&self, terms: &[Term], _: Option<&str>, limit: usize) -> Result<Page, StoreError> {
        let meets = |entry: &Entry, term: &Term| {
            entry.claims.get(term.claim()).into_iter().flatten().any(|value| term.matches(&Term::fold(value)))
        };
        let state = self.state();
        let found = state.entries.values().filter(|entry| terms.iter().all(|term| meets(entry, term)));
        Ok(Page::new(found.take(limit).cloned().collect(), Some("more".into())))
    }

    fn swap(&self, old: Option<&Entry>, new: Option<&Entry>) -> Result<Result<(), Conflict>, StoreError> {
        let (entries, id) = (&mut self.state().entries, &old.or(new).expect("an identity").id);
        if entries.get(id) != old {
            return Ok(Err(Conflict::Changed));
        }
        entries.remove(id);
        entries.extend(new.map(|new| (new.id.clone(), new.clone())));
        Ok(Ok(()))
    }
}
