//! Answers the service's questions about identities, from the store and perhaps a password source.

use std::sync::Arc;
use std::thread;

use chrono::{DateTime, Utc};
use sts_core::domain::{
    Account, ClaimTimes, Directory, Identity, Link, PasswordAttempt, PasswordVerdict, RegisteredCertificate,
};
use sts_core::store::StoreError;

use super::codes::Codes;
use super::throttle::{Refusal, Throttle, ThrottleCounts, ThrottleSettings};
use super::{PasswordSource, password};
use crate::model::Record;
use crate::semaphore::Semaphore;
use crate::store::{Backend, HeldCertificate};

// Together these leave a quarter of the service's 64 threads to requests that bring no password.
const MOST_HASHES: usize = 4;
const HASH_QUEUE: usize = 28;
const MOST_SOURCE_CHECKS: usize = 8;
const SOURCE_QUEUE: usize = 8;

/// Caches nothing, so a change to the store holds from the next request on.
pub struct StoredDirectory {
    pub(super) backend: Arc<dyn Backend>,
    pub(super) source: Option<Arc<dyn PasswordSource>>,
    throttle: Throttle,
    hashing: Semaphore,
    asking: Semaphore,
}

impl StoredDirectory {
    pub fn new(backend: Arc<dyn Backend>, throttle: ThrottleSettings) -> Self {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Self {
            backend,
            source: None,
            throttle: Throttle::new(throttle),
            hashing: Semaphore::new((cores / 2).clamp(1, MOST_HASHES)),
            asking: Semaphore::new(MOST_SOURCE_CHECKS),
        }
    }

    /// Goes on from the wrong passwords in `counts`.
    pub fn counting_in(self, counts: ThrottleCounts) -> Self {
        Self { throttle: self.throttle.counting_in(counts), ..self }
    }

    /// Asks `source` about the names that the store does not hold in any spelling.
    pub fn with_source(self, source: Arc<dyn PasswordSource>) -> Self {
        Self { source: Some(source), ..self }
    }

    fn ask_source(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        let Some(source) = &self.source else { return Ok(rejected("no identity has this name")) };
        if attempt.password().is_empty() {
            return Ok(rejected("the password is empty"));
        }
        let _permit = self.asking.acquire_behind(SOURCE_QUEUE).ok_or_else(busy)?;
        Ok(match source.check(attempt.name(), attempt.password())? {
            PasswordVerdict::Accepted(identity) if self.holds(identity.id())? => {
                rejected("the password source named an identity that the store holds")
            }
            verdict => verdict,
        })
    }

    fn holds(&self, name: &str) -> Result<bool, StoreError> {
        Ok(self.backend.identity(name)?.is_some())
    }
}

impl Directory for StoredDirectory {
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        match (self.backend.identity(id)?, &self.source) {
            (Some(record), _) => Ok(record.active().filter(|_| record.id == id)),
            (None, None) => Ok(None),
            (None, Some(source)) => match source.identity(id)? {
                Some(identity) if !self.holds(identity.id())? => Ok(Some(identity)),
                _ => Ok(None),
            },
        }
    }

    fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
        let registered = self.backend.holders(lookup_key)?.into_iter().filter_map(
            |HeldCertificate { certificate, holder }| {
                Some(RegisteredCertificate::new(certificate.der, certificate.level, holder.active()?))
            },
        );
        Ok(registered.collect())
    }

    fn claim_times(&self, id: &str) -> Result<ClaimTimes, StoreError> {
        if let Some(record) = self.backend.identity(id)? {
            return Ok(record.claim_times());
        }
        // A password source keeps no times, so its values count as checked at this read.
        let (identity, now) = (self.identity(id)?, Utc::now());
        let read_now = |values: &[String]| values.iter().map(|value| (value.clone(), now)).collect();
        let claims = identity.iter().flat_map(Identity::claims);
        Ok(claims.map(|(name, values)| (name.clone(), read_now(values))).collect())
    }

    fn linked(&self, account: &Account) -> Result<Option<String>, StoreError> {
        self.backend.linked(account)
    }

    fn link_of(&self, account: &Account) -> Result<Option<Link>, StoreError> {
        self.backend.link_of(account)
    }

    fn disabled_certificates(&self, lookup_key: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        let disabled = self.backend.holders(lookup_key)?.into_iter().filter(|held| !held.holder.enabled);
        Ok(disabled.map(|held| held.certificate.der).collect())
    }

    fn claim_holders(&self, claim: &str, value: &str) -> Result<Vec<(String, DateTime<Utc>)>, StoreError> {
        let mut holders = self.backend.claim_holders(claim, value)?;
        if let Some(source) = &self.source {
            // A source keeps no times, and its users cannot write their claims here. So they come first.
            let theirs = source.claim_holders(claim, value)?;
            holders.extend(theirs.into_iter().map(|id| (id, DateTime::UNIX_EPOCH)));
        }
        Ok(holders)
    }

    fn check_password(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        let guess = self.throttle.guess(attempt.name(), attempt.address(), attempt.time());
        // A throttled guesser takes no place in the queue, and waiting there uses up no allowance.
        if let Err(refusal) = guess.check() {
            return throttled(refusal);
        }
        let permit = self.hashing.acquire_behind(HASH_QUEUE).ok_or_else(busy)?;
        let under_way = match guess.start() {
            Ok(under_way) => under_way,
            Err(refusal) => return throttled(refusal),
        };
        let record = self.backend.identity(attempt.name())?;
        // Every name costs one hash, so that the time taken does not tell which ones exist.
        let hash = record.as_ref().and_then(|record| record.password_hash.as_deref());
        let is_right = password::verify(attempt.password(), hash)?;
        drop(permit);
        let verdict = match record {
            Some(record) => Ok(judge(&record, attempt.name(), is_right)),
            None => self.ask_source(attempt),
        };
        // A source may stall on a wrong password and answer a right one, so its failures count too.
        if !matches!(verdict, Ok(PasswordVerdict::Accepted(_))) {
            under_way.failed();
        }
        verdict
    }

    fn has_code(&self, id: &str) -> Result<bool, StoreError> {
        Ok(self.backend.identity(id)?.is_some_and(|record| record.totp.is_some()))
    }

    fn check_code(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        Codes { store: &*self.backend, settings: self.throttle.settings }.check(attempt)
    }
}

fn judge(record: &Record, name: &str, is_right: bool) -> PasswordVerdict {
    match record.active() {
        _ if record.id != name => rejected("the name differs from the identity's in case or spaces"),
        None => rejected("the identity is disabled"),
        Some(identity) if is_right => PasswordVerdict::Accepted(identity),
        Some(_) if record.password_hash.is_none() => rejected("the identity has no password"),
        Some(_) => rejected("the password is wrong"),
    }
}

fn throttled(refusal: Refusal) -> Result<PasswordVerdict, StoreError> {
    match refusal {
        Refusal::Exhausted(kind) => {
            Ok(rejected(&format!("throttled: too many wrong passwords for this {kind}")))
        }
        Refusal::Undecided => Err(busy()),
    }
}

pub(super) fn rejected(cause: &str) -> PasswordVerdict {
    PasswordVerdict::Rejected(cause.to_owned())
}

fn busy() -> StoreError {
    StoreError::new("too many passwords are being checked at once")
}
