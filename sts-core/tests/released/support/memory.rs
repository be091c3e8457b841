//! The store and the directory, in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use chrono::{DateTime, Utc};
use sts_core::Claims;
use sts_core::attributes::{Conflict, Entry, Page, Registry, Term};
use sts_core::domain::{
    Account, Directory, Identity, Level, PasswordAttempt, PasswordVerdict, RegisteredCertificate,
};
use sts_core::store::{Store, StoreError};

use super::world::{CODE, PASSWORD, UPSTREAM, certificate};

#[derive(Default)]
pub struct Memory {
    pub cancelled: Mutex<BTreeMap<String, DateTime<Utc>>>,
    pub accepted: Mutex<BTreeSet<[u8; 32]>>,
    pub records: Mutex<BTreeMap<[u8; 32], Vec<u8>>>,
}

impl Store for Memory {
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError> {
        self.cancelled.lock().unwrap().insert(family.into(), keep_until);
        Ok(())
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        Ok(self.cancelled.lock().unwrap().contains_key(family))
    }

    fn accept_once(&self, key: &[u8; 32], _: DateTime<Utc>) -> Result<bool, StoreError> {
        Ok(self.accepted.lock().unwrap().insert(*key))
    }

    fn secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        Ok([1; 32])
    }

    fn lasting_secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        Ok([2; 32])
    }

    fn record(&self, key: &[u8; 32]) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.records.lock().unwrap().get(key).cloned())
    }

    fn swap_record(
        &self,
        key: &[u8; 32],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        _: DateTime<Utc>,
    ) -> Result<bool, StoreError> {
        let mut records = self.records.lock().unwrap();
        if records.get(key).map(Vec::as_slice) != old {
            return Ok(false);
        }
        match new {
            Some(new) => records.insert(*key, new.to_vec()),
            None => records.remove(key),
        };
        Ok(true)
    }
}

/// `erika` has a certificate and a link from the upstream provider, `otto` a one-time code, and `portal` is
/// a delegate.
pub struct People {
    pub generation: Mutex<&'static str>,
    pub is_linked: Mutex<bool>,
}

impl Default for People {
    fn default() -> Self {
        Self { generation: Mutex::new("g1"), is_linked: Mutex::new(true) }
    }
}

impl People {
    fn find(&self, id: &str) -> Option<Identity> {
        let claims = [
            ("role", "citizen"),
            ("GivenNames", id),
            ("FamilyNames", "Muster"),
            ("PlaceOfResidence.City", "Kiel"),
            ("DateOfBirth", "1964-08-12"),
        ];
        let claims = claims.map(|(name, value)| (name.into(), vec![value.into()])).into();
        ["erika", "otto", "portal"]
            .contains(&id)
            .then(|| Identity::new(id, *self.generation.lock().unwrap(), Level::High, claims))
    }

    fn check(&self, attempt: &PasswordAttempt<'_>, right: &str) -> PasswordVerdict {
        let found = self.find(attempt.name()).filter(|_| attempt.password() == right);
        found.map_or_else(|| PasswordVerdict::Rejected("wrong".into()), PasswordVerdict::Accepted)
    }
}

impl Directory for People {
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        Ok(self.find(id))
    }

    fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
        let hers = certificate("erika");
        let erika = self.find("erika").filter(|_| hers.lookup_keys().iter().any(|key| key == lookup_key));
        Ok(erika
            .map(|it| RegisteredCertificate::new(hers.der().into(), Level::High, it))
            .into_iter()
            .collect())
    }

    fn check_password(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        Ok(self.check(attempt, PASSWORD))
    }

    fn has_code(&self, id: &str) -> Result<bool, StoreError> {
        Ok(id == "otto")
    }

    fn check_code(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        Ok(self.check(attempt, CODE))
    }

    fn linked(&self, account: &Account) -> Result<Option<String>, StoreError> {
        let is_hers = *account == Account::new(UPSTREAM, None, "linked");
        Ok((is_hers && *self.is_linked.lock().unwrap()).then(|| "erika".into()))
    }
}

/// Courts' staff for the attribute service, one to a page.
pub struct Staff;

impl Registry for Staff {
    fn entry(&self, _: &str) -> Result<Option<Entry>, StoreError> {
        Ok(None)
    }

    fn search(&self, terms: &[Term], cursor: Option<&str>, _: usize) -> Result<Page, StoreError> {
        let all = [
            ("a", "Kiel", "Amtsrichter"),
            ("b", "Bonn", "Amtsrichter"),
            ("c", "Kiel", "Amtsleiter"),
            ("d", "Kiel", "Amtsrichter"),
            ("e", "Kiel", "Amtsrichter"),
            ("f", "Kiel", "Amtsrichter"),
        ];
        let entries = all.into_iter().filter(|(id, ..)| Some(*id) > cursor).map(|(id, court, post)| {
            let claims = [("court".into(), vec![court.into()]), ("post".into(), vec![post.into()])];
            Entry::new(id, Level::Normal, Claims::from(claims))
        });
        let meets = |entry: &Entry| {
            terms.iter().all(|term| term.matches(&Term::fold(&entry.claims[term.claim()][0])))
        };
        let found: Vec<_> = entries.filter(meets).take(1).collect();
        let cursor = found.first().map(|entry| entry.id.clone());
        Ok(Page::new(found, cursor))
    }

    fn swap(&self, _: Option<&Entry>, _: Option<&Entry>) -> Result<Result<(), Conflict>, StoreError> {
        Err(StoreError::new("it is read-only"))
    }
}
