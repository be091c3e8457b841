//! Accepts each one-time code once and counts the wrong ones, in the store, so that all nodes act as one.

use chrono::{DateTime, TimeDelta, Utc};
use openssl::sha::sha256;
use sts_core::domain::{PasswordAttempt, PasswordVerdict};
use sts_core::store::StoreError;

use super::directory::rejected;
use super::throttle::{ThrottleSettings, network};
use crate::model::step_at;
use crate::model::{Record, fold};
use crate::store::Backend;

/// Far longer than a code fits, since the nodes' clocks may differ.
const KEEP_STEP: TimeDelta = TimeDelta::hours(1);
/// A swap fails only when another one has succeeded.
const MOST_SWAPS: usize = 200;

pub struct Codes<'a> {
    pub store: &'a dyn Backend,
    pub settings: ThrottleSettings,
}

/// A number in the store: a count of guesses, or the last step used.
#[derive(Clone, Copy)]
struct Mark {
    number: i64,
    until: DateTime<Utc>,
}

struct Limit {
    kind: &'static str,
    key: [u8; 32],
    allowed: i64,
}

impl Codes<'_> {
    pub fn check(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        let (limits, now) = (self.limits(attempt), attempt.time());
        // So that a throttled guesser causes no writes and uses up no other allowance.
        for limit in &limits {
            let count = Mark::current(self.store.record(&limit.key)?.as_deref(), now)?;
            if count.is_some_and(|count| count.number >= limit.allowed) {
                return Ok(limit.refusal());
            }
        }
        // Counted before the code is looked at, or simultaneous guesses could pass the limit.
        let mut charges = Vec::new();
        for limit in &limits {
            let Some(count) = self.charge(limit, now)? else { return Ok(limit.refusal()) };
            charges.push((limit, count.until));
        }
        let verdict = self.judge(self.store.identity(attempt.name())?, attempt)?;
        if matches!(verdict, PasswordVerdict::Accepted(_)) {
            for (limit, window_end) in charges {
                self.change(&limit.key, now, |count| {
                    let count = count.filter(|count| count.until == window_end)?;
                    Some(Mark { number: count.number - 1, ..count })
                })?;
            }
        }
        Ok(verdict)
    }

    fn limits(&self, attempt: &PasswordAttempt<'_>) -> Vec<Limit> {
        let limit =
            |kind, who: String, allowed: u32| Limit { kind, key: key(kind, &who), allowed: allowed.into() };
        let mut limits = vec![limit("account", fold(attempt.name()), self.settings.per_account)];
        let address = attempt.address().map(|address| network(address).to_string());
        limits.extend(address.map(|address| limit("address", address, self.settings.per_address)));
        limits
    }

    /// Counts one guess, unless the limit is reached.
    fn charge(&self, limit: &Limit, now: DateTime<Utc>) -> Result<Option<Mark>, StoreError> {
        let until = DateTime::from_timestamp(self.settings.window_end(now).timestamp(), 0).unwrap_or(now);
        self.change(&limit.key, now, |count| {
            let count = count.unwrap_or(Mark { number: 0, until });
            (count.number < limit.allowed).then_some(Mark { number: count.number + 1, ..count })
        })
    }

    fn judge(
        &self,
        record: Option<Record>,
        attempt: &PasswordAttempt<'_>,
    ) -> Result<PasswordVerdict, StoreError> {
        let Some(record) = record.filter(|record| record.id == attempt.name()) else {
            return Ok(rejected("no identity has this name"));
        };
        let Some(identity) = record.active() else { return Ok(rejected("the identity is disabled")) };
        let Some(secret) = &record.totp else { return Ok(rejected("the identity has no TOTP secret")) };
        let now = attempt.time();
        let Some(step) = secret.matching_step(attempt.password(), now)? else {
            return Ok(rejected("the code is wrong"));
        };
        if self.store.remembers_since()?.is_some_and(|restored| step <= step_at(restored) + 1) {
            return Ok(rejected("the code may have been used before the store was restored"));
        }
        // By the secret, so that a new authenticator works at once and a shared one gives no second use.
        let used = self.change(&key("step", &secret.base32()), now, |last| {
            last.is_none_or(|last| last.number < step)
                .then_some(Mark { number: step, until: now + KEEP_STEP })
        })?;
        Ok(match used {
            Some(_) => PasswordVerdict::Accepted(identity),
            None => rejected("this code or a later one has been used"),
        })
    }

    /// Stores and returns what `next` makes of the current mark. If it makes nothing, the mark stays.
    fn change(
        &self,
        key: &[u8; 32],
        now: DateTime<Utc>,
        next: impl Fn(Option<Mark>) -> Option<Mark>,
    ) -> Result<Option<Mark>, StoreError> {
        for _ in 0..MOST_SWAPS {
            let old = self.store.record(key)?;
            let Some(mark) = next(Mark::current(old.as_deref(), now)?) else { return Ok(None) };
            // A count of none goes, so that a window starts only at a wrong code.
            let new = (mark.number != 0).then(|| mark.to_bytes());
            if self.store.swap_record(key, old.as_deref(), new.as_deref(), mark.until)? {
                return Ok(Some(mark));
            }
        }
        Err(StoreError::new("too many codes are being checked at once"))
    }
}

impl Mark {
    /// The stored mark, unless its time is over.
    fn current(bytes: Option<&[u8]>, now: DateTime<Utc>) -> Result<Option<Self>, StoreError> {
        let Some(bytes) = bytes else { return Ok(None) };
        let mark = Self::from_bytes(bytes).ok_or_else(|| StoreError::new("a record of codes is damaged"))?;
        Ok((now < mark.until).then_some(mark))
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (number, until) = bytes.split_first_chunk()?;
        let until = DateTime::from_timestamp(i64::from_be_bytes(until.try_into().ok()?), 0)?;
        Some(Self { number: i64::from_be_bytes(*number), until })
    }

    fn to_bytes(self) -> Vec<u8> {
        [self.number, self.until.timestamp()].map(i64::to_be_bytes).concat()
    }
}

impl Limit {
    fn refusal(&self) -> PasswordVerdict {
        rejected(&format!("throttled: too many wrong codes for this {}", self.kind))
    }
}

fn key(kind: &str, name: &str) -> [u8; 32] {
    sha256(format!("sts totp {kind}\0{name}").as_bytes())
}

#[cfg(test)]
mod tests;
