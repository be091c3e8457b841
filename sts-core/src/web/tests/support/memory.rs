//! A store that forgets each record as early as it may, and a directory that tests can change.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use chrono::{DateTime, Utc};

use super::upstream::UPSTREAM;
use super::world::certificate;
use super::{GIVEN_NAME, SURNAME};
use crate::domain::{
    Account, Directory, Identity, Level, PasswordAttempt, PasswordVerdict, RegisteredCertificate,
};
use crate::store::{Store, StoreError};
use crate::testing::minute;

pub const PASSWORD: &str = "correct horse";
pub const CODE: &str = "271828";

type Stored<T> = Result<T, StoreError>;

struct Row {
    value: Vec<u8>,
    keep_until: DateTime<Utc>,
}

#[derive(Default)]
pub struct Memory {
    rows: Mutex<HashMap<Vec<u8>, Row>>,
    pub is_down: Mutex<bool>,
}

impl Memory {
    pub fn purge(&self, now: DateTime<Utc>) {
        self.rows.lock().unwrap().retain(|_, row| now <= row.keep_until);
    }

    pub fn is_empty(&self) -> bool {
        self.rows.lock().unwrap().is_empty()
    }

    fn get(&self, key: &[u8]) -> Stored<Option<Vec<u8>>> {
        if *self.is_down.lock().unwrap() {
            return Err(StoreError::new("disk on fire"));
        }
        Ok(self.rows.lock().unwrap().get(key).map(|row| row.value.clone()))
    }

    fn put(&self, key: &[u8], value: Option<&[u8]>, keep_until: DateTime<Utc>) {
        let mut rows = self.rows.lock().unwrap();
        rows.remove(key);
        rows.extend(value.map(|value| (key.into(), Row { value: value.into(), keep_until })));
    }
}

impl Store for Memory {
    fn cancel(&self, family: &str, until: DateTime<Utc>) -> Stored<()> {
        self.get(family.as_bytes()).map(|_| self.put(family.as_bytes(), Some(b""), until))
    }

    fn is_cancelled(&self, family: &str) -> Stored<bool> {
        Ok(self.get(family.as_bytes())?.is_some())
    }

    fn accept_once(&self, key: &[u8; 32], until: DateTime<Utc>) -> Stored<bool> {
        self.swap_record(key, None, Some(b""), until)
    }

    fn secret(&self, _: &[u8; 32]) -> Stored<[u8; 32]> {
        Ok([1; 32])
    }

    fn lasting_secret(&self, _: &[u8; 32]) -> Stored<[u8; 32]> {
        Ok([2; 32])
    }

    fn record(&self, key: &[u8; 32]) -> Stored<Option<Vec<u8>>> {
        self.get(key)
    }

    fn swap_record(
        &self,
        key: &[u8; 32],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        until: DateTime<Utc>,
    ) -> Stored<bool> {
        Ok((self.get(key)?.as_deref() == old).then(|| self.put(key, new, until)).is_some())
    }
}

/// `erika` has the high registration level, a certificate and a link from the upstream provider. `otto` has
/// the normal level and a one-time code.
pub struct People {
    pub enabled: Mutex<HashMap<String, Identity>>,
    pub with_code: Mutex<HashSet<&'static str>>,
}

pub fn identity(id: &str, generation: &str) -> Identity {
    let address = format!("{id}@court.example");
    let (registration, claims) = match id {
        "erika" => (
            Level::High,
            vec![
                ("role", vec!["judge", "driver"]),
                ("email", vec![&*address]),
                ("https://claims.example/court", vec!["Kiel & <Umland>"]),
                ("salary", vec!["R1"]),
                ("GivenNames", vec!["Erika"]),
                ("FamilyNames", vec!["Muster"]),
                ("DateOfBirth", vec!["1964-08-12"]),
                ("PlaceOfResidence.City", vec!["Kiel"]),
                ("PlaceOfResidence.Street", vec!["Holstenweg"]),
                ("Groups", vec!["0c5f4c1e-3f0a-4c56-9a57-5d1f7f3f2b11 Senat", "Chor"]),
                (GIVEN_NAME, vec!["Erika"]),
                (SURNAME, vec!["Mu\u{308}ller"]),
            ],
        ),
        _ => (
            Level::Normal,
            vec![
                ("role", vec!["clerk"]),
                ("email", vec!["erika@court.example"]),
                ("LegalEntity.OrganizationName", vec!["Otto GmbH"]),
                ("LegalEntity.CommercialRegistrationNumber", vec!["HRB 1"]),
                ("LegalEntity.Address.City", vec!["Bonn"]),
                (GIVEN_NAME, vec!["Otto"]),
            ],
        ),
    };
    let owned =
        |(name, values): (&str, Vec<&str>)| (name.into(), values.into_iter().map(String::from).collect());
    Identity::new(id, generation, registration, claims.into_iter().map(owned).collect())
}

impl Default for People {
    fn default() -> Self {
        let enabled = ["erika", "otto"].map(|id| (id.into(), identity(id, "g1")));
        Self { enabled: Mutex::new(enabled.into()), with_code: Mutex::new(["otto"].into()) }
    }
}

impl People {
    fn verdict(&self, attempt: &PasswordAttempt<'_>, secret: &str) -> Stored<PasswordVerdict> {
        Ok(match self.identity(attempt.name())? {
            Some(identity) if attempt.password() == secret => PasswordVerdict::Accepted(identity),
            Some(_) => PasswordVerdict::Rejected("it is wrong".into()),
            None => PasswordVerdict::Rejected("nobody has this name".into()),
        })
    }
}

impl Directory for People {
    fn identity(&self, id: &str) -> Stored<Option<Identity>> {
        Ok(self.enabled.lock().unwrap().get(id).cloned())
    }

    /// Gives the only one, since the caller compares each.
    fn certificates(&self, _: &str) -> Stored<Vec<RegisteredCertificate>> {
        let register =
            |erika| RegisteredCertificate::new(certificate("erika").der().into(), Level::VeryHigh, erika);
        Ok(self.identity("erika")?.map(register).into_iter().collect())
    }

    fn check_password(&self, attempt: &PasswordAttempt<'_>) -> Stored<PasswordVerdict> {
        self.verdict(attempt, PASSWORD)
    }

    fn has_code(&self, id: &str) -> Stored<bool> {
        Ok(self.with_code.lock().unwrap().contains(id))
    }

    fn check_code(&self, attempt: &PasswordAttempt<'_>) -> Stored<PasswordVerdict> {
        self.verdict(attempt, CODE)
    }

    fn linked(&self, account: &Account) -> Stored<Option<String>> {
        Ok((*account == Account::new(UPSTREAM, None, "linked")).then(|| "erika".into()))
    }

    /// Erika had the address that both have first.
    fn claim_holders(&self, claim: &str, value: &str) -> Stored<Vec<(String, DateTime<Utc>)>> {
        let holders = vec![("erika".into(), minute(-2)), ("otto".into(), minute(-1))];
        Ok(if (claim, value) == ("email", "erika@court.example") { holders } else { Vec::new() })
    }
}
